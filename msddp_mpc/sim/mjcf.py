"""The MuJoCo model of a robot in a world."""

from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

import mujoco
import numpy as np
import pinocchio
from numpy.typing import ArrayLike

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.robot import LEGS, Robot
from msddp_mpc.robot.shapes import Shape, colour, shapes
from msddp_mpc.robot.tree import Tree
from msddp_mpc.sim.world import Ground, World

STEP_S = 0.001
# Stall torque over the torque limit. It leaves full torque up to 73% of the no-load speed, as
# the Mini Cheetah's 24 V, 0.173 ohm and 0.05 N m/A do.
STALL_PER_LIMIT = 3.67
_TERRACE_HALF_SIZE_M = 1000.0
_GREY, _DARK, _ORANGE = (0.8, 0.82, 0.85), (0.2, 0.21, 0.24), (0.95, 0.45, 0.1)

# Contacts and joint limits are as stiff as the step allows; impratio stops feet from creeping.
_SKELETON = f"""
<mujoco>
  <compiler angle="radian" inertiafromgeom="false"/>
  <option timestep="{STEP_S}" cone="elliptic" impratio="100">
    <flag autoreset="disable"/>
  </option>
  <default>
    <geom contype="0" conaffinity="0" solref="0.004 1" solimp="0.95 0.99 0.001"/>
    <joint solreflimit="0.004 1" solimplimit="0.95 0.99 0.001"/>
  </default>
  <worldbody/>
  <actuator/>
  <sensor/>
</mujoco>
"""


def build(robot: Robot, world: World, hanging_at: Array | None = None) -> Element:
    """Return the MJCF. With `hanging_at`, a position and a quaternion, the trunk is held there.

    The first twelve actuators take the torques, and the four sensors count the feet's contacts.
    """
    root = fromstring(_SKELETON)
    _set(root.findall("default/geom")[0], friction=(world.friction, 0, 0))
    worldbody = root.findall("worldbody")[0]
    _add_ground(worldbody, world)
    tree = Tree(robot.urdf)
    trunk = SubElement(worldbody, "body", name="trunk")
    SubElement(trunk, "freejoint")
    _add_inertial(trunk, robot.trunk_mass, robot.trunk_com, robot.trunk_inertia)
    _add_shapes(trunk, tree, robot.base_link, _GREY)
    for leg in range(4):
        _add_leg(trunk, robot, tree, leg)
        SubElement(root.findall("sensor")[0], "contact", geom1=LEGS[leg], data="found")
    if world.payload > 1e-6:
        _add_payload(trunk, robot, tree, world.payload)
    _add_motors(root.findall("actuator")[0], robot)
    if hanging_at is not None:
        _set(trunk, pos=hanging_at[:3], quat=hanging_at[3:])
        weld = SubElement(SubElement(root, "equality"), "weld", body1="trunk")
        _set(weld, solref=(0.004, 1), solimp=(0.999, 0.9999, 0.001))
    return root


def compile_model(mjcf: Element) -> mujoco.MjModel:
    """Compile what `build` returned."""
    try:
        return mujoco.MjModel.from_xml_string(tostring(mjcf, encoding="unicode"))
    except ValueError as error:
        raise InputError(f"MuJoCo cannot simulate this robot: {error}") from None


def quaternion_wxyz(rotation: Array) -> Array:
    """Return a rotation matrix as MuJoCo's quaternion."""
    return np.roll(pinocchio.Quaternion(rotation.copy()).coeffs(), 1)


def _set(element: Element, **numbers: ArrayLike) -> Element:
    for key, values in numbers.items():
        element.set(key, " ".join(f"{value:.17g}" for value in np.ravel(values)))
    return element


def _placed(parent: Element, tag: str, pose: Array, **words: str) -> Element:
    element = SubElement(parent, tag, words)
    return _set(element, pos=pose[:3, 3], quat=quaternion_wxyz(pose[:3, :3]))


def _add_ground(worldbody: Element, world: World) -> None:
    """A plane, and for a step a terrace on it: beyond the edge going up, before it going down."""
    frame = SubElement(worldbody, "frame")
    _set(frame, quat=quaternion_wxyz(Ground(world).rotation))
    height, half = world.step_height, _TERRACE_HALF_SIZE_M
    plane = SubElement(frame, "geom", name="ground", type="plane", contype="1")
    _set(plane, pos=(0, 0, min(height, 0)), size=(0, 0, 1))
    if height:
        terrace = SubElement(frame, "geom", name="terrace", type="box", contype="1")
        centre = (world.step_distance + np.sign(height) * half, 0, max(height, 0) - 2)
        _set(terrace, pos=centre, size=(half, half, 2))


