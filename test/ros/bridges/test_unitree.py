"""`driver:=unitree`, against a Go2 that we did not model."""

import os
import signal
from pathlib import Path

import foreign
import numpy as np
import pytest
import urdfs
from rclpy.serialization import deserialize_message, serialize_message
from stand_ins import Go2, LowCmdStruct, loop_of, plain_crc

from msddp_mpc.quadruped.signals import JointCommand
from msddp_mpc.robot import load_robot
from msddp_mpc.ros.bridges.unitree import wire
from msddp_mpc.ros.bridges.unitree.health import Health
from msddp_mpc.ros.bridges.unitree.node import Lever
from msddp_mpc.ros.generator import foreign_messages
from msddp_mpc.ros.launching.graph import NodeSpec

DRIVER = "unitree_driver"


def go2(domain, sport_mode=None, **arguments):
    urdf = str(urdfs.public("go2"))
    robot = Go2(domain, load_robot(urdf), foreign.gym_model("go2"), sport_mode)
    robot.launch(robot=urdf, driver="unitree", **arguments)
    return robot


def guardians(robot, process="onboard"):
    pid = robot.probe.processes.running[process].pid
    return [int(x) for x in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def test_the_crc_has_the_values_of_unitrees_sdk():
    low_cmd = foreign_messages("unitree_go").LowCmd()
    assert len(bytes(LowCmdStruct())) == 812
    assert wire.crc(bytes(808)) == plain_crc(low_cmd) == 0x4B5A4880
    idle = wire.LowCmdWriter()(JointCommand(0.0, np.zeros(12), np.zeros(4)))
    assert deserialize_message(idle, type(low_cmd)).crc == 0x06E577CD


@pytest.mark.parametrize("seed", range(5))
def test_both_messages_agree_with_the_serializer_of_ros(seed):
    types, random = foreign_messages("unitree_go"), np.random.default_rng(seed)
    loop = random.normal(size=(5, 12)).astype(np.float32)
    serialized = wire.LowCmdWriter()(JointCommand(0.0, loop[0], np.zeros(4), loop))
    assert len(serialized) == 4 + 808
    assert np.array_equal(loop_of(deserialize_message(serialized, types.LowCmd)), loop)

    message = types.LowState(tick=int(random.integers(2**32)))
    imu, message.bms_state.soc = message.imu_state, 37
    imu.quaternion[:], imu.gyroscope[:], imu.accelerometer[:] = np.split(loop[2, :10], [4, 7])
    for k, motor in enumerate(message.motor_state[:12]):
        motor.q, motor.dq, motor.temperature = float(loop[0, k]), float(loop[1, k]), 30 + k
        motor.mode, motor.lost, motor.reserve[:] = 1 + k, 2**31 + k, (2**20 + k, 632)
    message.bit_flag = 36
    message.wireless_remote[2:24] = list(b"\x04\x02" + loop[3, :5].tobytes())
    state = wire.LowState(serialize_message(message))
    assert np.array_equal(state.joints(), loop[:2])
    assert np.array_equal(np.concatenate(state.imu()), loop[2, [1, 2, 3, 0, *range(4, 10)]])
    assert (state.tick_ms, state.charge_percent) == (message.tick, 37)
    assert state.motors().tolist() == [(1 + k, 30 + k, 2**31 + k, 2**20 + k) for k in range(12)]
    assert state.bit_flag == 36
    assert state.remote() == (0x0204, *loop[3, [0, 4, 1]])


@pytest.mark.parametrize(
    ("mode", "change", "is_driven", "said"),
    [
        (1, {}, True, None),
        (0, {}, True, None),  # as in Unitree's Python simulator
        (1, {"lost": 12}, True, None),
        (1, {"mode": 0}, False, None),
        (1, {"mode": 0}, True, "is off"),
        (1, {"reserve": [0x200, 632]}, False, "reports error 0x200"),
        (1, {"lost": 100}, True, "has lost 100 messages in a second"),
    ],
)
@pytest.mark.parametrize("index", [0, 7])
def test_a_motors_fault_fields_name_it(mode, change, is_driven, said, index):
    message, health = foreign_messages("unitree_go").LowState(), Health("abcdefghijkl")
    for motor in message.motor_state:
        motor.mode, motor.reserve[:] = mode, (0, 632)
    assert health.problems(wire.LowState(serialize_message(message)), is_driven) == []
    for field, value in change.items():
        setattr(message.motor_state[index], field, value)
    found = health.problems(wire.LowState(serialize_message(message)), is_driven)
    assert [text for _, text in found] == [f"the motor of {'abcdefgh'[index]} {said}"] * bool(said)


def test_sport_mode_is_not_released_until_the_robot_is_seen_to_lie(domain):
    robot = go2(domain, sport_mode="normal")
    robot.shown_angles = robot.plant.robot.stand_angles
    robot.run_until_said(DRIVER, "sport mode (normal) drives")
    assert robot.probe.call("release_sport_mode").success
    robot.run_until_said(DRIVER, "is not released: its legs are at 100% of their standing height")
    robot.shown_angles = np.tile([0.0, 1.25, -2.82], 4)  # a real Go2's, lying
    assert robot.requests == [1005]
    assert robot.probe.call("release_sport_mode").success
    robot.run_until(lambda: robot.sport_mode == "", "the release")


def test_the_imus_offset_is_taken_out_of_its_acceleration():
    place, alpha = np.array([0.1, -0.2, 0.3]), np.array([3.0, -1.0, 2.0])
    lever = Lever(tuple(place))
    lever.acceleration(1.0, alpha)
    omega = 1.002 * alpha
    expected = np.cross(alpha, place) + np.cross(omega, np.cross(omega, place))
    assert lever.acceleration(1.002, omega) == pytest.approx(expected)


def test_a_robot_with_other_axes_is_refused(domain):
    probe = domain.robot(NodeSpec(DRIVER))
    assert probe.processes.running[DRIVER].wait(120) == 2
    assert "give Unitree's URDF" in probe.log


def test_sport_mode_is_released_and_the_remote_drives_the_robot(domain):
    robot = go2(domain, sport_mode="normal")
    probe = robot.probe
    robot.run_until_said(DRIVER, "sport mode (normal) drives")
    assert "release_sport_mode" in probe.call("stand_up").message
    assert (robot.answers, robot.requests) == (0, [])
    assert probe.call("release_sport_mode").success
    robot.stand_up(DRIVER, lambda: robot.press("start"))
    assert robot.requests[:2] == [1005, 1003]
    robot.hold(left_y=0.55)
    robot.assert_trots(0.5)
    robot.press("L2", "A")
    robot.run_until(lambda: probe.mode == "passive", "the robot lie down")
    assert "lying_down" in probe.modes and robot.height() < 0.6
    for button, mode in (("X", "recovering"), ("B", "stopped"), ("start", "passive")):
        robot.press("L2", button)
        robot.run_until(lambda mode=mode: probe.mode == mode, mode)

    robot.state.motor_state[5].temperature, robot.state.bms_state.soc = 85, 9
    robot.run_until_said(DRIVER, "FL_calf_joint is hot: 85 C; the battery is low: 9%")
    robot.press("start")
    robot.sport_mode, robot.lockstep = "ai", False
    robot.run_until_said(DRIVER, "sport mode (ai) drives")
    robot.run_until(lambda: probe.mode == "passive", "the controller give way")


def test_nothing_is_sent_while_another_program_writes_commands(domain):
    robot = go2(domain)
    other = robot.node("other")
    publisher = other.create_publisher(robot.types.LowCmd, "lowcmd", 1)
    idle = wire.LowCmdWriter()(JointCommand(0.0, np.zeros(12), np.zeros(4)))
    timer = other.create_timer(0.02, lambda: publisher.publish(idle))
    robot.run_until_said(DRIVER, "another program writes")
    assert not robot.loop[4].any()
    timer.cancel()
    robot.run_until(robot.is_damping, "the driver take over")


def test_the_motors_damp_when_the_link_is_cut_and_when_the_process_hangs_or_dies(domain):
    robot = go2(domain)
    probe, onboard = robot.probe, robot.probe.processes.running["onboard"]
    robot.stand_up(DRIVER)
    robot.is_linked = False
    robot.assert_damps()
    robot.is_linked = True
    robot.run_until(lambda: probe.mode == "passive", "the controller give up")

    (first,) = guardians(robot)
    os.kill(first, signal.SIGKILL)
    robot.run_until(lambda: guardians(robot) not in ([], [first]), "another guardian")
    robot.stand_up(DRIVER)
    probe.kill("mpc")
    robot.run_until(lambda: probe.mode == "holding", "the robot hold its stand")
    onboard.send_signal(signal.SIGSTOP)
    robot.assert_damps()
    onboard.send_signal(signal.SIGCONT)
    robot.run_until(lambda: probe.mode == "passive", "the controller give up")

    probe.start(robot.table["mpc"])
    robot.stand_up(DRIVER)
    (guardian,) = guardians(robot)
    probe.kill("onboard")
    robot.assert_damps()
    probe.wait(lambda: not robot.probe.node.count_publishers("/lowcmd"), f"{guardian} end")


def test_separate_processes_each_have_their_answer(domain):
    robot = go2(domain, separate_processes="true")
    robot.stand_up(DRIVER)
    robot.probe.kill("estimator")
    robot.run_until(lambda: robot.probe.mode == "holding", "the robot hold its stand")
    robot.probe.kill("low_level")
    robot.assert_damps()
