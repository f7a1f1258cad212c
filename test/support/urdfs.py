"""URDFs for tests: a plain quadruped to vary, and the public ones of example-robot-data."""

import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pinocchio as pin
import pytest

from msddp_mpc.robot import robot_from_urdf

CORNERS = {"a": (-1, 1), "b": (1, -1), "c": (1, 1), "d": (-1, -1)}  # the names tell nothing
PUBLIC = {
    "a1": "a1_description/urdf/a1.urdf",
    "anymal_b": "anymal_b_simple_description/robots/anymal.urdf",
    "anymal_c": "anymal_c_simple_description/urdf/anymal.urdf",
    "anymal_with_arm": "anymal_b_simple_description/robots/anymal-kinova.urdf",
    "b1": "b1_description/urdf/b1.urdf",
    "b1_with_arm": "b1_description/urdf/b1-z1.urdf",
    "go1": "go1_description/urdf/go1.urdf",
    "go2": "go2_description/urdf/go2.urdf",
    "hyq": "hyq_description/robots/hyq_no_sensors.urdf",
    "laikago": "laikago_description/urdf/laikago.urdf",
    "solo12": "solo_description/robots/solo12.urdf",
}


def public(name):
    for folder in map(Path, sys.path):
        for prefix in (folder / "cmeel.prefix", folder.parent.parent.parent):
            path = prefix / "share/example-robot-data/robots" / PUBLIC.get(name, name)
            if path.exists():
                return path
    pytest.skip("example-robot-data is not installed")


def link(name, mass=0.0, com="0 0 0", shape=""):
    inertia = " ".join(f'i{x}{x}="{0.004 * mass}"' for x in "xyz") + ' ixy="0" ixz="0" iyz="0"'
    inertial = (
        f'<inertial><origin xyz="{com}"/><mass value="{mass}"/><inertia {inertia}/></inertial>'
    )
    collision = f'<collision><origin xyz="{com}"/><geometry>{shape}</geometry></collision>'
    return f'<link name="{name}">{inertial * bool(mass)}{collision * bool(shape)}</link>'


def joint(name, parent, child, xyz="0 0 0", axis=None, kind=None, rpy="0 0 0"):
    motor = f'<axis xyz="{axis}"/><limit lower="-2.9" upper="2.9" effort="20" velocity="30"/>'
    return (
        f'<joint name="{name}" type="{kind or ("revolute" if axis else "fixed")}">'
        f'<parent link="{parent}"/><child link="{child}"/><origin xyz="{xyz}" rpy="{rpy}"/>'
        f"{motor * bool(axis)}</joint>"
    )


def leg(name, x, y):
    return (
        joint(f"{name}1", "body", f"{name}_hip", f"{0.2 * x} {0.05 * y} 0", "1 0 0")
        + link(f"{name}_hip", 0.5)
        + joint(f"{name}2", f"{name}_hip", f"{name}_thigh", f"0 {0.07 * y} 0", "0 1 0")
        + link(f"{name}_thigh", 0.7, "0 0 -0.1", '<box size="0.03 0.03 0.2"/>')
        + joint(f"{name}3", f"{name}_thigh", f"{name}_shank", "0 0 -0.2", "0 1 0")
        + link(f"{name}_shank", 0.1, "0 0 -0.1", '<box size="0.016 0.016 0.2"/>')
        + joint(f"{name}4", f"{name}_shank", f"{name}_toe", "0 0 -0.2")
        + link(f"{name}_toe", 0.0, shape='<sphere radius="0.02"/>')
    )


def plain(extra=""):
    """10.2 kg, with legs of 0.4 m. In our order they are b, c, d, a."""
    trunk = link("body", 5.0, shape='<box size="0.3 0.15 0.1"/>')
    legs = "".join(leg(name, *corner) for name, corner in CORNERS.items())
    return ElementTree.fromstring(f'<robot name="plain">{trunk}{legs}{extra}</robot>')


def text(urdf):
    return ElementTree.tostring(urdf, encoding="unicode")


def load(urdf):
    return robot_from_urdf(text(urdf))


def remove(urdf, path):
    for parent in urdf.findall(path + "/.."):
        for child in parent.findall(path.rsplit("/", 1)[-1]):
            parent.remove(child)
    return urdf


def change(urdf, path, **attributes):
    assert urdf.findall(path)
    for element in urdf.findall(path):
        element.attrib.update(attributes)
    return urdf


def _pose(origin):
    xyz, rpy = (np.array(origin.get(key, "0 0 0").split(), float) for key in ("xyz", "rpy"))
    return pin.SE3(pin.rpy.rpyToMatrix(rpy), xyz)


def _words(values):
    return " ".join(repr(float(value)) for value in values)


def _place(origin, pose):
    origin.attrib.update(
        xyz=_words(pose.translation), rpy=_words(pin.rpy.matrixToRpy(pose.rotation))
    )


def reframe(urdf, name, change_of_frame):
    """Give a link another frame, and leave the robot itself as it was."""
    inverse = change_of_frame.inverse()
    origins = urdf.findall(f"link[@name='{name}']/*/origin")
    for origin in origins + urdf.findall(f"joint/parent[@link='{name}']/../origin"):
        _place(origin, inverse * _pose(origin))
    for above in urdf.findall(f"joint/child[@link='{name}']/.."):
        _place(above.find("origin"), _pose(above.find("origin")) * change_of_frame)
        for axis in above.findall("axis"):
            axis.set("xyz", _words(inverse.rotation @ np.array(axis.get("xyz").split(), float)))
    return urdf


def turn_zero(urdf, name, angle):
    """Move the angle at which a joint reads zero."""
    element = urdf.find(f"joint[@name='{name}']")
    axis = np.array(element.find("axis").get("xyz").split(), float)
    origin, limit = element.find("origin"), element.find("limit")
    _place(origin, _pose(origin) * pin.SE3(pin.exp3(angle * axis), np.zeros(3)))
    for key in ("lower", "upper"):
        limit.set(key, repr(float(limit.get(key)) - float(angle)))


def standing(robot, model=None):
    """Pinocchio's model and data, with the robot in its standing pose."""
    model = model or robot.model
    angles = pin.neutral(model)
    for name, angle in zip(robot.joint_names, robot.stand_angles, strict=True):
        angles[model.idx_qs[model.getJointId(name)]] = angle
    data = model.createData()
    pin.framesForwardKinematics(model, data, angles)
    return model, data


def position(robot, name):
    model, data = standing(robot)
    return data.oMf[model.getFrameId(name, pin.BODY)].translation.copy()
