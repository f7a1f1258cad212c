"""A bridge's side of the controller's topics: sensors out, commands in."""

from sensor_msgs.msg import Imu, JointState

from msddp_mpc.messages.raw import CommandReader, ImuWriter, JointWriter
from msddp_mpc.msg import JointCommand, MotorCommand
from msddp_mpc.quadruped import signals
from msddp_mpc.ros.nodes.base import BaseNode
from msddp_mpc.ros.nodes.channels import BUS, Output, Reader
from msddp_mpc.ros.nodes.inputs import Input


def listen_to_commands(node: BaseNode, callback: Reader) -> Input:
    """Subscribe to `motor_command` with `low_level.motor_loop`, or else to `joint_command`."""
    has_loop = node.config.low_level.motor_loop
    kind, topic = (MotorCommand, "motor_command") if has_loop else (JointCommand, "joint_command")
    return node.listen(kind, topic, callback, read=CommandReader(node.robot.joint_names, has_loop))


class SensorTopics:
    """Publishes `imu/data` and `joint_states`."""

    def __init__(self, node: BaseNode) -> None:
        self._node, self._frame = node, node.robot.imu_link
        self._imu = Output(node, Imu, "imu/data", ImuWriter(self._frame))
        self._joints = Output(node, JointState, "joint_states", JointWriter(node.robot.joint_names))

    def send(self, stamp_ns: int, imu: signals.Imu, joints: signals.Joints) -> None:
        """Publish one tick's sample, first giving it the stamp and frame that its messages have."""
        self._node.stamp_s = imu.time = joints.time = stamp_ns / 10**9
        imu.frame = self._frame
        with BUS:
            self._imu.send(stamp_ns, imu)
            self._joints.send(stamp_ns, joints)
