"""The `ros2_control_bridge` node: `joint_command` in, a ForwardCommandController's efforts out."""

import math
import time
from array import array
from typing import Any

import numpy as np
from rcl_interfaces.srv import GetParameters
from rclpy.exceptions import InvalidServiceNameException
from std_msgs.msg import Float64MultiArray

from msddp_mpc.basics import Array
from msddp_mpc.control.safety import joints_fault
from msddp_mpc.errors import InputError
from msddp_mpc.messages.raw import JointReader
from msddp_mpc.msg import JointCommand
from msddp_mpc.ros.bridges.watchdog import TIMEOUT_S, Watchdog
from msddp_mpc.ros.nodes.base import ERROR, STEADY, BaseNode
from msddp_mpc.ros.nodes.spinning import spin

_CHECK_PERIOD_S = 0.01
_QUESTION_PERIOD_S = 0.5


class Ros2ControlBridge(BaseNode):
    """Guards and reorders the torques, for Gazebo and for robots alike.

    The controller takes bare numbers and keeps the last ones for ever. So nothing is sent until
    it has told us its joints, and a silence is answered with damping, or else with zeros.
    """

    def __init__(self) -> None:
        super().__init__("ros2_control_bridge")
        if self.config.low_level.motor_loop:
            raise InputError("low_level.motor_loop is true, but this bridge sends only efforts")
        self._controller = self.fixed(
            "controller", "effort_controller", "The ForwardCommandController to send efforts to."
        )
        self._timeout_s = self.fixed(
            "timeout_s", TIMEOUT_S, "Silence that trips the watchdog.", minimum=0.004, maximum=1.0
        )
        self._watchdog = Watchdog(self.robot, self._timeout_s)
        self._is_simulated = self.get_parameter("use_sim_time").value
        self._stamp_s, self._sensed_at = 0.0, -math.inf
        self._speeds = np.zeros(12)
        self._order: list[int] | None = None
        self._mismatch = "it has not answered; is it loaded?"
        self._message = Float64MultiArray()
        self._connect()
        self.listen(JointCommand, "joint_command", self._on_command)
        self._read_joints = JointReader(self.robot.joint_names)
        self.listen_to_joints(self._on_joints)
        self.create_timer(_CHECK_PERIOD_S, self._watch_sensors, clock=STEADY)

    def _connect(self) -> None:
        try:
            self._client = self.create_client(GetParameters, f"{self._controller}/get_parameters")
        except InvalidServiceNameException:
            raise InputError(f"parameter controller is {self._controller!r}: no ROS name") from None
        self._publisher = self.create_publisher(
            Float64MultiArray, f"{self._controller}/commands", 1
        )
        self._question: Any = None
        # Asked again and again, since the controller can be reloaded with other joints.
        self.create_timer(_QUESTION_PERIOD_S, self._ask_for_joints, clock=STEADY)

    def _ask_for_joints(self) -> None:
        if self._question is not None and not self._question.done():
            self._client.remove_pending_request(self._question)
        self._question = None
        if self._client.service_is_ready():
            request = GetParameters.Request(names=["joints", "interface_name"])
            self._question = self._client.call_async(request)
            self._question.add_done_callback(self._on_answer)

    def _on_answer(self, future: Any) -> None:
        values, ours = future.result().values, self.robot.joint_names
        names = list(values[0].string_array_value) if len(values) == 2 else []
        if not names:
            self._mismatch = "it has no parameters `joints` and `interface_name`"
        elif (interface := values[1].string_value) != "effort":
            self._mismatch = f"its interface_name is {interface!r}, and must be 'effort'"
        elif sorted(names) != sorted(ours):
            odd = ", ".join(sorted(set(names) ^ set(ours))) or "one that is named twice"
            self._mismatch = f"its joints must be the robot's twelve, and differ in {odd}"
        else:
            self._mismatch = ""
        self._order = None if self._mismatch else [ours.index(name) for name in names]

    def _now_s(self) -> float:
        """A paused simulator must not trip the watchdog, and one with no /clock still must."""
        if self._is_simulated:
            return max(float(self.get_clock().now().nanoseconds) * 1e-9, self._stamp_s)
        return time.monotonic()

    def _on_command(self, message: Any) -> None:
        now_s = self._now_s()
        self._watchdog.feed(message, now_s)
        if not self._is_blind(now_s):
            self._send(self._watchdog.command(now_s, self._speeds).torques)
            self.steps += 1

    def _on_joints(self, serialized: bytes) -> None:
        joints = self._read_joints(serialized)
        if fault := joints_fault(joints):
            raise InputError(fault)
        if joints.time == self._stamp_s and self._sensed_at > -math.inf:
            raise InputError("its stamp does not advance")
        self._stamp_s, self._speeds = joints.time, joints.velocities
        self._sensed_at = self._now_s()
        if self._watchdog.tripped(self._sensed_at):
            self._send(self._watchdog.command(self._sensed_at, self._speeds).torques)

    def _is_blind(self, now_s: float) -> bool:
        return bool(now_s - self._sensed_at > self._timeout_s)

    def _watch_sensors(self) -> None:
        # Damping on old speeds would be a steady push.
        if self.active and self._is_blind(self._now_s()):
            self._send(np.zeros(12))

    def _send(self, torques: Array) -> None:
        if self._order is not None:
            self._message.data = array("d", torques[self._order].tobytes())
            self._publisher.publish(self._message)

    def health(self) -> list[tuple[bytes, str]]:
        if self._mismatch:
            return [(ERROR, f"nothing is sent to {self._controller}: {self._mismatch}")]
        now_s = self._now_s()
        if self._is_blind(now_s):
            return [(ERROR, "no joint_states: the efforts are zero")]
        if self._watchdog.tripped(now_s):
            return [(ERROR, "no joint_command: the motors are damping")]
        return []

    def halt(self) -> None:
        self._send(np.zeros(12))


if __name__ == "__main__":
    raise SystemExit(spin([Ros2ControlBridge]))
