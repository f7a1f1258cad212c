"""Points to and from sensor_msgs/PointCloud2."""

import struct
from array import array
from typing import Any, NamedTuple

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.messages.convert import write_stamp
from msddp_mpc.messages.raw import Cursor, raw_stamp_s
from msddp_mpc.quadruped.terrain.cloud import pick

FLOAT32 = 7  # as in sensor_msgs/PointField
_FORMS = {FLOAT32: "f4", 8: "f8"}


class Cloud(NamedTuple):
    time: float
    frame: str
    points: Array  # (n, 3)


def raw_cloud(serialized: bytes) -> Cloud:
    """An even sample of a serialized message's points. The others are never touched."""
    cursor = Cursor(serialized)
    try:
        frame, height, width = cursor.text(), cursor.count(), cursor.count()
        fields = {
            cursor.text(): (cursor.count(), cursor.byte(), cursor.count())
            for _ in range(cursor.count())
        }
        order, point_step, row_step = "<>"[cursor.byte() > 0], cursor.count(), cursor.count()
        size = cursor.count()
    except struct.error:
        raise InputError("it is cut short") from None
    if not height * width:
        return Cloud(raw_stamp_s(serialized), frame, np.zeros((0, 3)))
    data = memoryview(serialized)[cursor.at : cursor.at + size]
    rows, columns = np.divmod(pick(height * width), width)
    parts = []
    for name in "xyz":
        offset, kind, _ = fields.get(name, (0, 0, 0))
        if kind not in _FORMS:
            raise InputError(
                f"it needs a field {name!r} of FLOAT32 or FLOAT64; it has {list(fields)}"
            )
        try:
            field = np.ndarray(
                (height, width), order + _FORMS[kind], data, offset, (row_step, point_step)
            )
        except (TypeError, ValueError):
            raise InputError(
                f"its {len(data)} bytes are too few for {height} x {width} points of {point_step}"
            ) from None
        parts.append(field[rows, columns])
    with np.errstate(invalid="ignore"):  # signalling NaNs
        return Cloud(raw_stamp_s(serialized), frame, np.column_stack(parts).astype(float))


def write_cloud(message: Any, time_s: float, points: Array) -> None:
    """Into a message that has a FLOAT32 field for each column."""
    write_stamp(message.header.stamp, time_s)
    message.height, message.width, message.point_step = 1, len(points), 4 * points.shape[1]
    message.row_step = message.width * message.point_step
    message.data = array("B", points.astype("<f4").tobytes())
