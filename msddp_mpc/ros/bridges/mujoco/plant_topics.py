"""The topics that a simulated robot publishes."""

from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String

from msddp_mpc.messages.convert import write_stamp
from msddp_mpc.messages.raw import BodyWriter
from msddp_mpc.quadruped import signals
from msddp_mpc.ros.bridges.topics import SensorTopics
from msddp_mpc.ros.nodes.base import LATCHED, BaseNode
from msddp_mpc.ros.nodes.channels import STREAM, Output
from msddp_mpc.ros.nodes.ground import CloudPublisher
from msddp_mpc.ros.nodes.transforms import TrunkTransform
from msddp_mpc.sim.sensors.depth import RangeFinder

_TRUTH_EVERY = 2  # ticks
_CLOCK_EVERY = 10  # ticks; only RViz and logs need it


class PlantTopics(SensorTopics):
    """Sensors, description, ground truth and clock; also `odom`, where no estimator runs."""

    def __init__(self, node: BaseNode, finders: list[RangeFinder]) -> None:
        super().__init__(node)
        self._write_body, self._time = BodyWriter(node.robot.base_link), Clock()
        self._truth = node.create_publisher(Odometry, "ground_truth/odom", STREAM)
        self._clock = node.create_publisher(Clock, "/clock", STREAM)
        self.gives_odom = node.config.estimator.source == "odom"
        if self.gives_odom:
            self._odom = Output(node, Odometry, "odom", self._write_body)
        self._transform = TrunkTransform(node, self.gives_odom)
        self._transform.send_static(
            node.robot.links_on_trunk() | {f.frame: f.pose for f in finders}
        )
        description = node.create_publisher(String, "robot_description", LATCHED)
        description.publish(String(data=node.robot.urdf))
        self._clouds = [(f, CloudPublisher(node, "ground_points", f.frame, "xyz")) for f in finders]

    def send_clouds(self) -> None:
        for finder, publisher in self._clouds:
            if (points := finder.look()) is not None:
                publisher.send(finder.stamp, points)

    def send_odom(self, body: signals.BodyState) -> None:
        """Publish the simulated odometry that stands in for a user's own."""
        stamp_ns = round(body.time * 1e9)
        body.time = stamp_ns / 10**9
        self._odom.send(stamp_ns, body)
        self._transform.send(body)

    def send_truth(self, truth: signals.BodyState) -> None:
        """Publish the ground truth and the clock, if they are due in this tick."""
        tick = round(truth.time / signals.TICK_S)
        if tick % _TRUTH_EVERY == 0:
            self._truth.publish(self._write_body(round(truth.time * 1e9), truth))
        if tick % _CLOCK_EVERY == 0:
            write_stamp(self._time.clock, truth.time)
            self._clock.publish(self._time)
