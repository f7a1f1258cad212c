"""Reads serialized messages (plain CDR) directly.

Building rclpy's nested message objects takes several times longer than a tick's mathematics.
"""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.control.signals import BodyState, Imu, Joints
from msddp_mpc.errors import InputError
from msddp_mpc.messages.convert import joint_order

_ENCAPSULATION = 4  # bytes before the message, from whose end its fields are aligned
_AFTER_STAMP = _ENCAPSULATION + 8


def _byte_order(serialized: bytes) -> str:
    return "<" if serialized[1] & 1 else ">"


def raw_stamp_s(serialized: bytes) -> float:
    """The stamp of any message that begins with a header."""
    return raw_stamp_ns(serialized) / 10**9


def raw_stamp_ns(serialized: bytes) -> int:
    """The same, with the digits that a float rounds off."""
    sec, nanosec = struct.unpack_from(_byte_order(serialized) + "iI", serialized, _ENCAPSULATION)
    return int(sec * 10**9 + nanosec)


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
    xyzw = None if values[4] < 0 else values[:4]
    return Imu(raw_stamp_s(serialized), xyzw, values[13:16], values[25:], frame)


def raw_body(serialized: bytes) -> BodyState:
    """From nav_msgs/Odometry, where a covariance of 36 follows the pose."""
    values = _doubles(serialized, strings=2, count=49)
    return BodyState(raw_stamp_s(serialized), values[:3], values[3:7], values[43:46], values[46:])


class JointReader:
    """From sensor_msgs/JointState. The names are matched once, and then only compared."""

    def __init__(self, joint_names: Sequence[str]) -> None:
        self._wanted = joint_names
        self._names, self._count = b"unknown", b""
        self._form, self._start, self._size, self._count_at = "", 0, 0, 0
        self._positions: Any = None
        self._velocities: Any = None

    def check(self, serialized: bytes) -> None:
        """Raise InputError unless the message has positions and velocities for all our joints."""
        if not (
            serialized.startswith(self._names, _AFTER_STAMP)
            and serialized.startswith(self._count, self._count_at)
        ):
            try:
                self._learn(serialized)
            except struct.error:
                raise InputError("it is cut short") from None

    def __call__(self, serialized: bytes) -> Joints:
        self.check(serialized)
        values = np.frombuffer(serialized, self._form, self._size, self._start)
        positions, velocities = values[self._positions], values[self._velocities]
        return Joints(
            raw_stamp_s(serialized), np.asarray(positions, float), np.asarray(velocities, float)
        )

    def _learn(self, serialized: bytes) -> None:
        order, at = _byte_order(serialized), _AFTER_STAMP

        def count(alignment: int = 1) -> int:
            nonlocal at
            at += -at % 4 + 4
            (value,) = struct.unpack_from(order + "I", serialized, at - 4)
            at += (_ENCAPSULATION - at) % alignment if value else 0
            return int(value)

        def text() -> str:
            nonlocal at
            size = count()
            at += size
            return serialized[at - size : at - 1].decode(errors="replace")

        text()
        names = [text() for _ in range(count())]
        positions, start = count(8), at
        at = count_at = start + 8 * positions
        indices = np.array(joint_order(names, positions, count(8), self._wanted))
        struct.unpack_from(f"{positions}d", serialized, at)
        self._names, self._count = serialized[_AFTER_STAMP:start], serialized[count_at:][:4]
        self._form, self._start, self._count_at = order + "f8", start, count_at
        self._size, self._positions, self._velocities = (
            2 * positions + 1,
            indices,
            indices + positions + 1,
        )
