"""The building blocks of CDR, the format of serialized ROS 2 messages.

Building rclpy's nested message objects takes several times longer than a tick's mathematics, so
frequent messages are read from and written to their bytes directly.
"""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError

CDR_HEADER = b"\0\1\0\0"  # says little-endian; fields are aligned from its end
_START = len(CDR_HEADER)
AFTER_STAMP = _START + 8
_STAMP = struct.Struct("<iI")


def raw_stamp_s(serialized: bytes) -> float:
    """The stamp, in seconds, of any message that begins with a std_msgs/Header."""
    return raw_stamp_ns(serialized) / 10**9


def raw_stamp_ns(serialized: bytes) -> int:
    """The stamp in nanoseconds, which keeps the digits that a float rounds off."""
    sec, nanosec = struct.unpack_from("<iI" if serialized[1] & 1 else ">iI", serialized, _START)
    return int(sec * 10**9 + nanosec)


class Cursor:
    """Reads the fields after a message's stamp, in order. Raises InputError if it is cut short."""

    def __init__(self, serialized: bytes) -> None:
        self._serialized, self.at = serialized, AFTER_STAMP
        self.order = ">" if serialized[1:2] == b"\0" else "<"

    def skip(self, count: int, item_size: int = 1) -> int:
        """Move past `count` aligned items, and return the offset of the first."""
        start = self.at + (_START - self.at) % item_size if count else self.at
        self.at = start + count * item_size
        if self.at > len(self._serialized):
            raise InputError("it is cut short")
        return start

    def count(self) -> int:
        """A uint32, such as the length of a sequence."""
        return int(struct.unpack_from(self.order + "I", self._serialized, self.skip(1, 4))[0])

    def byte(self) -> int:
        return self._serialized[self.skip(1)]

    def text(self) -> str:
        start = self.skip(self.count())
        return self._serialized[start : self.at - 1].decode(errors="replace")

    def names(self) -> list[str]:
        """Skip the header's frame, and read the list of strings that follows it."""
        self.text()
        return [self.text() for _ in range(self.count())]

    def array(self, form: str, count: int | None = None) -> Any:
        """A copy of `count` numbers of a NumPy type like "f8", or of a sequence if that is None."""
        count = self.count() if count is None else count
        start = self.skip(count, int(form[1]))
        return np.frombuffer(self._serialized, self.order + form, count, start).astype(form)


class Writer:
    """Builds a message that begins with a std_msgs/Header, field by field."""

    def __init__(self, frame: str) -> None:
        self.buffer = bytearray(CDR_HEADER + bytes(_STAMP.size))
        self.text(frame)

    def count(self, value: int) -> None:
        self.buffer += bytes(-len(self.buffer) % 4) + struct.pack("<I", value)

    def text(self, text: str) -> None:
        self.count(len(text.encode()) + 1)
        self.buffer += text.encode() + b"\0"

    def names(self, names: Sequence[str]) -> None:
        self.count(len(names))
        for name in names:
            self.text(name)

    def array(self, form: str, values: Any) -> int:
        """Append numbers as a NumPy type like "f8", with no length, and return their offset."""
        data = np.asarray(values, "<" + form).tobytes()
        padding = (_START - len(self.buffer)) % int(form[1]) if data else 0
        self.buffer += bytes(padding) + data
        return len(self.buffer) - len(data)

    def end_with(self, count: int) -> Array:
        """Append the last float64s, and return a view through which they can be changed."""
        start = self.array("f8", np.zeros(count))
        return np.frombuffer(self.buffer, "<f8", count, start)

    def stamped(self, stamp_ns: int) -> bytes:
        """The serialized message, with this stamp."""
        _STAMP.pack_into(self.buffer, _START, *divmod(stamp_ns, 10**9))
        return bytes(self.buffer)
