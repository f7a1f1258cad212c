"""Our reading of serialized messages, against rclpy's serializer and rosbags' big-endian one."""

from dataclasses import astuple

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import Imu

from msddp_mpc.control import signals
from msddp_mpc.messages import convert, raw


def both_byte_orders(message, name):
    store, little = get_typestore(Stores.ROS2_JAZZY), serialize_message(message)
    big = store.serialize_cdr(store.deserialize_cdr(little, name), name, little_endian=False)
    return little, bytes(big)


@pytest.mark.parametrize("length", range(10))
def test_values_survive_whatever_the_lengths_of_the_frames_names(length):
    random = np.random.default_rng(length)
    body = signals.BodyState(12.5, *(random.normal(size=size) for size in (3, 4, 3, 3)))
    sample = signals.Imu(12.5, *(random.normal(size=size) for size in (4, 3, 3)), "x" * length)
    odom, imu = Odometry(child_frame_id="ä" * int(random.integers(9))), Imu()
    convert.write_body(odom, body)
    convert.write_imu(imu, sample)
    for message, name, read, sent in (
        (odom, "nav_msgs/msg/Odometry", raw.raw_body, body),
        (imu, "sensor_msgs/msg/Imu", raw.raw_imu, sample),
    ):
        message.header.frame_id = "x" * length
        convert.write_stamp(message.header.stamp, 12.5)
        for serialized in both_byte_orders(message, name):
            np.testing.assert_equal(astuple(read(serialized)), astuple(sent))
