"""`msddp-mpc check`, on the sensors of a simulated robot that lies on the ground."""

import json
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pinocchio as pin
import pytest
import urdfs
from harness import PATIENCE_S
from sensor_msgs.msg import Imu, JointState

from msddp_mpc.cli.main import main
from msddp_mpc.messages.raw import ImuWriter, JointWriter
from msddp_mpc.quadruped import signals
from msddp_mpc.robot import load_robot
from msddp_mpc.robot.pose import chains_of
from msddp_mpc.ros.checkup import guide, pose, timing
from msddp_mpc.sim.plants.plant import Plant

TIMES = 1.8e9 + 0.002 * np.arange(1500)


@cache
def lying(name=None):
    plant = Plant(load_robot(urdfs.public(name)) if name else load_robot(), start="lying")
    for _ in range(20):
        plant.sense()
        plant.step(np.zeros(12))
    return plant.robot, *plant.sense()


def faults(findings):
    return [f"{each.subject}: {each.text}" for each in findings if each.level == "fault"]


@pytest.mark.parametrize("name", [None, "go2", "anymal_c"])
def test_a_sound_robot_passes_and_each_reversed_hip_or_knee_is_named(name):
    robot, imu, joints = lying(name)
    assert not faults([*pose.of_joints(robot, [joints]), *pose.of_imu(robot, [imu])])
    for index in (1, 2, 4, 5, 7, 8, 10, 11):
        angles = joints.positions * np.where(np.arange(12) == index, -1, 1)
        (text,) = faults(pose.of_joints(robot, [replace(joints, positions=angles)]))
        assert text.startswith(robot.joint_names[index]) and "reversed" in text


def test_a_go2s_knees_may_lie_folded_past_the_limit_of_its_urdf():
    robot, _, joints = lying("go2")
    for knee_rad, count in ((-2.84, 0), (-2.95, 4)):
        angles = np.array([[hip, 1.26, knee_rad] for hip in (-0.02, 0.02, -0.33, 0.32)]).ravel()
        assert len(faults(pose.of_joints(robot, [replace(joints, positions=angles)]))) == count


def rotated(imu, *rpy):
    mount = pin.rpy.rpyToMatrix(*rpy)
    xyzw = (pin.Quaternion(imu.quaternion_xyzw) * pin.Quaternion(mount)).coeffs()
    return signals.Imu(
        imu.time, xyzw, imu.angular_velocity_body @ mount, imu.acceleration_body @ mount
    )


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda imu: rotated(imu, np.pi, 0, 0), "rotated"),
        (lambda imu: rotated(imu, 0, np.pi / 2, 0), "rotated"),
        (lambda imu: replace(imu, acceleration_body=imu.acceleration_body / 9.81), "in g"),
        (lambda imu: replace(imu, acceleration_body=np.zeros(3)), "gravity is taken out"),
        (lambda imu: replace(imu, quaternion_xyzw=np.roll(imu.quaternion_xyzw, 1)), "x, y, z, w"),
        (lambda imu: replace(imu, quaternion_xyzw=np.zeros(4)), "unit quaternion"),
    ],
)
def test_a_wrong_imu_is_named(change, named):
    robot, imu, _ = lying()
    (text,) = faults(pose.of_imu(robot, [change(imu)]))
    assert named in text


@pytest.mark.parametrize(
    ("stamps", "arrivals", "named"),
    [
        (TIMES, TIMES + 0.001, None),
        (TIMES - 1.8e9, TIMES, None),
        (TIMES[::5], TIMES[::5], "100 Hz"),
        (TIMES, TIMES + 0.03, "30.0 ms after"),
        (TIMES, TIMES + 0.05 * (np.arange(1500) > 1400), "longest gap 52 ms"),
        (0 * TIMES, TIMES, "all zero"),
    ],
)
def test_wrong_timing_is_named(stamps, arrivals, named):
    found = faults(timing.of_stream("joint_states", stamps, arrivals))
    assert [named in text for text in found] == [True] * bool(named)


