"""Messages to signals. rclpy's messages and rosbags' have the same fields, so both will do."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from msddp_mpc.control.signals import Array, BodyState, Imu, JointCommand, Joints, Policy
from msddp_mpc.errors import InputError


def stamp_to_s(stamp: Any) -> float:
    """A builtin_interfaces/Time in seconds."""
    return float((stamp.sec * 10**9 + stamp.nanosec) / 10**9)


def _xyz(vector: Any) -> Array:
    return np.array((vector.x, vector.y, vector.z))


def _xyzw(quaternion: Any) -> Array:
    return np.array((quaternion.x, quaternion.y, quaternion.z, quaternion.w))


def _array(message: Any, field: str, shape: tuple[int, ...], dtype: Any = np.float64) -> Any:
    values = np.array(getattr(message, field), dtype)
    try:
        return values.reshape(shape)
    except ValueError:
        raise InputError(f"{field} has {values.size} values, not {np.prod(shape)}") from None


def read_imu(message: Any) -> Imu:
    """From sensor_msgs/Imu."""
    return Imu(
        stamp_to_s(message.header.stamp),
        _xyzw(message.orientation),
        _xyz(message.angular_velocity),
        _xyz(message.linear_acceleration),
    )


def read_joints(message: Any, joint_names: Sequence[str]) -> Joints:
    """From sensor_msgs/JointState, matched by name. Other joints are left out."""
    names = list(message.name)
    positions = _array(message, "position", (len(names),))
    velocities = _array(message, "velocity", (len(names),))
    if names != list(joint_names):
        missing = [name for name in joint_names if name not in names]
        if missing:
            raise InputError(f"joint {missing[0]!r} is missing")
        order = [names.index(name) for name in joint_names]
        positions, velocities = positions[order], velocities[order]
    return Joints(stamp_to_s(message.header.stamp), positions, velocities)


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


def pack_gains(policy: Policy) -> tuple[Any, Any]:
    """`has_gains` and `gains` of msddp_mpc/Policy. Fewer packets lose fewer policies."""
    blocks = policy.gains.reshape(-1, 36)
    present = blocks.any(axis=1)
    return present.view(np.uint8), blocks[present].ravel()


def _unpack_gains(message: Any, knots: int) -> Any:
    present = _array(message, "has_gains", (4 * knots,), np.uint8) > 0
    blocks = np.zeros((4 * knots, 36), np.float32)
    blocks[present] = _array(message, "gains", (int(present.sum()), 36), np.float32)
    return blocks.reshape(knots, 12, 12)


def read_policy(message: Any) -> Policy:
    """From msddp_mpc/Policy."""
    knots = len(message.times)
    return Policy(
        time=stamp_to_s(message.header.stamp),
        times=_array(message, "times", (knots,)),
        states=_array(message, "states", (knots, 12)),
        torques=_array(message, "torques", (knots, 12), np.float32),
        gains=_unpack_gains(message, knots),
        joint_positions=_array(message, "joint_positions", (knots, 12), np.float32),
        swings=_array(message, "swings", (4, 2, 6)),
        ground_normal_world=_array(message, "ground_normal_world", (3,)),
        cost=message.cost,
        defect=message.defect,
    )


def read_command(message: Any) -> JointCommand:
    """From msddp_mpc/JointCommand, in the message's own order of joints."""
    return JointCommand(
        stamp_to_s(message.header.stamp),
        _array(message, "torques", (12,)),
        _array(message, "contacts", (4,)),
    )
