"""Our own MuJoCo model of a robot."""

from typing import Any

import mujoco
import numpy as np
import pinocchio

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.robot import LEGS, Robot
from msddp_mpc.robot.shapes import Shape, colour, shapes
from msddp_mpc.robot.tree import Tree

STEP_S = 0.001
# Stall torque over the torque limit. It leaves full torque up to 73% of the no-load speed, as
# the Mini Cheetah's 24 V, 0.173 ohm and 0.05 N m/A do.
STALL_PER_LIMIT = 3.67
_GREY, _DARK, _ORANGE = (0.8, 0.82, 0.85), (0.2, 0.21, 0.24), (0.95, 0.45, 0.1)

# Contacts and joint limits are as stiff as the step allows; impratio stops feet from creeping.
_SKELETON = f"""
<mujoco>
  <compiler angle="radian" inertiafromgeom="false"/>
  <option timestep="{STEP_S}" cone="elliptic" impratio="100"/>
  <default>
    <geom contype="0" conaffinity="0" solref="0.004 1" solimp="0.95 0.99 0.001"
          friction="0.6 0 0"/>
    <joint solreflimit="0.004 1" solimplimit="0.95 0.99 0.001"/>
  </default>
</mujoco>
"""


def build(robot: Robot) -> mujoco.MjSpec:
    """Return the robot alone. Its first twelve actuators take the torques."""
    spec, tree = mujoco.MjSpec.from_string(_SKELETON), Tree(robot.urdf)
    trunk = spec.worldbody.add_body(name="trunk")
    trunk.add_freejoint()
    _add_inertial(trunk, robot.trunk_mass, robot.trunk_com, robot.trunk_inertia)
    _add_shapes(trunk, tree, robot.base_link, _GREY)
    for leg in range(4):
        _add_leg(trunk, robot, tree, leg)
    _add_motors(spec, robot)
    _exclude_overlaps(spec, robot)
    return spec


def compile_model(spec: mujoco.MjSpec, source: str = "this robot") -> mujoco.MjModel:
    """Compile a model, or raise InputError with MuJoCo's reason."""
    try:
        return spec.compile()
    except ValueError as error:
        raise InputError(f"MuJoCo cannot simulate {source}: {error}") from None


def _exclude_overlaps(spec: mujoco.MjSpec, robot: Robot) -> None:
    """Turn off collisions between bodies whose shapes overlap when standing or resting."""
    model = compile_model(spec)
    data, pairs = mujoco.MjData(model), set()
    for angles in (robot.stand_angles, robot.rest_angles):
        data.qpos[7:] = angles
        mujoco.mj_fwdPosition(model, data)
        pairs |= {tuple(sorted(bodies)) for bodies in model.geom_bodyid[data.contact.geom].tolist()}
    for first, second in sorted(pairs):
        spec.add_exclude(bodyname1=model.body(first).name, bodyname2=model.body(second).name)


def quaternion_wxyz(rotation: Array) -> Array:
    """Return a rotation matrix as MuJoCo's quaternion."""
    return np.roll(pinocchio.Quaternion(rotation.copy()).coeffs(), 1)


def _placement(pose: Array) -> dict[str, Array]:
    return {"pos": pose[:3, 3], "quat": quaternion_wxyz(pose[:3, :3])}


def _add_inertial(body: mujoco.MjsBody, mass: float, com: Array, inertia: Array) -> None:
    body.explicitinertial, body.mass, body.ipos = True, mass, com
    body.fullinertia = inertia[(0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)]


def _add_leg(body: mujoco.MjsBody, robot: Robot, tree: Tree, leg: int) -> None:
    for part in range(3):
        index = 3 * leg + part
        body = body.add_body(
            name=f"{LEGS[leg]}{part}", **_placement(robot.joint_origins[leg, part])
        )
        masses, coms, inertias = robot.link_masses, robot.link_coms, robot.link_inertias
        _add_inertial(body, masses[leg, part], coms[leg, part], inertias[leg, part])
        body.add_joint(
            name=robot.joint_names[index],
            axis=robot.joint_axes[leg, part],
            range=(robot.lower_limits[index], robot.upper_limits[index]),
            actfrcrange=(-robot.torque_limits[index], robot.torque_limits[index]),
            armature=robot.armature[index],
            damping=robot.joint_damping[index],
            frictionloss=robot.joint_friction[index],
        )
        link = tree.child(robot.joint_names[index])
        geoms = _add_shapes(body, tree, link, _GREY if part == 1 else _DARK)
    foot = min(geoms, key=lambda geom: np.linalg.norm(geom.pos - robot.foot_offsets[leg]))
    foot.name, foot.rgba = LEGS[leg], (*_ORANGE, 1)


def _add_shapes(body: mujoco.MjsBody, tree: Tree, link: str, rgb: Any) -> list[mujoco.MjsGeom]:
    """Add and return a body's collision geoms. They are what is drawn if its looks are meshes."""
    looks = shapes(tree, link, "visual")
    if any(tree.links[name].find("visual/geometry/mesh") is not None for name in tree.body(link)):
        looks = []
    for shape in looks:
        own = colour(tree, shape)
        _add_geom(body, shape, rgb if own is None else own)
    return [
        _add_geom(body, shape, rgb, contype=1, conaffinity=1, group=3 if looks else 0)
        for shape in shapes(tree, link, "collision")
    ]


def _add_geom(body: mujoco.MjsBody, shape: Shape, rgb: Any, **more: int) -> mujoco.MjsGeom:
    x, y, z = shape.half_size
    size = {"box": (x, y, z), "cylinder": (y, z, 0), "sphere": (x, 0, 0)}[shape.kind]
    kind = getattr(mujoco.mjtGeom, f"mjGEOM_{shape.kind.upper()}")
    return body.add_geom(type=kind, size=size, rgba=(*rgb, 1), **_placement(shape.pose), **more)


def _add_motors(spec: mujoco.MjSpec, robot: Robot) -> None:
    """Model each motor as two actuators, so that no Python runs between the steps.

    With back-EMF k v, the supply voltage allows clip(u + k v, -stall, stall) - k v.
    """
    affine = {"trntype": mujoco.mjtTrn.mjTRN_JOINT, "biastype": mujoco.mjtBias.mjBIAS_AFFINE}
    stalls = STALL_PER_LIMIT * robot.torque_limits
    slopes = stalls / robot.speed_limits
    for name, limit, stall, slope in zip(
        robot.joint_names, robot.torque_limits, stalls, slopes, strict=True
    ):
        drive = spec.add_actuator(target=name, ctrlrange=(-limit, limit), **affine)
        drive.biasprm[2], drive.forcerange = slope, (-stall, stall)
    for name, slope in zip(robot.joint_names, slopes, strict=True):
        back_emf = spec.add_actuator(target=name, **affine)
        back_emf.biasprm[2], back_emf.gainprm[0] = -slope, 0
