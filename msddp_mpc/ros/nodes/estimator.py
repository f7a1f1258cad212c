"""The `estimator` node: IMU and joints in, `odom` out."""

from typing import Any

from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from std_msgs.msg import String

from msddp_mpc.control import signals
from msddp_mpc.control.config import Config
from msddp_mpc.messages.convert import (
    WORLD_FRAME,
    read_command,
    write_body,
    write_stamp_ns,
)
from msddp_mpc.messages.journal import JournaledEstimator
from msddp_mpc.messages.raw import JointReader, raw_imu, raw_stamp_ns
from msddp_mpc.msg import JointCommand
from msddp_mpc.ros.nodes.base import ERROR, LATCHED, STREAM, BaseNode
from msddp_mpc.ros.nodes.inputs import Pairing
from msddp_mpc.ros.nodes.spinning import spin
from msddp_mpc.ros.nodes.transforms import TrunkTransform

_MAX_AGE_S = 0.05


class EstimatorNode(BaseNode):
    """Publishes one estimate for each joint sample, with that sample's stamp."""

    def __init__(self) -> None:
        super().__init__("estimator", ("estimator",))
        self._estimator = JournaledEstimator(self.robot, self.config, self.journal_writer())
        self._command: signals.JointCommand | None = None
        self._fault = self._imu_fault = ""
        self._fault_publisher = self.create_publisher(String, "sensor_fault", LATCHED)
        self._fault_publisher.publish(String())
        self._pairing = Pairing(self._step)
        self._odom = Odometry(child_frame_id=self.robot.base_link)
        self._odom.header.frame_id = WORLD_FRAME
        self._publisher = self.create_publisher(Odometry, "odom", STREAM)
        self._transform = TrunkTransform(self)
        self.listen(JointCommand, "joint_command", self._on_command)
        self.listen(Imu, "imu/data", self._on_imu, raw=True)
        self._read_joints = JointReader(self.robot.joint_names)
        self.listen_to_joints(self._on_joints)

    def _on_command(self, message: Any) -> None:
        self._command = read_command(message)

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
        contacts = None
        if self._command and abs(joints.time - self._command.time) <= _MAX_AGE_S:
            contacts = self._command.contacts
        body = self._estimator.step(imu, joints, contacts)
        self._fault = "" if body else "no estimate: the IMU or joint values cannot be right"
        if body:
            write_stamp_ns(self._odom.header.stamp, stamp)
            write_body(self._odom, body)
            self._publisher.publish(self._odom)
            self._transform.send(body)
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
