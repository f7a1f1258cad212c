"""Signals to and from messages. rclpy's and rosbags' have the same fields, so both can be read.

The writers fill a message that the caller keeps, since making one costs more than sending it.
"""

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
import pinocchio

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.quadruped.signals import (
    MOTOR_LOOP,
    POLICY_STATES,
    BodyState,
    Imu,
    JointCommand,
    Joints,
    Policy,
    Pose,
)

WORLD_FRAME = "odom"


def stamp_to_s(stamp: Any) -> float:
    """A builtin_interfaces/Time in seconds."""
    return float((stamp.sec * 10**9 + stamp.nanosec) / 10**9)


def write_stamp(stamp: Any, time_s: float) -> None:
    """Into builtin_interfaces/Time."""
    write_stamp_ns(stamp, round(time_s * 1e9))


def write_stamp_ns(stamp: Any, time_ns: int) -> None:
    """The same, where every digit must come back."""
    stamp.sec, stamp.nanosec = divmod(time_ns, 10**9)


def _xyz(vector: Any) -> Array:
    return np.array((vector.x, vector.y, vector.z))


def write_xyz(vector: Any, values: Array) -> None:
    """Into a Point or Vector3."""
    vector.x, vector.y, vector.z = values.tolist()


def _xyzw(quaternion: Any) -> Array:
    return np.array((quaternion.x, quaternion.y, quaternion.z, quaternion.w))


def write_xyzw(quaternion: Any, values: Array) -> None:
    """Into a Quaternion."""
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = values.tolist()


def _array(message: Any, field: str, shape: tuple[int, ...], dtype: Any = np.float64) -> Any:
    values = np.array(getattr(message, field), dtype)
    try:
        return values.reshape(shape)
    except ValueError:
        raise InputError(f"{field} has {values.size} values, not {np.prod(shape)}") from None


def _sequence(values: Any, code: str = "d") -> array:
    return array(code, np.asarray(values, code).tobytes())


def read_imu(message: Any) -> Imu:
    """From sensor_msgs/Imu."""
    return Imu(
        stamp_to_s(message.header.stamp),
        None if message.orientation_covariance[0] < 0 else _xyzw(message.orientation),
        _xyz(message.angular_velocity),
        _xyz(message.linear_acceleration),
        message.header.frame_id,
    )


def read_joints(message: Any, joint_names: Sequence[str]) -> Joints:
    """From sensor_msgs/JointState, matched by name. Other joints are left out."""
    order = joint_order(
        list(message.name), len(message.position), len(message.velocity), joint_names
    )
    positions, velocities = (
        np.array(values)[order] for values in (message.position, message.velocity)
    )
    return Joints(stamp_to_s(message.header.stamp), positions, velocities)


def joint_order(
    names: list[str], positions: int, velocities: int, wanted: Sequence[str]
) -> list[int]:
    """Where the wanted joints are in a JointState with so many positions and velocities."""
    if missing := [name for name in wanted if name not in names]:
        raise InputError(f"joint {missing[0]!r} is missing")
    for field, count in (("position", positions), ("velocity", velocities)):
        if count != len(names):
            raise InputError(f"{field} has {count} values, not {len(names)}")
    return [names.index(name) for name in wanted]


def read_body(message: Any) -> BodyState:
    """From nav_msgs/Odometry."""
    pose, twist = message.pose.pose, message.twist.twist
    return BodyState(
        stamp_to_s(message.header.stamp),
        _xyz(pose.position),
        _xyzw(pose.orientation),
        _xyz(twist.linear),
        _xyz(twist.angular),
    )


def read_velocity(message: Any) -> tuple[float, float, float]:
    """(vx, vy, yaw_rate) from geometry_msgs/Twist or TwistStamped."""
    twist = getattr(message, "twist", message)
    return twist.linear.x, twist.linear.y, twist.angular.z


def write_velocity(message: Any, time_s: float, velocity: Sequence[float]) -> None:
    """Into either of those."""
    twist = getattr(message, "twist", message)
    twist.linear.x, twist.linear.y, twist.angular.z = map(float, velocity)
    if twist is not message:
        write_stamp(message.header.stamp, time_s)


def read_pose(message: Any) -> Pose:
    """From geometry_msgs/Pose. Its x and y are not used, and four zeros are no turn."""
    xyzw = _xyzw(message.orientation)
    if not np.abs(xyzw).max() < 1e6:
        raise InputError(f"orientation is {xyzw.tolist()}: should be a unit quaternion")
    turn = pinocchio.Quaternion(xyzw if np.abs(xyzw).max() > 1e-6 else np.eye(4)[3]).normalized()
    roll, pitch, yaw = pinocchio.rpy.matrixToRpy(turn.matrix()).tolist()
    return Pose(roll, pitch, yaw, message.position.z)


def write_pose(message: Any, pose: Pose) -> None:
    """Into geometry_msgs/Pose."""
    turn = pinocchio.Quaternion(pinocchio.rpy.rpyToMatrix(*pose[:3]))
    write_xyzw(message.orientation, turn.coeffs())
    message.position.z = float(pose.height)


def pack_gains(policy: Policy) -> tuple[Any, Any]:
    """`has_gains` and `gains` of msddp_mpc/Policy. Fewer packets lose fewer policies."""
    blocks = policy.gains.reshape(4 * len(policy.gains), -1)
    present = blocks.any(axis=1)
    return present.view(np.uint8), blocks[present].ravel()


def _unpack_gains(message: Any, knots: int, states: int) -> Any:
    present = _array(message, "has_gains", (4 * knots,), np.uint8) > 0
    blocks = np.zeros((4 * knots, 3 * states), np.float32)
    blocks[present] = _array(message, "gains", (int(present.sum()), 3 * states), np.float32)
    return blocks.reshape(knots, 12, states)


def read_policy(message: Any) -> Policy:
    """From msddp_mpc/Policy."""
    knots, whole = len(message.times), POLICY_STATES["whole_body"]
    states = whole if len(message.states) == whole * knots else POLICY_STATES["hkd"]
    return Policy(
        time=stamp_to_s(message.header.stamp),
        times=_array(message, "times", (knots,)),
        states=_array(message, "states", (knots, states)),
        torques=_array(message, "torques", (knots, 12), np.float32),
        gains=_unpack_gains(message, knots, states),
        joint_positions=_array(message, "joint_positions", (knots, 12), np.float32),
        swings=_array(message, "swings", (4, 2, 6)),
        ground_normal_world=_array(message, "ground_normal_world", (3,)),
        cost=message.cost,
        defect=message.defect,
    )


def write_policy(message: Any, policy: Policy) -> None:
    """Into msddp_mpc/Policy, but for the header and the cycle time."""
    message.times = _sequence(policy.times)
    message.states = _sequence(policy.states)
    message.torques = _sequence(policy.torques, "f")
    message.has_gains, message.gains = map(_sequence, pack_gains(policy), "Bf")
    message.joint_positions = _sequence(policy.joint_positions, "f")
    message.swings[:] = policy.swings.ravel()
    message.ground_normal_world[:] = policy.ground_normal_world
    message.cost, message.defect = float(policy.cost), float(policy.defect)


def read_command(message: Any) -> JointCommand:
    """From msddp_mpc/JointCommand, in the message's own order of joints."""
    return JointCommand(
        stamp_to_s(message.header.stamp),
        _array(message, "torques", (12,)),
        _array(message, "contacts", (4,)),
    )


def read_motor_loop(message: Any) -> Array:
    """From msddp_mpc/MotorCommand, in the message's own order of joints."""
    return np.array([_array(message, name, (12,)) for name in MOTOR_LOOP])
