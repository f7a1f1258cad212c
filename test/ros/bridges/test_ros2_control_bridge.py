"""The bridge as a process, on a robot's own clock, against a mock of ros2_control."""

import numpy as np
import pytest

pytest.importorskip("rclpy")

import rclpy
from rclpy.parameter import Parameter
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from msddp_mpc.msg import JointCommand
from msddp_mpc.quadruped.safety import damping_torques
from msddp_mpc.ros.launching.graph import NodeSpec

BRIDGE = "ros2_control_bridge"
TORQUES = np.arange(1.0, 13.0)
SPEEDS = np.linspace(-2, 2, 12)
ORDER = [5, 0, 11, 3, 1, 2, 10, 9, 4, 8, 7, 6]


class Rig:
    """Repeats `speeds` and `torques`, each until it is set to None."""

    def __init__(self, domain, robot, joints):
        self._names = list(robot.joint_names)
        self.speeds, self.torques, self.efforts = SPEEDS, TORQUES, []
        self.controller = rclpy.create_node("legs", context=domain.context)
        domain.callback(self.controller.destroy_node)
        domain.executor.add_node(self.controller)
        self.controller.declare_parameter("joints", joints)
        self.controller.declare_parameter("interface_name", "effort")
        self.controller.create_subscription(Float64MultiArray, "~/commands", self._on_efforts, 10)
        self._joints = self.controller.create_publisher(JointState, "joint_states", 1)
        self._commands = self.controller.create_publisher(JointCommand, "joint_command", 1)
        self.controller.create_timer(0.01, self._publish)
        self.probe = domain.robot(NodeSpec(BRIDGE, {"controller": "legs", "timeout_s": 0.2}))

    def _on_efforts(self, message):
        self.efforts.append(np.array(message.data)[np.argsort(ORDER)])

    def _publish(self):
        if self.speeds is not None:
            names, speeds = ["neck", *self._names[::-1]], [0.0, *self.speeds[::-1]]
            joints = JointState(name=names, position=[0.0] * 13, velocity=speeds)
            joints.header.stamp = self.controller.get_clock().now().to_msg()
            self._joints.publish(joints)
        if self.torques is not None:
            command = JointCommand(joint_names=self._names)
            command.torques[:] = self.torques
            self._commands.publish(command)

    def wait_for(self, efforts):
        self.probe.wait(lambda: self.efforts and np.allclose(self.efforts[-1], efforts), efforts)

    def set(self, name, value):
        self.controller.set_parameters([Parameter(name, value=value)])


def test_efforts_follow_commands_by_name_and_every_fault_has_its_answer(domain, cheetah):
    rig = Rig(domain, cheetah, [cheetah.joint_names[index] for index in ORDER])
    rig.wait_for(TORQUES)
    rig.torques = -100 * TORQUES
    rig.wait_for(-cheetah.torque_limits)

    for broken in (None, np.full(12, np.nan)):
        rig.torques = broken
        rig.wait_for(damping_torques(cheetah, SPEEDS))
        rig.probe.wait_for_problem(BRIDGE, "the motors are damping")
        rig.torques = TORQUES
        rig.wait_for(TORQUES)

    for broken in (None, np.full(12, np.nan)):
        rig.speeds = broken
        rig.wait_for(np.zeros(12))
        rig.probe.wait_for_problem(BRIDGE, "no joint_states")
        rig.speeds = SPEEDS
        rig.wait_for(TORQUES)

    bridge = rig.probe.processes.running.pop(BRIDGE)
    bridge.terminate()
    rig.wait_for(np.zeros(12))
    assert bridge.wait(60) == 0
    assert (np.abs(rig.efforts) <= cheetah.torque_limits).all()


def test_nothing_is_sent_to_a_controller_that_would_misread_it(domain, cheetah):
    rig = Rig(domain, cheetah, [*cheetah.joint_names[:11], "tail"])
    rig.probe.wait_for_problem(BRIDGE, "differ in HL_knee_joint, tail")
    rig.set("interface_name", "position")
    rig.set("joints", [cheetah.joint_names[index] for index in ORDER])
    rig.probe.wait_for_problem(BRIDGE, "interface_name is 'position'")
    assert not rig.efforts
    rig.set("interface_name", "effort")
    rig.wait_for(TORQUES)


def test_a_killed_bridge_leaves_damping_and_then_zeros(domain, cheetah):
    rig = Rig(domain, cheetah, [cheetah.joint_names[index] for index in ORDER])
    rig.wait_for(TORQUES)
    rig.probe.wait(lambda: rig.controller.count_publishers("/legs/commands") == 2, "the guardian")
    rig.probe.kill(BRIDGE)
    rig.wait_for(damping_torques(cheetah, SPEEDS))
    rig.wait_for(np.zeros(12))


def test_a_controller_that_is_unloaded_is_missed(domain, cheetah):
    rig = Rig(domain, cheetah, [cheetah.joint_names[index] for index in ORDER])
    rig.probe.wait(lambda: rig.probe.status(BRIDGE)[0] == "ok", "the bridge")
    for service in list(rig.controller.services):
        rig.controller.destroy_service(service)
    rig.probe.wait_for_problem(BRIDGE, "is it loaded?")
