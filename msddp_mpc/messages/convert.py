"""Stamps, velocity commands and poses to and from message objects, rclpy's or rosbags'."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pinocchio

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.quadruped.signals import Pose


def stamp_to_s(stamp: Any) -> float:
    """A builtin_interfaces/Time in seconds."""
    return float((stamp.sec * 10**9 + stamp.nanosec) / 10**9)


def write_stamp(stamp: Any, time_s: float) -> None:
    """Fill a builtin_interfaces/Time."""
    stamp.sec, stamp.nanosec = divmod(round(time_s * 1e9), 10**9)


def write_xyz(vector: Any, values: Array) -> None:
    """Fill a Point or Vector3."""
    vector.x, vector.y, vector.z = values.tolist()


def write_xyzw(quaternion: Any, values: Array) -> None:
    """Fill a Quaternion."""
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = values.tolist()


def read_velocity(message: Any) -> tuple[float, float, float]:
    """(vx, vy, yaw_rate) from geometry_msgs/Twist or TwistStamped."""
    twist = getattr(message, "twist", message)
    return twist.linear.x, twist.linear.y, twist.angular.z


def write_velocity(message: Any, time_s: float, velocity: Sequence[float]) -> None:
    """Fill a Twist or TwistStamped with (vx, vy, yaw_rate)."""
    twist = getattr(message, "twist", message)
    twist.linear.x, twist.linear.y, twist.angular.z = map(float, velocity)
    if twist is not message:
        write_stamp(message.header.stamp, time_s)


def read_pose(message: Any) -> Pose:
    """Read a geometry_msgs/Pose, without x and y. An all-zero quaternion means no rotation."""
    xyzw = np.array([getattr(message.orientation, axis) for axis in "xyzw"])
    if not np.abs(xyzw).max() < 1e6:
        raise InputError(f"orientation is {xyzw.tolist()}: should be a unit quaternion")
    turn = pinocchio.Quaternion(xyzw if np.abs(xyzw).max() > 1e-6 else np.eye(4)[3]).normalized()
    roll, pitch, yaw = pinocchio.rpy.matrixToRpy(turn.matrix()).tolist()
    return Pose(roll, pitch, yaw, message.position.z)


def write_pose(message: Any, pose: Pose) -> None:
    """Fill a geometry_msgs/Pose."""
    turn = pinocchio.Quaternion(pinocchio.rpy.rpyToMatrix(*pose[:3]))
    write_xyzw(message.orientation, turn.coeffs())
    message.position.z = float(pose.height)
