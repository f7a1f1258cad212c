"""Clouds are read from their bytes, so rclpy's serializer is the independent answer."""

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import PointCloud2, PointField

from msddp_mpc.messages.clouds import raw_cloud, write_cloud


def image(points, form="<f4", frame="base", names="xyz", padding=0):
    """As cameras send it: a colour first, and room after each point and row."""
    height, width, _ = points.shape
    size = np.dtype(form).itemsize
    rows = np.zeros((height, width * 5 * size + padding), np.uint8)
    packed = np.pad(points, ((0, 0), (0, 0), (1, 1))).astype(form)
    rows[:, : width * 5 * size] = packed.view(np.uint8).reshape(height, -1)
    message = PointCloud2(height=height, width=width, point_step=5 * size, row_step=rows.shape[1])
    message.header.frame_id, message.header.stamp.sec = frame, 7
    message.is_bigendian, message.data = form[0] == ">", rows.tobytes()
    message.fields = [
        PointField(name=name, offset=size * index, datatype={4: 7, 8: 8}[size], count=1)
        for index, name in enumerate(["rgb", *names])
    ]
    return serialize_message(message)


@pytest.mark.parametrize("form", ["<f4", ">f4", "<f8"])
@pytest.mark.parametrize("frame", ["", "a", "odom", "base_link"])
def test_any_layout_is_read(form, frame):
    points = np.random.default_rng(0).normal(size=(4, 7, 3)).astype(np.float32)
    points[1, 2] = np.nan
    cloud = raw_cloud(image(points, form, frame, padding=len(frame)))
    assert (cloud.time, cloud.frame) == (7, frame)
    assert np.array_equal(cloud.points, points.reshape(-1, 3), equal_nan=True)


@pytest.mark.parametrize("count", [0, 5])
@pytest.mark.parametrize("fields", ["xyz", ("x", "y", "z", "intensity")])
def test_what_we_write_is_what_rclpy_reads(count, fields):
    points = np.random.default_rng(0).normal(size=(count, len(fields)))
    step = 4 * len(fields)
    expected = PointCloud2(height=1, width=count, point_step=step, row_step=step * count)
    expected.header.frame_id, expected.header.stamp.sec = "base", 7
    expected.data = points.astype("<f4").tobytes()
    expected.fields = [
        PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
        for index, name in enumerate(fields)
    ]
    assert deserialize_message(write_cloud(7.0, "base", fields, points), PointCloud2) == expected


def test_a_missing_field_is_named():
    with pytest.raises(ValueError, match="needs a field 'z'"):
        raw_cloud(image(np.zeros((1, 2, 3)), names="xyi"))


def test_a_message_that_is_cut_anywhere_is_refused():
    whole = image(np.ones((2, 3, 3)))
    for length in range(12, len(whole) - 12):
        with pytest.raises(ValueError, match=r"cut short|too few"):
            raw_cloud(whole[:length])


@pytest.mark.parametrize("row_step", [0, 7, 139])
def test_a_row_step_that_is_too_small_is_taken_for_packed_rows(row_step):
    points = np.random.default_rng(0).normal(size=(4, 7, 3)).astype(np.float32)
    message = deserialize_message(image(points), PointCloud2)
    message.row_step = row_step
    assert np.array_equal(raw_cloud(serialize_message(message)).points, points.reshape(-1, 3))
