"""Our reading of serialized messages, against rclpy's serializer and rosbags' big-endian one."""

from dataclasses import astuple, replace

import filling
import numpy as np
import pinocchio as pin
import pytest
import urdfs
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import Imu, JointState

from msddp_mpc.errors import InputError
from msddp_mpc.messages import convert, raw
from msddp_mpc.messages.cdr import raw_stamp_s
from msddp_mpc.messages.raw import JointReader, raw_imu
from msddp_mpc.msg import JointCommand, MotorCommand
from msddp_mpc.quadruped import signals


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
    filling.write_body(odom, body)
    filling.write_imu(imu, sample)
    for message, name, read, sent in (
        (odom, "nav_msgs/msg/Odometry", raw.raw_body, body),
        (imu, "sensor_msgs/msg/Imu", raw.raw_imu, sample),
    ):
        message.header.frame_id = "x" * length
        convert.write_stamp(message.header.stamp, 12.5)
        for serialized in both_byte_orders(message, name):
            np.testing.assert_equal(astuple(read(serialized)), astuple(sent))


@pytest.mark.parametrize("seed", range(20))
def test_joints_are_read_as_rclpy_reads_them(seed):
    random, wanted = np.random.default_rng(seed), ["a", "bb", "c" * 7]
    reader = JointReader(wanted)
    for _ in range(3):
        names = random.permutation([*wanted, *("x" * n for n in range(random.integers(4)))])
        message = JointState(name=names.tolist(), effort=[0.0] * random.integers(2) * len(names))
        message.header.frame_id = "f" * random.integers(9)
        for _ in range(2):
            message.position, message.velocity = random.normal(size=(2, len(names))).tolist()
            order = [message.name.index(name) for name in wanted]
            ours = reader(serialize_message(message))
            assert np.array_equal(ours.positions, np.array(message.position)[order])
            assert np.array_equal(ours.velocities, np.array(message.velocity)[order])
        message.velocity = []
        with pytest.raises(ValueError, match="velocity has 0 values"):
            reader(serialize_message(message))


def test_an_imu_may_say_that_it_has_no_orientation():
    message = Imu()
    message.orientation_covariance[0] = -1
    assert raw_imu(serialize_message(message)).quaternion_xyzw is None


@pytest.mark.parametrize("length", range(9))
def test_what_we_write_is_what_rclpy_reads(length):
    random, frame, stamp_ns = np.random.default_rng(length), "ä" + "x" * length, 2**60 + 1
    names, time = [frame + "j" * k for k in range(12)], stamp_ns / 10**9
    body = signals.BodyState(time, *(random.normal(size=size) for size in (3, 4, 3, 3)))
    imu = signals.Imu(time, *(random.normal(size=size) for size in (4, 3, 3)), frame)
    joints, loop = signals.Joints(time, *random.normal(size=(2, 12))), random.normal(size=(5, 12))
    command = signals.JointCommand(time, loop[1], loop[2, :4])
    odom, oriented, unoriented = Odometry(child_frame_id=frame), Imu(), Imu()
    state, torques = JointState(name=names), JointCommand(joint_names=names)
    filling.write_body(odom, body)
    filling.write_imu(oriented, imu)
    filling.write_imu(unoriented, replace(imu, quaternion_xyzw=None))
    filling.write_joints(state, joints)
    torques.torques, torques.contacts = command.torques, command.contacts
    for expected, frame_id, write, read, sent in (
        (odom, "odom", raw.BodyWriter(frame), raw.raw_body, body),
        (oriented, frame, raw.ImuWriter(frame), raw_imu, imu),
        (unoriented, frame, raw.ImuWriter(frame), raw_imu, replace(imu, quaternion_xyzw=None)),
        (state, "", raw.JointWriter(names), JointReader(names), joints),
        (torques, "", raw.CommandWriter(names), raw.CommandReader(), command),
    ):
        header, serialized = expected.header, write(stamp_ns, sent)
        header.frame_id, (header.stamp.sec, header.stamp.nanosec) = (
            frame_id,
            divmod(stamp_ns, 10**9),
        )
        assert deserialize_message(serialized, type(expected)) == expected
        np.testing.assert_equal(astuple(read(serialize_message(expected))), astuple(sent))
        for size in range(len(serialized) - 4):  # a JointState's efforts are never read
            with pytest.raises(InputError, match="cut short"):
                read(serialized[:size])
    serialized = raw.CommandWriter(names, True)(stamp_ns, replace(command, motor_loop=loop))
    message, reader = (
        deserialize_message(serialized, MotorCommand),
        raw.CommandReader(names[::-1], True),
    )
    assert np.array_equal([getattr(message, name) for name in signals.MOTOR_LOOP], loop)
    assert np.array_equal(reader(serialize_message(message)).motor_loop, loop[:, ::-1])
    with pytest.raises(ValueError, match="cut short"):
        reader(serialized[:-1])


@pytest.mark.parametrize("time_s", [0.0, 0.002, 599.998, 7200.002])
def test_a_stamp_reads_the_same_with_and_without_decoding(time_s):
    message = Odometry()
    convert.write_stamp(message.header.stamp, time_s)
    assert raw_stamp_s(serialize_message(message)) == convert.stamp_to_s(message.header.stamp)
    assert convert.stamp_to_s(message.header.stamp) == pytest.approx(time_s, abs=1e-9)


@pytest.fixture(scope="module")
def with_a_mast():
    mast = urdfs.joint("mast", "body", "camera", "0.2 -0.1 0.3", rpy="0.4 -1 2")
    return urdfs.load(urdfs.plain(urdfs.link("camera") + mast))


@pytest.mark.parametrize("child", ["camera", "dog/camera", "body", ""])
@pytest.mark.parametrize("seed", range(3))
def test_odometry_of_any_link_on_the_trunk_gives_the_trunks_state(with_a_mast, child, seed):
    model, random = with_a_mast.model, np.random.default_rng(seed)
    q = pin.integrate(model, pin.neutral(model), random.normal(size=model.nv))
    v, data = random.normal(size=model.nv), model.createData()
    pin.forwardKinematics(model, data, q, v)
    link = model.getFrameId(child.rpartition("/")[2] or "body")
    pose = pin.SE3ToXYZQUAT(pin.updateFramePlacement(model, data, link))
    twist = pin.getFrameVelocity(model, data, link, pin.LOCAL)
    sent = signals.BodyState(1.0, pose[:3], pose[3:], twist.linear, twist.angular)
    read = raw.BodyReader(with_a_mast)
    body = read(raw.BodyWriter(child)(10**9, sent))
    assert body.position_world == pytest.approx(q[:3]) and not read.warning
    assert abs(body.quaternion_xyzw @ q[3:7]) == pytest.approx(1)
    assert np.r_[body.linear_velocity_body, body.angular_velocity_body] == pytest.approx(v[:6])


def test_a_child_frame_that_is_not_on_the_trunk_is_taken_for_it_and_named(with_a_mast):
    read = raw.BodyReader(with_a_mast)
    sent = signals.BodyState(1.0, np.ones(3), np.eye(4)[3], np.ones(3), np.ones(3))
    for child in ("base_link", with_a_mast.foot_names[0], "body"):
        assert read(raw.BodyWriter(child)(10**9, sent)).position_world.tolist() == [1, 1, 1]
        assert (repr(child) in read.warning) == (child != "body")
