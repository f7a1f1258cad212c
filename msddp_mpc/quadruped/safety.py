"""Checks on the inputs, and limits on motor commands. Each `*_fault` is empty if all is well."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.signals import POLICY_STATES, TICK_S, BodyState, Imu, Joints, Policy
from msddp_mpc.robot import Robot

# Bounds on a vector's length, far beyond anything that a working robot measures.
_MAX_TIME_S = 1e10
_MAX_POSITION_M = 1e7
_MAX_SPEED_M_S = 50.0
_MAX_TURN_RAD_S = 100.0
_MAX_ACCELERATION_M_S2 = 1e4
_MAX_ANGLES_RAD = 50.0
_MAX_JOINT_SPEEDS_RAD_S = 1e3
_MAX_POLICY_KNOTS = 200
_MAX_POLICY_S = 2.0

TURNED_IMU = "the IMU is mounted turned: give its `rpy` under `imu` in the robot file"

TORQUE_STEP = 0.6  # the most of its limit by which a torque changes in a tick, unless it goes limp

_DAMPING_PER_S = 100.0
_MOTOR_DAMPING = 0.04  # s, times weight and leg length: 2.8 N m s for a Go2, where Unitree uses 3
# The least errors at which a motor's own loop may reach its torque limit.
_NARROWEST_BAND_RAD, _NARROWEST_BAND_RAD_S = 0.05, 2.0


def limit_torques(robot: Robot, torques: Array) -> Array:
    """Finite torques within the robot's limits. What is not finite becomes zero."""
    finite = np.where(np.isfinite(torques), torques, 0.0)
    return np.minimum(np.maximum(finite, -robot.torque_limits), robot.torque_limits)


def usable_speeds(speeds: Array) -> Array:
    """Twelve finite joint speeds, to damp by. What is not known is zero."""
    if np.shape(speeds) != (12,):
        return np.zeros(12)
    return np.clip(np.where(np.isnan(speeds), 0.0, speeds), -1e6, 1e6)


@lru_cache(maxsize=4)
def damping_loop(robot: Robot, in_motors: bool) -> Array:
    """The motor loop that lets the robot sink. It is firmer in the motors, which are faster."""
    loop, scale = np.zeros((5, 12)), Scale.of(robot)
    firm = _MOTOR_DAMPING * scale.weight_n * robot.leg_length * scale.time
    stable = joint_inertias(robot) * (1 / TICK_S if in_motors else _DAMPING_PER_S)
    loop[1], loop[4] = robot.stand_angles, np.minimum(firm, stable)
    loop.setflags(write=False)
    return loop


def damping_torques(robot: Robot, joint_velocities: Array) -> Array:
    """The torques that let the robot sink, for motors that take only torques."""
    return limit_torques(robot, -damping_loop(robot, False)[4] * usable_speeds(joint_velocities))


def bound_loop(robot: Robot, loop: Array) -> Array:
    """Clip each value of a finite motor loop to the robot's limits."""
    lowest, highest = _loop_bounds(robot)
    return np.minimum(np.maximum(loop, lowest), highest)


def limit_loop(robot: Robot, loop: Array, joints: Joints, limits: Array) -> tuple[Array, Array]:
    """The torques that a finite loop gives at this sample, and the loop, both within the limits."""
    loop, least = bound_loop(robot, loop), -limits
    feedforward, positions, velocities, stiffness, damping = loop
    np.minimum(np.maximum(feedforward, least), limits, out=feedforward)
    pull = stiffness * (positions - joints.positions) + damping * (velocities - joints.velocities)
    asked = feedforward + pull
    torques = np.minimum(np.maximum(asked, least), limits)
    if torques.tobytes() != asked.tobytes():
        # Saturate by lower gains. A changed feedforward would push on after the joint has stopped.
        loop[3:] *= np.minimum((np.abs(torques - feedforward) + 1e-12) / (np.abs(pull) + 1e-12), 1)
    return torques, loop


@lru_cache(maxsize=4)
def _loop_bounds(robot: Robot) -> tuple[Array, Array]:
    torques, speeds, zero = robot.torque_limits, robot.speed_limits, np.zeros(12)
    gains = (torques / _NARROWEST_BAND_RAD, torques / _NARROWEST_BAND_RAD_S)
    return (
        np.array([-torques, robot.lower_limits, -speeds, zero, zero]),
        np.array([torques, robot.upper_limits, speeds, *gains]),
    )


