"""The `estimator` node: IMU and joints in, `odom` out."""

import math
from typing import Any

from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from std_msgs.msg import String

from msddp_mpc.basics import Array
from msddp_mpc.messages.journal import JournaledEstimator
from msddp_mpc.messages.raw import BodyWriter, CommandReader, raw_imu
from msddp_mpc.msg import JointCommand
from msddp_mpc.quadruped import signals
from msddp_mpc.ros.nodes.base import ERROR, LATCHED, WARN, BaseNode
from msddp_mpc.ros.nodes.channels import BUS, Output
from msddp_mpc.ros.nodes.inputs import Pairing
from msddp_mpc.ros.nodes.transforms import TrunkTransform
from msddp_mpc.settings.config import Config

_MAX_AGE_S = 0.05


class EstimatorNode(BaseNode):
    """Publishes one estimate for each joint sample, with that sample's stamp."""

    def __init__(self) -> None:
        super().__init__("estimator", ("estimator",))
        self._estimator = JournaledEstimator(self.robot, self.config, self.journal_writer())
        self._contacts: Array | None = None
        self._contacts_s = -math.inf
        self._fault = self._imu_fault = self._outage = ""
        self._fault_publisher = self.create_publisher(String, "sensor_fault", LATCHED)
        self._outage_publisher = self.create_publisher(String, "imu_outage", LATCHED)
        self._fault_publisher.publish(String())
        self._outage_publisher.publish(String())
        self._pairing = Pairing(self._step)
        writer = BodyWriter(self.robot.base_link, self._estimator.variances)
        self._odom = Output(self, Odometry, "odom", writer)
        self._transform = TrunkTransform(self)
        read_command = CommandReader(self.robot.joint_names)
        self.listen(JointCommand, "joint_command", self._on_command, read=read_command)
        self.listen(Imu, "imu/data", self._on_imu, read=raw_imu)
        self.listen_to_joints(self._on_joints)

    def _on_command(self, stamp_ns: int, command: signals.JointCommand) -> None:
        self._contacts, self._contacts_s = command.contacts, stamp_ns / 10**9

    def _on_imu(self, _: int, imu: signals.Imu) -> None:
        self._pairing.partner(imu.time, imu)

    def _on_joints(self, stamp_ns: int, joints: signals.Joints) -> None:
        self.stamp_s = joints.time
        self._pairing.lead(joints.time, (stamp_ns, joints))

    def _step(self, sample: tuple[Any, signals.Joints], imu: signals.Imu | None) -> None:
        stamp, joints = sample
        if imu is None:
            return
        contacts = self._contacts if abs(joints.time - self._contacts_s) <= _MAX_AGE_S else None
        body = self._estimator.step(imu, joints, contacts)
        self._fault = "" if body else f"no estimate: {self._estimator.refusal}"
        if body:
            self._odom.send(stamp, body)
            BUS.later(self._transform.send, body)
            self.steps += 1
        # The outage goes first: a fault alone would not let the robot stop by stepping.
        if self._estimator.outage != self._outage:
            self._outage = self._estimator.outage
            self._outage_publisher.publish(String(data=self._outage))
        if self._estimator.fault != self._imu_fault:
            self._imu_fault = self._estimator.fault
            self._fault_publisher.publish(String(data=self._imu_fault))
        self._estimator.tend()

    def configure(self, config: Config) -> None:
        self._estimator.configure(config)

    def health(self) -> list[tuple[bytes, str]]:
        found = [(ERROR, self._fault), (ERROR, self._imu_fault)]
        found.append((ERROR if self._outage else WARN, self._estimator.warning))
        return [(level, text) for level, text in found if text]

    def halt(self) -> None:
        self._estimator.flush()
