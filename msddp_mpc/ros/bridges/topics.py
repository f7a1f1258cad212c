"""A bridge's side of the controller's topics: sensors out, commands in."""

from collections.abc import Callable

from sensor_msgs.msg import Imu, JointState

from msddp_mpc.control import signals
from msddp_mpc.messages.raw import ImuWriter, JointWriter
from msddp_mpc.msg import JointCommand, MotorCommand
from msddp_mpc.ros.nodes.base import BaseNode
from msddp_mpc.ros.nodes.channels import BUS, Output
from msddp_mpc.ros.nodes.inputs import Input


def listen_to_commands(node: BaseNode, callback: Callable[[bytes], None]) -> Input:
    """Serialized, from `motor_command` with `low_level.motor_loop`, or else `joint_command`."""
    if node.config.low_level.motor_loop:
        return node.listen(MotorCommand, "motor_command", callback, raw=True)
    return node.listen(JointCommand, "joint_command", callback, raw=True)


class SensorTopics:
    """`imu/data` and `joint_states`."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._imu, self._write_imu = Output(node, Imu, "imu/data"), ImuWriter(node.robot.imu_link)
        self._joints = Output(node, JointState, "joint_states")
        self._write_joints = JointWriter(node.robot.joint_names)

    def send(self, stamp_ns: int, imu: signals.Imu, joints: signals.Joints) -> None:
        """Publish one tick's sample."""
        self._node.last_stamped = serialized = self._write_joints(stamp_ns, joints)
        with BUS:
            self._imu.send(self._write_imu(stamp_ns, imu))
            self._joints.send(serialized)
