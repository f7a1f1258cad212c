"""Points to and from a serialized sensor_msgs/PointCloud2."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.messages.cdr import Cursor, Writer, raw_stamp_s
from msddp_mpc.quadruped.terrain.cloud import pick

FLOAT32 = 7  # as in sensor_msgs/PointField
_FORMS = {FLOAT32: "f4", 8: "f8"}


class Cloud(NamedTuple):
    time: float
    frame: str
    points: Array  # (n, 3)


def raw_cloud(serialized: bytes) -> Cloud:
    """Read an evenly spaced subset of a cloud's points, without decoding the others."""
    cursor = Cursor(serialized)
    frame, height, width = cursor.text(), cursor.count(), cursor.count()
    fields = {
        cursor.text(): (cursor.count(), cursor.byte(), cursor.count())
        for _ in range(cursor.count())
    }
    order, point_step, row_step = "<>"[cursor.byte() > 0], cursor.count(), cursor.count()
    size = cursor.count()
    if not height * width:
        return Cloud(raw_stamp_s(serialized), frame, np.zeros((0, 3)))
    if row_step < width * point_step:  # some drivers leave it at 0, or give it in points
        row_step = width * point_step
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


def write_cloud(time_s: float, frame: str, fields: Sequence[str], points: Array) -> bytes:
    """Serialize points as a cloud of one row, with a FLOAT32 field for each column."""
    writer, point_step = Writer(frame), 4 * len(fields)
    writer.array("u4", (1, len(points), len(fields)))  # height, width, number of fields
    for index, name in enumerate(fields):
        writer.text(name)
        writer.array("u4", (4 * index, FLOAT32, 1))  # offset, datatype and its padding, count
    row_step = point_step * len(points)
    writer.array("u1", 0)  # is_bigendian
    writer.array("u4", (point_step, row_step, row_step))  # the last is the length of data
    writer.array("f4", points)
    writer.array("u1", 0)  # is_dense
    return writer.stamped(round(time_s * 1e9))
