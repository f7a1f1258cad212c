"""Signals to messages. The other way is in `bags.messages`.

The writers fill a message that the caller keeps, since making one costs more than sending it.
"""

from array import array
from typing import Any

import numpy as np

from msddp_mpc.bags.messages import pack_gains
from msddp_mpc.control.signals import Array, BodyState, Imu, JointCommand, Joints, Policy

WORLD_FRAME = "odom"


def write_stamp(stamp: Any, time_s: float) -> None:
    """Into builtin_interfaces/Time."""
    stamp.sec, stamp.nanosec = divmod(round(time_s * 1e9), 10**9)


def write_xyz(vector: Any, values: Array) -> None:
    """Into a Point or Vector3."""
    vector.x, vector.y, vector.z = values.tolist()


def write_xyzw(quaternion: Any, values: Array) -> None:
    """Into a Quaternion."""
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = values.tolist()


def _sequence(values: Any, code: str = "d") -> array:
    return array(code, np.asarray(values, code).tobytes())


def write_imu(message: Any, imu: Imu) -> None:
    """Into sensor_msgs/Imu, but for the header."""
    write_xyzw(message.orientation, imu.quaternion_xyzw)
    write_xyz(message.angular_velocity, imu.angular_velocity_body)
    write_xyz(message.linear_acceleration, imu.acceleration_body)


def write_joints(message: Any, joints: Joints) -> None:
    """Into sensor_msgs/JointState, but for the header and the names."""
    message.position = _sequence(joints.positions)
    message.velocity = _sequence(joints.velocities)


def write_body(message: Any, body: BodyState) -> None:
    """Into nav_msgs/Odometry, but for the header."""
    pose, twist = message.pose.pose, message.twist.twist
    write_xyz(pose.position, body.position_world)
    write_xyzw(pose.orientation, body.quaternion_xyzw)
    write_xyz(twist.linear, body.linear_velocity_body)
    write_xyz(twist.angular, body.angular_velocity_body)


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


def write_command(message: Any, command: JointCommand) -> None:
    """Into msddp_mpc/JointCommand, but for the header and the names."""
    message.torques[:] = command.torques
    message.contacts[:] = command.contacts
