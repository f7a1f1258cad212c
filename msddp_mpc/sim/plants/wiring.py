"""Finds a robot's joints, motors, feet and IMU in a MuJoCo model."""

from dataclasses import dataclass

import mujoco
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.robot import LEGS, Robot
from msddp_mpc.robot.pose import chains_of

_TRUNK = 1  # the body after the world
_LARGEST_MISFIT = 0.25  # of a leg's length, between the plant's foot and the robot's


@dataclass(frozen=True)
class Wiring:
    """Indices into the model, in the order of `Robot.joint_names` and `LEGS`."""

    joints: list[int]
    signs: Array  # -1 where the model counts the angle the other way
    actuators: list[int]
    feet: list[int]  # geoms
    imu_pose: Array  # (4, 4) in the trunk


def wire(model: mujoco.MjModel, robot: Robot) -> Wiring:
    """Find the robot's parts in a model. Joints are matched by name, or else by position."""
    data = mujoco.MjData(model)
    data.qpos[:7] = (0, 0, 0, 1, 0, 0, 0)
    mujoco.mj_kinematics(model, data)
    joints = [mujoco.mj_name2id(model, mujoco.mjtObj.mjOBJ_JOINT, n) for n in robot.joint_names]
    if min(joints) < 0:
        joints = _joints_by_place(model, data)
    data.qpos[model.jnt_qposadr[joints]] = 0
    mujoco.mj_kinematics(model, data)
    axes = np.concatenate([chain.kinematics(np.zeros(3))[1] for chain in chains_of(robot)])
    signs = np.where((axes * data.xaxis[joints]).sum(axis=1) < 0, -1.0, 1.0)
    data.qpos[model.jnt_qposadr[joints]] = signs * robot.stand_angles
    mujoco.mj_kinematics(model, data)
    feet = [_foot(model, data, robot, leg, joints[3 * leg + 2]) for leg in range(4)]
    actuators = [_actuator(model, joint) for joint in joints]
    return Wiring(joints, signs, actuators, feet, _imu_pose(model, data, robot))


def make_torque_motors(model: mujoco.MjModel, actuators: list[int]) -> None:
    """A position servo becomes a motor with the same force limit."""
    for actuator in actuators:
        if model.actuator_biasprm[actuator, 1] or model.actuator_gainprm[actuator, 0] != 1:
            model.actuator_biasprm[actuator], model.actuator_gainprm[actuator, 0] = 0, 1
            model.actuator_ctrllimited[actuator] = False


def _joints_by_place(model: mujoco.MjModel, data: mujoco.MjData) -> list[int]:
    limbs: dict[int, list[int]] = {}
    for joint in np.flatnonzero(model.jnt_type == mujoco.mjtJoint.mjJNT_HINGE).tolist():
        body = model.jnt_bodyid[joint]
        while model.body_weldid[model.body_parentid[body]] > _TRUNK:
            body = model.body_parentid[body]
        limbs.setdefault(body, []).append(joint)
    legs = [limb for limb in limbs.values() if len(limb) == 3]
    hips = np.array([data.xanchor[leg[1]] for leg in legs]).reshape(-1, 3)
    corners = {
        ("F" if x > hips[:, 0].mean() else "H") + ("L" if y > hips[:, 1].mean() else "R"): leg
        for leg, (x, y, _) in zip(legs, hips, strict=True)
    }
    if len(legs) != 4 or len(corners) != 4:
        raise InputError(
            f"it has {len(legs)} legs of three hinges, and needs one at each of the trunk's four "
            "corners, or joints named as the robot's"
        )
    return [joint for corner in LEGS for joint in corners[corner]]


def _foot(model: mujoco.MjModel, data: mujoco.MjData, robot: Robot, leg: int, knee: int) -> int:
    on_shank = model.body_weldid[model.geom_bodyid] == model.jnt_bodyid[knee]
    solid = (model.geom_contype | model.geom_conaffinity) > 0
    solid[model.pair_geom1] = solid[model.pair_geom2] = True
    misfits = np.linalg.norm(data.geom_xpos - robot.stand_feet[leg], axis=1)
    misfits[~(on_shank & solid)] = np.inf
    if not misfits.min() <= _LARGEST_MISFIT * robot.leg_length:
        raise InputError(
            f"in the standing pose of robot {robot.name!r}, leg {LEGS[leg]} has no colliding shape "
            f"within {_LARGEST_MISFIT * robot.leg_length:.2f} m of its foot. Name the same robot, "
            "with the same zero angles, in --robot"
        )
    return int(misfits.argmin())


def _actuator(model: mujoco.MjModel, joint: int) -> int:
    on_joint = model.actuator_trntype == mujoco.mjtTrn.mjTRN_JOINT
    found = np.flatnonzero(on_joint & (model.actuator_trnid[:, 0] == joint))
    if not len(found):
        raise InputError(f"joint {model.joint(joint).name!r} has no actuator")
    return int(found[0])


def _imu_pose(model: mujoco.MjModel, data: mujoco.MjData, robot: Robot) -> Array:
    """The IMU's pose: at the model's accelerometer if it has one, in the robot's IMU axes."""
    pose = robot.imu_pose.copy()
    sites = model.sensor_objid[model.sensor_type == mujoco.mjtSensor.mjSENS_ACCELEROMETER]
    for site in sites[model.body_weldid[model.site_bodyid[sites]] == _TRUNK][:1]:
        pose[:3, 3] = data.site_xpos[site]
    return pose