@lru_cache(maxsize=4)
def joint_inertias(robot: Robot) -> Array:
    """The least inertia that each joint can have to turn, which bounds its stable gains."""
    shank = np.linalg.norm(robot.link_coms[:, 2], axis=1) ** 2 * robot.link_masses[:, 2]
    shank += np.trace(robot.link_inertias[:, 2], axis1=1, axis2=2) / 2
    return robot.armature + np.repeat(shank, 3)


def joints_fault(joints: Joints) -> str:
    if not abs(joints.time) < _MAX_TIME_S:
        return "the joint stamp is absurd"
    if not _within(joints.positions, 12, _MAX_ANGLES_RAD):
        return "the joint angles are not finite, or absurd"
    if not _within(joints.velocities, 12, _MAX_JOINT_SPEEDS_RAD_S):
        return "the joint speeds are not finite, or absurd"
    return ""


def body_fault(body: BodyState) -> str:
    if not (
        abs(body.time) < _MAX_TIME_S
        and _within(body.position_world, 3, _MAX_POSITION_M)
        and _within(body.linear_velocity_body, 3, _MAX_SPEED_M_S)
        and _within(body.angular_velocity_body, 3, _MAX_TURN_RAD_S)
    ):
        return "the state is not finite, or absurd"
    return _quaternion_fault(body.quaternion_xyzw)


def imu_fault(imu: Imu) -> str:
    if not (
        abs(imu.time) < _MAX_TIME_S
        and _within(imu.angular_velocity_body, 3, _MAX_TURN_RAD_S)
        and _within(imu.acceleration_body, 3, _MAX_ACCELERATION_M_S2)
    ):
        return "the IMU sample is not finite, or absurd"
    return "" if imu.quaternion_xyzw is None else _quaternion_fault(imu.quaternion_xyzw)


def policy_fault(robot: Robot, policy: Policy, model: str = "hkd") -> str:
    count, states = len(policy.times), POLICY_STATES[model]
    if not (abs(policy.time) < _MAX_TIME_S and 2 <= count <= _MAX_POLICY_KNOTS):
        return f"the policy needs a sound stamp and 2 to {_MAX_POLICY_KNOTS} knots"
    if (given := policy.states.shape[-1]) != states and given in POLICY_STATES.values():
        return f"the policy is not for mpc.model {model}: give all nodes the same"
    for name, shape, largest_square in _policy_bounds(robot, count, states):
        array = getattr(policy, name)
        if array.shape != shape or not float(np.vdot(array, array)) <= largest_square:
            return f"the policy's {name} are misshapen, not finite, or absurd"
    times = policy.times.tolist()
    in_order = all(map(float.__lt__, times, times[1:]))
    if not (in_order and times[0] >= 0 and times[-1] <= _MAX_POLICY_S):
        return f"the policy's times must rise from 0 to at most {_MAX_POLICY_S} s"
    return "" if policy.ground_normal_world[2] > 0.5 else "the policy's ground is too steep"


def tilt_rad(quaternion_xyzw: Array) -> float:
    """The angle between the trunk's z axis and the vertical."""
    x, y, z, w = quaternion_xyzw.tolist()
    return 2 * math.atan2(math.hypot(x, y), math.hypot(z, w))


@lru_cache(maxsize=8)
def _policy_bounds(
    robot: Robot, count: int, states: int
) -> list[tuple[str, tuple[int, ...], float]]:
    torque_squared = float(robot.torque_limits @ robot.torque_limits)
    return [
        ("states", (count, states), count * _MAX_POSITION_M**2),
        ("torques", (count, 12), count * 1e2 * torque_squared),
        ("gains", (count, 12, states), count * 1e8 * torque_squared),
        ("joint_positions", (count, 12), count * _MAX_ANGLES_RAD**2),
        ("swings", (4, 2, 6), 8 * _MAX_POSITION_M**2),
        ("ground_normal_world", (3,), 1.01),
    ]


def _quaternion_fault(xyzw: Array) -> str:
    if len(xyzw) == 4 and 0.9 < math.hypot(*xyzw.tolist()) < 1.1:
        return ""
    return "the orientation is not a unit quaternion"


def _within(vector: Any, size: int, largest: float) -> bool:
    return len(vector) == size and math.hypot(*vector.tolist()) < largest
