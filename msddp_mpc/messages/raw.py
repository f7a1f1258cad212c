"""Reads serialized messages (plain CDR) directly.

Building rclpy's nested message objects takes several times longer than a tick's mathematics.
"""

import struct

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.control.signals import BodyState, Imu

_ENCAPSULATION = 4  # bytes before the message, from whose end its fields are aligned


def _byte_order(serialized: bytes) -> str:
    return "<" if serialized[1] & 1 else ">"


def raw_stamp_s(serialized: bytes) -> float:
    """The stamp of any message that begins with a header."""
    sec, nanosec = struct.unpack_from(_byte_order(serialized) + "iI", serialized, _ENCAPSULATION)
    return float((sec * 10**9 + nanosec) / 10**9)


def _doubles(serialized: bytes, strings: int, count: int) -> Array:
    """The numbers that follow the stamp and so many strings."""
    order, offset = _byte_order(serialized), 8
    for _ in range(strings):
        offset += -offset % 4
        offset += 4 + struct.unpack_from(order + "I", serialized, _ENCAPSULATION + offset)[0]
    start = _ENCAPSULATION + offset + -offset % 8
    return np.frombuffer(serialized, order + "f8", count, start).astype(np.float64)


def raw_imu(serialized: bytes) -> Imu:
    """From sensor_msgs/Imu, where a covariance of 9 follows each field."""
    values = _doubles(serialized, strings=1, count=28)
    length = struct.unpack_from(_byte_order(serialized) + "I", serialized, _ENCAPSULATION + 8)[0]
    frame = bytes(serialized[_ENCAPSULATION + 12 :][: max(length - 1, 0)]).decode(errors="replace")
    return Imu(raw_stamp_s(serialized), values[:4], values[13:16], values[25:], frame)


def raw_body(serialized: bytes) -> BodyState:
    """From nav_msgs/Odometry, where a covariance of 36 follows the pose."""
    values = _doubles(serialized, strings=2, count=49)
    return BodyState(raw_stamp_s(serialized), values[:3], values[3:7], values[43:46], values[46:])
