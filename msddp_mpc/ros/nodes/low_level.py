"""The `low_level` node: policy, state and joints in, `joint_command` out."""

from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from std_msgs.msg import String

from msddp_mpc.errors import InputError
from msddp_mpc.messages.journal import JournaledLowLevel
from msddp_mpc.messages.policy import read_policy
from msddp_mpc.messages.raw import BodyReader, CommandWriter
from msddp_mpc.mpc.commands import Command
from msddp_mpc.msg import ContactReport, JointCommand, LegReport, MotorCommand, Policy
from msddp_mpc.quadruped import signals
from msddp_mpc.quadruped.signals import LIMP, TICK_S, BodyState, Joints, Mode
from msddp_mpc.ros.nodes.base import ERROR, LATCHED, WARN, BaseNode
from msddp_mpc.ros.nodes.channels import BUS, Output
from msddp_mpc.ros.nodes.inputs import Pairing
from msddp_mpc.settings.config import Config

_TAKE_OVER_TICKS = 100  # a robot that starts standing holds for a moment, which is no problem
_REPORT_TICKS = 5
_LATE_STATE_S = 0.015


class LowLevelNode(BaseNode):
    """Answers each joint sample with a command that carries its stamp."""

    def __init__(self) -> None:
        super().__init__("low_level", ("low_level", "safety"))
        standing = self.fixed(
            "start_standing", False, "Take control at once. For simulations that start standing."
        )
        self._sensor_fault = self._imu_outage = self._driver_fault = ""
        self._journal = self.journal_writer()
        self._low_level = self._make_controller(Mode.HOLDING if standing else Mode.PASSIVE)
        self._pairing = Pairing(self._step)
        self._joint_velocities = np.zeros(12)
        self._stamp_ns = 0
        outputs = [(JointCommand, "joint_command", False)]
        if self.config.low_level.motor_loop:
            outputs.insert(0, (MotorCommand, "motor_command", True))
        self._outputs = [
            Output(self, kind, topic, CommandWriter(self.robot.joint_names, is_loop), urgent=True)
            for kind, topic, is_loop in outputs
        ]
        self._report_publishers = {
            topic: self.create_publisher(kind, topic, LATCHED)
            for kind, topic in ((LegReport, "leg_report"), (ContactReport, "contact_report"))
        }
        self._reports: dict[str, Any] = {}
        self._mode_publisher = self.create_publisher(String, "mode", LATCHED)
        self._mode = self._low_level.mode
        self._mode_publisher.publish(String(data=self._mode.value))
        self.serve_commands("low_level", self._obey)
        self.create_subscription(String, "sensor_fault", self._on_sensor_fault, LATCHED)
        self.create_subscription(String, "imu_outage", self._on_imu_outage, LATCHED)
        self.create_subscription(String, "driver_fault", self._on_driver_fault, LATCHED)
        self.listen(Policy, "policy", self._on_policy, raw=True, depth=2)
        self.listen(Odometry, "odom", self._on_odom, read=BodyReader(self.robot))
        self.listen_to_joints(self._on_joints)

    def _make_controller(self, mode: Mode) -> JournaledLowLevel:
        controller = JournaledLowLevel(self.robot, self.config, self._journal, mode=mode)
        controller.set_sensor_fault(self._sensor_fault)
        controller.set_imu_outage(self._imu_outage)
        controller.set_driver_fault(self._driver_fault)
        return controller

    def _on_sensor_fault(self, message: Any) -> None:
        self._sensor_fault = message.data
        self._low_level.set_sensor_fault(message.data)

    def _on_imu_outage(self, message: Any) -> None:
        self._imu_outage = message.data
        self._low_level.set_imu_outage(message.data)

    def _on_driver_fault(self, message: Any) -> None:
        self._driver_fault = message.data
        self._low_level.set_driver_fault(message.data)
        self._announce_mode()

    def _obey(self, command: Command, *values: Any) -> str:
        if self._driver_fault and not self.count_publishers(
            self.resolve_topic_name("driver_fault")
        ):
            self._on_driver_fault(String())  # that driver has gone
        remark = command.run(self._low_level, *values)[1]
        self._announce_mode()
        return remark

    def _on_policy(self, serialized: bytes) -> None:
        if fault := self._low_level.set_policy(policy := read_policy(serialized)):
            raise InputError(fault)
        ticks = int(1 / (self.config.mpc.rate_hz * TICK_S) + 1e-6)
        rests_s = (policy.time, policy.time + (ticks - 0.5) * TICK_S)
        BUS.mpc_rests_ns = (round(rests_s[0] * 1e9), round(rests_s[1] * 1e9))

    def _on_odom(self, _: int, body: BodyState) -> None:
        self._pairing.partner(body.time, body)

    def _on_joints(self, stamp_ns: int, joints: Joints) -> None:
        self.stamp_s = joints.time
        self._pairing.lead(joints.time, (stamp_ns, joints))

    def _step(self, sample: tuple[Any, Joints], body: BodyState | None) -> None:
        self._stamp_ns, joints = sample
        self._low_level.step(body, joints, self._publish)
        if self.steps % _REPORT_TICKS == 0:
            self._publish_new_reports()
        self._joint_velocities = joints.velocities
        self.steps += 1
        self._low_level.tend()
        self._announce_mode()

    def _publish(self, command: signals.JointCommand) -> None:
        for output in self._outputs:
            output.send(self._stamp_ns, command)

    def _publish_new_reports(self) -> None:
        for topic, publisher in self._report_publishers.items():
            if (report := getattr(self._low_level, topic)) != self._reports.get(topic):
                self._reports[topic] = report
                publisher.publish(publisher.msg_type(**report._asdict()))

    def _announce_mode(self) -> None:
        if self._low_level.mode is not self._mode:
            self._mode = self._low_level.mode
            self._mode_publisher.publish(String(data=self._mode.value))
            if self.active:
                self.get_logger().info(self._mode_with_reason())

    def _mode_with_reason(self) -> str:
        return ": ".join(filter(None, (self._mode.value, self._low_level.reason)))

    def configure(self, config: Config) -> None:
        self._low_level.configure(config)

    def health(self) -> list[tuple[bytes, str]]:
        if self._mode in (Mode.FALLEN, Mode.STOPPED):
            return [(ERROR, self._mode_with_reason())]
        if warning := self._low_level.warning:
            return [(ERROR if self._mode in LIMP else WARN, warning)]
        if self._mode is Mode.HOLDING and self.steps > _TAKE_OVER_TICKS:
            return [(WARN, self._mode_with_reason())]
        if (late_s := self._low_level.state_lateness_s) > _LATE_STATE_S:
            return [(WARN, f"odom comes {late_s * 1e3:.0f} ms late, so pushes are felt late too")]
        return []

    def figures(self) -> dict[str, Any]:
        age_s = max(self._low_level.policy_age_s, 0.0)  # a policy can arrive before its own tick
        return {
            "mode": self._mode.value,
            "policy_age_ms": round(age_s * 1e3, 1),
            "delay_ms": round(self._low_level.delay_s * 1e3, 1),
        }

    def halt(self) -> None:
        with BUS:
            self._publish(self._low_level.damping(0.0, self._joint_velocities))
        self._low_level.flush()
        # The robot will have sunk by the next activation. A stop stays latched.
        if self._mode is not Mode.STOPPED:
            self._low_level = self._make_controller(Mode.PASSIVE)
            self._announce_mode()
