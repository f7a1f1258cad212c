"""How the simulator starts, with no executor: the test decides which timer runs."""

import time

import pytest

pytest.importorskip("rclpy")

import rclpy
from harness import PATIENCE_S
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState

from msddp_mpc.messages.raw import JointWriter
from msddp_mpc.quadruped.signals import Joints
from msddp_mpc.ros.bridges.mujoco.pacing import Pacer
from msddp_mpc.ros.internals import take_messages
from msddp_mpc.ros.launching.processes import free_domain
from msddp_mpc.ros.nodes.base import BaseNode
from msddp_mpc.ros.nodes.channels import BUS, STREAM, Output


@pytest.fixture
def bridge():
    with free_domain() as domain_id:
        awaits = ["--ros-args", "-p", "await_nodes:=[recorder]"]
        rclpy.init(args=awaits, domain_id=domain_id, signal_handler_options=SignalHandlerOptions.NO)
        try:
            node = BaseNode("bridge")
            node.on_activate(None)
            yield node
            node.destroy_node()
        finally:
            BUS.clear()
            rclpy.shutdown()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_recorder_gets_the_first_sample_though_the_other_timers_are_late(bridge):
    robot, ticks = bridge.robot, []
    output = Output(bridge, JointState, "joint_states", JointWriter(robot.joint_names))
    bridge.listen_to_joints(lambda *_: None)
    BUS.check()  # so far, nobody else listens

    def tick():
        with BUS:
            output.send(0, Joints(0.0, robot.stand_angles, robot.stand_angles))
        ticks.append(0.0)
        return 0.0

    pacer = Pacer(bridge, tick, lambda: None, None, 0.0)
    recorder = rclpy.create_node("recorder")
    subscription = recorder.create_subscription(JointState, "joint_states", print, STREAM)
    wait_until(lambda: pacer._on_timer() or ticks)
    wait_until(lambda: take_messages(subscription))
    recorder.destroy_node()
