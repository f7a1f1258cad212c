"""Reads and writes serialized messages (plain CDR) directly.

Building rclpy's nested message objects takes several times longer than a tick's mathematics.
"""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.messages.convert import WORLD_FRAME, joint_order
from msddp_mpc.quadruped.signals import BodyState, Imu, JointCommand, Joints

_ENCAPSULATION = 4  # bytes before the message, from whose end its fields are aligned
_AFTER_STAMP = _ENCAPSULATION + 8
_LITTLE_ENDIAN = b"\0\1\0\0"
_STAMP = struct.Struct("<iI")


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
        cursor = Cursor(serialized)
        names = cursor.names()
        positions, start = cursor.count(8), cursor.at
        cursor.at = count_at = start + 8 * positions
        indices = np.array(joint_order(names, positions, cursor.count(8), self._wanted))
        struct.unpack_from(f"{positions}d", serialized, cursor.at)
        self._names, self._count = serialized[_AFTER_STAMP:start], serialized[count_at:][:4]
        self._form, self._start, self._count_at = cursor.order + "f8", start, count_at
        self._size, self._positions, self._velocities = (
            2 * positions + 1,
            indices,
            indices + positions + 1,
        )


class CommandReader:
    """From msddp_mpc/JointCommand, or with `motor_loop` from MotorCommand, matched by name."""

    def __init__(self, joint_names: Sequence[str], motor_loop: bool = False) -> None:
        self._wanted, self._motor_loop = list(joint_names), motor_loop
        self._known, self._form, self._start = b"unknown", "", 0
        self._order = np.arange(12)

    def __call__(self, serialized: bytes) -> JointCommand:
        size = 60 if self._motor_loop else 16
        if not serialized.startswith(self._known, _AFTER_STAMP):
            self._learn(serialized)
        if len(serialized) < self._start + 8 * size:
            raise InputError("it is cut short")
        values = np.frombuffer(serialized, self._form, size, self._start).astype(float)
        if not self._motor_loop:
            return JointCommand(raw_stamp_s(serialized), values[self._order], values[12:])
        loop = values.reshape(5, 12)[:, self._order]
        return JointCommand(raw_stamp_s(serialized), loop[0], np.zeros(4), loop)

    def _learn(self, serialized: bytes) -> None:
        cursor = Cursor(serialized)
        try:
            names = cursor.names()
        except struct.error:
            raise InputError("it is cut short") from None
        if sorted(names) != sorted(self._wanted):
            raise InputError(f"its joints are {names}, not {self._wanted}")
        self._order = np.array([names.index(name) for name in self._wanted])
        self._known = serialized[_AFTER_STAMP : cursor.at]
        self._form, self._start = cursor.order + "f8", cursor.aligned(8)


class Cursor:
    """Walks a message from the end of its stamp."""

    def __init__(self, serialized: bytes) -> None:
        self._serialized, self.order, self.at = serialized, _byte_order(serialized), _AFTER_STAMP

    def aligned(self, size: int) -> int:
        return self.at + (_ENCAPSULATION - self.at) % size

    def count(self, item_size: int = 1) -> int:
        (value,) = struct.unpack_from(self.order + "I", self._serialized, self.aligned(4))
        self.at = self.aligned(4) + 4
        self.at = self.aligned(item_size) if value else self.at
        return int(value)

    def names(self) -> list[str]:
        """The list of strings that follows the header."""
        self.text()
        return [self.text() for _ in range(self.count())]

    def byte(self) -> int:
        self.at += 1
        return int(struct.unpack_from("B", self._serialized, self.at - 1)[0])

    def text(self) -> str:
        size = self.count()
        self.at += size
        return self._serialized[self.at - size : self.at - 1].decode(errors="replace")


class Writer:
    """Keeps a serialized message, in which only the stamp and the numbers change."""

    def __init__(self, frame: str) -> None:
        self._bytes = bytearray(_LITTLE_ENDIAN + bytes(8))
        self._text(frame)

    def _count(self, value: int) -> None:
        self._bytes += bytes(-len(self._bytes) % 4) + struct.pack("<I", value)

    def _text(self, text: str) -> None:
        self._count(len(text.encode()) + 1)
        self._bytes += text.encode() + b"\0"

    def _names(self, names: Sequence[str]) -> None:
        self._count(len(names))
        for name in names:
            self._text(name)

    def _room(self, doubles: int) -> int:
        self._bytes += bytes((_ENCAPSULATION - len(self._bytes)) % 8 + 8 * doubles)
        return len(self._bytes) - 8 * doubles

    def _end_with(self, doubles: int) -> Array:
        start = self._room(doubles)
        return np.frombuffer(self._bytes, "<f8", doubles, start)

    def _stamped(self, stamp_ns: int) -> bytes:
        _STAMP.pack_into(self._bytes, _ENCAPSULATION, *divmod(stamp_ns, 10**9))
        return bytes(self._bytes)


class ImuWriter(Writer):
    """To sensor_msgs/Imu."""

    def __init__(self, frame: str) -> None:
        super().__init__(frame)
        self._values = self._end_with(37)

    def __call__(self, stamp_ns: int, imu: Imu) -> bytes:
        values, xyzw = self._values, imu.quaternion_xyzw
        values[:4], values[4] = ((0, 0, 0, 1), -1) if xyzw is None else (xyzw, 0)
        values[13:16], values[25:28] = imu.angular_velocity_body, imu.acceleration_body
        return self._stamped(stamp_ns)


class BodyWriter(Writer):
    """To nav_msgs/Odometry."""

    def __init__(self, child_frame: str) -> None:
        super().__init__(WORLD_FRAME)
        self._text(child_frame)
        self._values = self._end_with(85)

    def __call__(self, stamp_ns: int, body: BodyState) -> bytes:
        values = self._values
        values[:3], values[3:7] = body.position_world, body.quaternion_xyzw
        values[43:46], values[46:49] = body.linear_velocity_body, body.angular_velocity_body
        return self._stamped(stamp_ns)


class JointWriter(Writer):
    """To sensor_msgs/JointState, without efforts."""

    def __init__(self, joint_names: Sequence[str]) -> None:
        super().__init__("")
        self._names(joint_names)
        starts = []
        for _ in range(2):
            self._count(12)
            starts.append(self._room(12))
        self._count(0)
        self._positions, self._speeds = (np.frombuffer(self._bytes, "<f8", 12, at) for at in starts)

    def __call__(self, stamp_ns: int, joints: Joints) -> bytes:
        self._positions[:], self._speeds[:] = joints.positions, joints.velocities
        return self._stamped(stamp_ns)


class CommandWriter(Writer):
    """To msddp_mpc/JointCommand, or with `motor_loop` to msddp_mpc/MotorCommand."""

    def __init__(self, joint_names: Sequence[str], motor_loop: bool = False) -> None:
        super().__init__("")
        self._names(joint_names)
        self._values = self._end_with(60).reshape(5, 12) if motor_loop else self._end_with(16)

    def __call__(self, stamp_ns: int, command: JointCommand) -> bytes:
        if self._values.ndim == 2:
            self._values[:] = command.motor_loop
        else:
            self._values[:12], self._values[12:] = command.torques, command.contacts
        return self._stamped(stamp_ns)
