"""The guards that every driver shares, on a clock that the test sets."""

import time

import numpy as np
import pytest

pytest.importorskip("rclpy")

import rclpy
from harness import PATIENCE_S
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String

from msddp_mpc import msg
from msddp_mpc.messages.raw import CommandWriter
from msddp_mpc.quadruped.signals import JointCommand, Joints
from msddp_mpc.ros.bridges.driver import Driver
from msddp_mpc.ros.bridges.watchdog import TIMEOUT_S
from msddp_mpc.ros.launching.processes import free_domain
from msddp_mpc.ros.nodes.base import LATCHED
from msddp_mpc.ros.nodes.channels import BUS, Output

TORQUES, LIMP = [1.0] * 12, [0.0] * 12


class NotingDriver(Driver):
    """Notes the torques that would go to the motors."""

    def __init__(self):
        super().__init__("noting_driver")
        self.time_s, self.sent = 0.0, []
        write = CommandWriter(self.robot.joint_names)
        self._commands = Output(self, msg.JointCommand, "joint_command", write)

    def now_s(self):
        return self.time_s

    def send(self, command):
        self.sent.append(command.torques.tolist())

    def hear_joints(self):
        self.sensed(Joints(self.time_s, self.robot.stand_angles, np.ones(12)))

    def hear_command(self):
        with BUS:
            self._commands.send(0, JointCommand(self.time_s, np.array(TORQUES), np.zeros(4)))


@pytest.fixture
def driver():
    with free_domain() as domain_id:
        rclpy.init(args=[], domain_id=domain_id, signal_handler_options=SignalHandlerOptions.NO)
        try:
            driver = NotingDriver()
            driver.on_activate(None)
            yield driver
            driver.destroy_node()
        finally:
            BUS.clear()
            rclpy.shutdown()


def test_nothing_is_sent_until_the_motors_are_known_to_be_ours(driver):
    driver.hear_joints()
    driver.hear_command()
    assert driver.sent == []
    driver.set_fault("")
    driver.hear_command()
    assert driver.sent == [TORQUES]


def test_a_fault_leaves_the_motors_limp_and_bars_later_commands(driver):
    driver.hear_joints()
    driver.set_fault("")
    driver.hear_command()
    driver.set_fault("another program drives")
    driver.hear_command()
    assert driver.sent == [TORQUES, LIMP]


def test_commands_are_not_passed_on_while_the_joints_are_silent(driver):
    driver.hear_joints()
    driver.set_fault("")
    driver.time_s += 2 * TIMEOUT_S
    driver.hear_command()
    assert driver.sent == []
    driver.hear_joints()
    driver.hear_command()
    assert driver.sent == [TORQUES]


@pytest.mark.parametrize("step_s", [30, -30])
def test_the_stamps_follow_a_step_of_the_clock_only_once_the_robot_is_limp(
    driver, monkeypatch, step_s
):
    clock, wall_ns = driver.robot_clock(), time.time_ns
    modes = driver.create_publisher(String, "mode", LATCHED)

    def spin_until(condition):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline
            rclpy.spin_once(driver, timeout_sec=0.01)

    modes.publish(String(data="active"))
    spin_until(lambda: not driver._is_limp)
    first_ns = clock.stamp_ns(0)
    monkeypatch.setattr(time, "time_ns", lambda: wall_ns() + step_s * 10**9)
    driver._watch()
    assert clock.stamp_ns(2 * 10**6) == first_ns + 2 * 10**6
    assert f"clock was set by {step_s:+.1f} s" in driver.health()[-1][1]
    modes.publish(String(data="passive"))
    spin_until(lambda: not clock.step_s())
    assert time.time_ns() <= clock.stamp_ns(4 * 10**6) <= time.time_ns()
