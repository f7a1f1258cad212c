"""The `estimator` node: IMU and joints in, `odom` out."""

import math
from typing import Any

from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from std_msgs.msg import String

from msddp_mpc.basics import Array
from msddp_mpc.control import signals
from msddp_mpc.control.config import Config
from msddp_mpc.messages.journal import JournaledEstimator
from msddp_mpc.messages.raw import (
    BodyWriter,
    CommandReader,
    JointReader,
    raw_imu,
    raw_stamp_ns,
    raw_stamp_s,
)
from msddp_mpc.msg import JointCommand
from msddp_mpc.ros.nodes.base import ERROR, LATCHED, BaseNode
from msddp_mpc.ros.nodes.channels import BUS, Output
from msddp_mpc.ros.nodes.inputs import Pairing
from msddp_mpc.ros.nodes.spinning import spin
from msddp_mpc.ros.nodes.transforms import TrunkTransform

_MAX_AGE_S = 0.05


class EstimatorNode(BaseNode):
    """Publishes one estimate for each joint sample, with that sample's stamp."""

    def __init__(self) -> None:
        super().__init__("estimator", ("estimator",))
        self._estimator = JournaledEstimator(self.robot, self.config, self.journal_writer())
        self._read_command = CommandReader()
        self._contacts: Array | None = None
        self._contacts_s = -math.inf
        self._fault = self._imu_fault = ""
        self._fault_publisher = self.create_publisher(String, "sensor_fault", LATCHED)
        self._fault_publisher.publish(String())
        self._pairing = Pairing(self._step)
        self._write_odom = BodyWriter(self.robot.base_link)
        self._odom = Output(self, Odometry, "odom")
        self._transform = TrunkTransform(self)
        self.listen(JointCommand, "joint_command", self._on_command, raw=True)
        self.listen(Imu, "imu/data", self._on_imu, raw=True)
        self._read_joints = JointReader(self.robot.joint_names)
        self.listen_to_joints(self._on_joints)

    def _on_command(self, serialized: bytes) -> None:
        self._contacts = self._read_command(serialized)[12:]
        self._contacts_s = raw_stamp_s(serialized)

    def _on_imu(self, serialized: bytes) -> None:
        imu = raw_imu(serialized)
        self._pairing.partner(imu.time, imu)

    def _on_joints(self, serialized: bytes) -> None:
        joints = self._read_joints(serialized)
        self._pairing.lead(joints.time, (raw_stamp_ns(serialized), joints))

    def _step(self, sample: tuple[Any, signals.Joints], imu: signals.Imu | None) -> None:
        stamp, joints = sample
        # An old IMU sample must not pass for a new estimate.
        if imu is None or abs(joints.time - imu.time) > _MAX_AGE_S:
            self._fault = "no estimate: no IMU sample is stamped near the joints'" if imu else ""
            return
        contacts = self._contacts if abs(joints.time - self._contacts_s) <= _MAX_AGE_S else None
        body = self._estimator.step(imu, joints, contacts)
        self._fault = "" if body else "no estimate: the IMU or joint values cannot be right"
        if body:
            self._odom.send(self._write_odom(stamp, body))
            BUS.later(self._transform.send, body)
            self.steps += 1
        if self._estimator.fault != self._imu_fault:
            self._imu_fault = self._estimator.fault
            self._fault_publisher.publish(String(data=self._imu_fault))
        self._estimator.tend()

    def configure(self, config: Config) -> None:
        self._estimator.configure(config)

    def health(self) -> list[tuple[bytes, str]]:
        return [(ERROR, fault) for fault in (self._fault, self._imu_fault) if fault]

    def halt(self) -> None:
        self._estimator.flush()


if __name__ == "__main__":
    raise SystemExit(spin([EstimatorNode]))