def _add_inertial(body: Element, mass: float, com: Array, inertia: Array) -> None:
    entries = inertia[(0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)]
    _set(SubElement(body, "inertial"), mass=mass, pos=com, fullinertia=entries)


def _add_leg(body: Element, robot: Robot, tree: Tree, leg: int) -> None:
    for part in range(3):
        index = 3 * leg + part
        body = _placed(body, "body", robot.joint_origins[leg, part])
        masses, coms, inertias = robot.link_masses, robot.link_coms, robot.link_inertias
        _add_inertial(body, masses[leg, part], coms[leg, part], inertias[leg, part])
        _set(
            SubElement(body, "joint", name=robot.joint_names[index]),
            axis=robot.joint_axes[leg, part],
            range=(robot.lower_limits[index], robot.upper_limits[index]),
            actuatorfrcrange=(-robot.torque_limits[index], robot.torque_limits[index]),
            armature=robot.armature[index],
            damping=robot.joint_damping[index],
            frictionloss=robot.joint_friction[index],
        )
        link = tree.child(robot.joint_names[index])
        geoms = _add_shapes(body, tree, link, _GREY if part == 1 else _DARK)
    centres = [np.array(geom.attrib["pos"].split(), dtype=float) for geom in geoms]
    foot = geoms[np.argmin(np.linalg.norm(centres - robot.foot_offsets[leg], axis=1))]
    _set(foot, rgba=(*_ORANGE, 1)).set("name", LEGS[leg])


def _add_shapes(body: Element, tree: Tree, link: str, rgb: tuple[float, ...]) -> list[Element]:
    """Add and return a body's collision geoms. They are what is drawn if its looks are meshes."""
    looks = shapes(tree, link, "visual")
    if any(tree.links[name].find("visual/geometry/mesh") is not None for name in tree.body(link)):
        looks = []
    for shape in looks:
        own = colour(tree, shape)
        _set(_add_geom(body, shape), rgba=(*(rgb if own is None else own), 1))
    return [
        _set(_add_geom(body, shape), conaffinity=1, group=3 if looks else 0, rgba=(*rgb, 1))
        for shape in shapes(tree, link, "collision")
    ]


def _add_geom(body: Element, shape: Shape) -> Element:
    size = {"box": shape.half_size, "cylinder": shape.half_size[1:], "sphere": shape.half_size[0]}
    return _set(_placed(body, "geom", shape.pose, type=shape.kind), size=size[shape.kind])


def _add_payload(trunk: Element, robot: Robot, tree: Tree, mass: float) -> None:
    """A block that rests on the trunk's largest shape, over the middle of the feet."""
    back = max(shapes(tree, robot.base_link, "collision"), key=lambda x: x.half_size.prod())
    top = back.pose[2, 3] + np.abs(back.pose[2, :3]) @ back.half_size
    half = np.array([0.18, 0.12, 0.06]) * robot.leg_length
    body = SubElement(trunk, "body")
    _set(body, pos=(*robot.stand_feet.mean(axis=0)[:2], top + half[2]))
    _add_inertial(body, mass, np.zeros(3), np.diag(mass * (half @ half - half**2) / 3))
    _set(SubElement(body, "geom", type="box"), size=half, conaffinity=1, rgba=(0.2, 0.4, 0.8, 1))


def _add_motors(actuators: Element, robot: Robot) -> None:
    """Model each motor as two actuators, so that no Python runs between the steps.

    With back-EMF k v, the supply voltage allows clip(u + k v, -stall, stall) - k v.
    """
    stalls = STALL_PER_LIMIT * robot.torque_limits
    slopes = stalls / robot.speed_limits
    for name, limit, stall, slope in zip(
        robot.joint_names, robot.torque_limits, stalls, slopes, strict=True
    ):
        drive = SubElement(actuators, "general", joint=name, biastype="affine")
        _set(drive, biasprm=(0, 0, slope), ctrlrange=(-limit, limit), forcerange=(-stall, stall))
    for name, slope in zip(robot.joint_names, slopes, strict=True):
        back_emf = SubElement(actuators, "general", joint=name, biastype="affine")
        _set(back_emf, gainprm=0, biasprm=(0, 0, -slope))
