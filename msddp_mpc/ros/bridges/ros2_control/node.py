"""The `ros2_control_bridge` node: commands in, a ros2_control controller's `commands` out."""

import time
from typing import Any

from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray

from msddp_mpc.messages.convert import stamp_to_s
from msddp_mpc.quadruped.signals import JointCommand, Joints
from msddp_mpc.ros.bridges.driver import Driver
from msddp_mpc.ros.bridges.ros2_control.controller import ControllerWatch
from msddp_mpc.ros.generator import foreign_messages
from msddp_mpc.ros.nodes.base import ERROR, STEADY
from msddp_mpc.ros.nodes.inputs import Repeats

_CLOCK_CHECK_S = 0.1


class Ros2ControlBridge(Driver):
    """Sends our commands to a ros2_control controller, in Gazebo or on a robot.

    The controllers keep their last values for ever, and one takes bare numbers. So nothing is sent
    until it has told us its joints, and a silence is answered with damping, or else with zeros.
    """

    def __init__(self) -> None:
        super().__init__("ros2_control_bridge")
        self._controller = self.fixed(
            "controller",
            "effort_controller",
            "A ForwardCommandController, or with low_level.motor_loop a GpioCommandController.",
        )
        kind = Float64MultiArray
        if self.config.low_level.motor_loop:
            kind = foreign_messages("control_msgs").DynamicInterfaceGroupValues
        self._arguments: Any = None
        joints, has_loop = self.robot.joint_names, self.config.low_level.motor_loop
        ControllerWatch(self, self._controller, self._on_verdict, joints, has_loop)
        self._publisher = self.create_publisher(kind, f"{self._controller}/commands", 1)
        self.guard(self._publisher)
        self._repeats = Repeats()
        self.listen_to_joints(self._on_joints)
        self._by_stamps, self._has_joints = self.is_simulated, False
        self._clock_input: Any = None
        if self._by_stamps:
            self.create_timer(_CLOCK_CHECK_S, self._take_clock_if_needed, clock=STEADY)

    def _on_verdict(self, fault: str, make_writer: Any) -> None:
        if (arguments := make_writer and make_writer.args) != self._arguments:
            self._arguments = arguments
            self.brief_guardian(make_writer)
            if make_writer:
                self._write = make_writer()
        self.set_fault(fault and f"nothing is sent to {self._controller}: {fault}")

    def _on_joints(self, _: int, joints: Joints) -> None:
        if not self._repeats.has(joints.time):
            self.stamp_s, self._has_joints = joints.time, True
            self.sensed(joints)

    def now_s(self) -> float:
        """Simulated time where there is one, so that a pause does not trip the watchdog."""
        return self.stamp_s if self._by_stamps else time.monotonic()

    def _take_clock_if_needed(self) -> None:
        """Follow `/clock` while the joints are silent, to tell that from a paused simulator."""
        if self._has_joints and self._clock_input:
            self.destroy_subscription(self._clock_input)
            self._clock_input = None
        elif not self._has_joints and not self._clock_input:
            self._clock_input = self.create_subscription(
                Clock, "/clock", self._on_clock, qos_profile_sensor_data
            )
        self._has_joints = False

    def _on_clock(self, message: Any) -> None:
        if not self._has_joints:
            self.stamp_s = stamp_to_s(message.clock)

    def send(self, command: JointCommand) -> None:
        self._publisher.publish(self._write(command))

    def health(self) -> list[tuple[bytes, str]]:
        if self.fault is None:
            return [(ERROR, f"nothing is sent to {self._controller}: it has not answered yet")]
        return super().health()