def test_two_clocks_are_named_whether_they_differ_or_drift():
    assert timing.of_clocks((TIMES, TIMES), (TIMES[::5], TIMES[::5] + 0.001)).level == "ok"
    for other in (TIMES - 1.8e9, TIMES + 0.2, TIMES + 0.05 * (TIMES - TIMES[0])):
        assert "two clocks" in faults([timing.of_clocks((TIMES, TIMES), (other, TIMES))])[0]


def hand(robot, asked, as_published):
    """Does what is asked, by the words and the legs' geometry alone."""
    time, done = 0.0, 0
    while True:
        change = np.zeros(12)
        if len(asked) > done:
            words, done = asked[-1], len(asked)
            leg = 2 * ("hind" in words) + ("left" in words)
            joint = 2 if "knee" in words else int("forwards" in words)
            chain, stand = chains_of(robot)[leg], robot.stand_angles[3 * leg :][:3]
            moved = chain.foot(stand + 0.01 * np.eye(3)[joint]) - chain.foot(stand)
            along = (moved[1] * (1 if "left" in words else -1), moved[0], moved[2])[joint]
            change[3 * leg + joint] = 0.35 * np.sign(along)
        for share in np.sin(np.linspace(0, np.pi, 20 if change.any() else 1)):
            time += 0.02
            yield signals.Joints(time, as_published(robot.stand_angles + share * change), change)


@pytest.mark.parametrize("name", [None, "go2", "anymal_c"])
def test_the_guide_finds_reversed_and_swapped_joints(name):
    robot, asked = lying(name)[0], []
    order, signs = [0, 1, 2, 3, 4, 5, 9, 7, 8, 6, 10, 11], np.where(np.arange(12) == 3, -1, 1)
    samples = hand(robot, asked, lambda angles: (signs * angles)[order])
    found, names = faults(guide.of_joints(robot, samples, asked.append)), robot.joint_names
    assert [text.partition(":")[0] for text in found] == [names[3], names[6], names[9]]
    assert "reversed" in found[0] and f"{names[9]} moved instead" in found[1]


@pytest.mark.parametrize("quarters", range(4))
def test_the_guide_finds_an_imu_that_is_rotated_about_the_vertical(quarters):
    robot, imu, _ = lying()
    lifted = replace(imu, angular_velocity_body=np.array([0.05, -0.4, 0]))
    samples = (replace(rotated(lifted, 0, 0, quarters * np.pi / 2), time=t) for t in TIMES)
    assert ("rotated" in guide.of_imu(robot, samples, print).text) == bool(quarters)


def test_the_command_names_everything_that_is_wrong_with_a_live_robot(domain):
    robot, imu, joints = lying()
    probe = domain.robot(namespace="dog")
    joints = replace(joints, positions=joints.positions * np.where(np.arange(12) == 5, -1, 1))
    imu = rotated(replace(imu, acceleration_body=imu.acceleration_body / 9.81), np.pi / 2, 0, 0)
    states = probe.node.create_publisher(JointState, "joint_states", 100)
    imus, ticks = probe.node.create_publisher(Imu, "/imu", 100), iter(range(1, 10**6))

    def publish():
        stamp_ns = next(ticks) * 10**7
        states.publish(JointWriter(robot.joint_names)(stamp_ns, joints))
        imus.publish(ImuWriter("")(stamp_ns + 10**12, imu))

    probe.node.create_timer(0.01, publish)
    options = ["--namespace", "dog", "--remap", "imu/data:=/imu", "--duration", "2", "--json"]
    command = [sys.executable, "-m", "msddp_mpc.cli", "check", *options]
    process = subprocess.Popen(command, env=domain.environment, stdout=subprocess.PIPE)
    probe.wait(lambda: process.poll() is not None, "the check end")
    report = json.loads(process.communicate(timeout=PATIENCE_S)[0])
    said = " ".join(each["text"] for each in report["findings"] if each["level"] == "fault")
    assert (process.returncode, report["ok"]) == (1, False)
    for words in ("reversed", "rotated", "in g", "100 Hz", "two clocks"):
        assert words in said


def test_a_topic_that_it_does_not_read_cannot_be_remapped(capsys):
    assert main(["check", "--remap", "odom:=x"]) == 2
    assert "joint_states or imu/data" in capsys.readouterr().err
