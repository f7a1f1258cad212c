"""The topics that a simulated robot publishes."""

from typing import Any

from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState

from msddp_mpc.control import signals
from msddp_mpc.messages import convert
from msddp_mpc.ros.nodes.base import STREAM, BaseNode
from msddp_mpc.ros.nodes.transforms import TrunkTransform

_TRUTH_EVERY = 2  # ticks
_CLOCK_EVERY = 10  # ticks; only RViz and logs need it, and each message wakes every node


class PlantTopics:
    """Sensors, ground truth and the clock; also `odom`, where no estimator runs."""

    def __init__(self, node: BaseNode) -> None:
        robot = node.robot
        self._imu = Imu()
        self._joints = JointState(name=list(robot.joint_names))
        self._odom = Odometry(child_frame_id=robot.base_link)
        self._clock = Clock()
        self._imu.header.frame_id = robot.imu_link
        self._truth = Odometry(child_frame_id=robot.base_link)
        self._odom.header.frame_id = self._truth.header.frame_id = convert.WORLD_FRAME
        for message in (self._imu, self._joints, self._truth):
            message.header.stamp = self._clock.clock

        def sender(message: Any, topic: str) -> Any:
            publisher = node.create_publisher(type(message), topic, STREAM)
            return lambda: publisher.publish(message)

        self._send_imu = sender(self._imu, "imu/data")
        self._send_joints = sender(self._joints, "joint_states")
        self._send_truth = sender(self._truth, "ground_truth/odom")
        self._send_clock = sender(self._clock, "/clock")
        self.gives_odom = node.config.estimator.source == "odom"
        if self.gives_odom:
            self._send_odom = sender(self._odom, "odom")
            self._transform = TrunkTransform(node)

    def send(self, imu: signals.Imu, joints: signals.Joints) -> None:
        """Publish one tick's sensors."""
        convert.write_stamp(self._clock.clock, joints.time)
        convert.write_imu(self._imu, imu)
        convert.write_joints(self._joints, joints)
        self._send_imu()
        self._send_joints()

    def send_odom(self, body: signals.BodyState) -> None:
        """Publish what stands for the user's own odometry."""
        convert.write_stamp(self._odom.header.stamp, body.time)
        convert.write_body(self._odom, body)
        self._send_odom()
        self._transform.send(body)

    def send_truth(self, truth: signals.BodyState) -> None:
        """Publish the rest of a tick, for which the estimator does not wait."""
        tick = round(truth.time / signals.TICK_S)
        convert.write_stamp(self._clock.clock, truth.time)
        if tick % _TRUTH_EVERY == 0:
            convert.write_body(self._truth, truth)
            self._send_truth()
        if tick % _CLOCK_EVERY == 0:
            self._send_clock()
