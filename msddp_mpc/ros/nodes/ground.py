"""The MPC's terrain topics: point clouds in, and its height map out to RViz."""

import math
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.messages.cdr import Cursor, raw_stamp_ns
from msddp_mpc.messages.clouds import raw_cloud, write_cloud
from msddp_mpc.quadruped.mpc.controller import Mpc
from msddp_mpc.quadruped.signals import WORLD_FRAME, BodyState, Joints
from msddp_mpc.quadruped.terrain.cloud_input import CloudInput
from msddp_mpc.ros.internals import Parking, take_messages
from msddp_mpc.ros.nodes.base import STEADY, BaseNode
from msddp_mpc.ros.nodes.transforms import TransformListener

_SHORTEST_PERIOD_S = 0.045  # a faster sensor's other clouds are dropped
_MAP_PERIOD_S = 0.199
_QUEUED, _MOST_SENSORS = 4, 16
_CHECK_S, _SPARSE_S = 0.5, 2.0
_FEWEST_HZ = 3.0
_TF_S, _TOLD_S, _FORGOTTEN_S = 1.0, 1.5, 30.0
_TWIN_S = 0.3


class CloudPublisher:
    """Publishes rows of numbers as points with these fields."""

    def __init__(self, node: BaseNode, topic: str, frame: str, fields: Sequence[str]) -> None:
        self._publisher = node.create_publisher(PointCloud2, topic, 1)
        self._frame, self._fields = frame, fields

    @property
    def is_heard(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def send(self, time_s: float, points: Array) -> None:
        self._publisher.publish(write_cloud(time_s, self._frame, self._fields, points))


class CloudTopic:
    """Hears any publisher by best effort. But that loses a large cloud with any of its fragments,
    so a reliable publisher is also heard reliably."""

    def __init__(self, node: BaseNode, topic: str, take: Any) -> None:
        self._node, self._topic, self._take = node, topic, take
        how = {"raw": True, "required": False, "polled": True, "depth": _QUEUED}
        self._input = node.listen(PointCloud2, topic, take, **how)
        self.name = self._input.subscription.topic_name
        self._reliable: Parking | None = None
        self._counted_from_s, self.count, self._lack = math.inf, 0, ""
        self._refusal, self._refused_from_s, self._refused_at_s = "", 0.0, -math.inf
        node.create_timer(_CHECK_S, self._check, clock=STEADY)

    @property
    def warning(self) -> str:
        """A refusal counts once it has lasted, since TF takes a moment to come."""
        is_lasting = self._refused_at_s - self._refused_from_s > _TF_S
        if is_lasting and time.monotonic() < self._refused_at_s + _TOLD_S:
            return f"{self.name} is ignored: {self._refusal}"
        return self._lack

    def refuse(self, reason: str) -> None:
        if (now_s := time.monotonic()) > self._refused_at_s + _FORGOTTEN_S:
            self._refused_from_s = now_s
        self._refusal, self._refused_at_s = reason, now_s

    def poll(self) -> None:
        self._input.poll()
        for serialized, _ in take_messages(self._reliable.subscription) if self._reliable else ():
            self._take(serialized)

    def close(self) -> None:
        if self._reliable:
            self._reliable.park(False)

    def _check(self) -> None:
        node, now_s = self._node, self._node.stamp_s
        offers = [
            each.qos_profile.reliability for each in node.get_publishers_info_by_topic(self.name)
        ]
        if ReliabilityPolicy.RELIABLE in offers and not self._reliable:
            qos = QoSProfile(depth=_QUEUED, reliability=ReliabilityPolicy.RELIABLE)
            subscription = node.create_subscription(
                PointCloud2, self._topic, lambda _: None, qos, raw=True
            )
            self._reliable = Parking(node, subscription)
            self._reliable.park()
        if not offers or now_s < self._counted_from_s:
            self._counted_from_s, self.count, self._lack = now_s if offers else math.inf, 0, ""
        elif (span_s := now_s - self._counted_from_s) > _SPARSE_S:
            rate_hz, self._counted_from_s, self.count = self.count / span_s, now_s, 0
            self._lack = (rate_hz < _FEWEST_HZ) * (
                f"{self.name} has a publisher, but {rate_hz:.1f} clouds a second arrive. If they "
                "are large, publish them reliably, or with fewer points"
            )


class GroundTopics:
    """Reads a cloud or publishes the map just after a policy is sent, so as not to delay one."""

    def __init__(self, node: BaseNode, mpc: Mpc) -> None:
        self._mpc, self._clouds = mpc, CloudInput(node.robot)
        names = node.fixed("ground_topics", ["ground_points"], "Each sensor's PointCloud2 topic.")
        self._topics: dict[str, CloudTopic] = {}
        for name in names:
            self._topics[name] = CloudTopic(node, name, partial(self._on_cloud, name))
        self._transforms = TransformListener(node, self._clouds.knows)
        self._map = CloudPublisher(node, "ground_map", WORLD_FRAME, ("x", "y", "z", "intensity"))
        # By topic and frame: the newest cloud; and the last one's stamp, and when it was taken.
        self._waiting: dict[tuple[str, str], bytes] = {}
        self._taken: dict[tuple[str, str], tuple[int, float]] = {}
        self._time = self._sent_at = -math.inf

    @property
    def warnings(self) -> list[str]:
        return [topic.warning for topic in self._topics.values()]

    def close(self) -> None:
        for topic in self._topics.values():
            topic.close()

    def after_cycle(self, body: BodyState, joints: Joints) -> None:
        self._time = body.time
        self._clouds.add(body, joints)
        for topic in self._topics.values():
            topic.poll()
        if self._waiting:
            sensor = next(iter(self._waiting))
            self._map_cloud(self._topics[sensor[0]], self._waiting.pop(sensor))
        elif (
            self._taken
            and not 0 <= body.time - self._sent_at < _MAP_PERIOD_S
            and self._map.is_heard
        ):
            self._sent_at = body.time
            self._map.send(body.time, self._mpc.ground_map())

    def _on_cloud(self, topic: str, serialized: bytes) -> None:
        try:
            sensor = topic, Cursor(serialized).text()
        except InputError:
            return
        stamp_ns, (last_ns, last_s) = raw_stamp_ns(serialized), self._taken.get(sensor, (0, -1e99))
        # A reliable publisher's cloud may come by both subscriptions.
        is_twin = stamp_ns == last_ns != 0 and self._time - last_s < _TWIN_S
        if is_twin or 0 <= self._time - last_s < _SHORTEST_PERIOD_S:
            return
        if len(self._taken) >= _MOST_SENSORS:
            self._taken.clear()
        self._topics[topic].count += 1
        self._waiting[sensor], self._taken[sensor] = serialized, (stamp_ns, self._time)

    def _map_cloud(self, topic: CloudTopic, serialized: bytes) -> None:
        try:
            stamp_s, frame, points = raw_cloud(serialized)
            look_up = self._transforms.look_up
            placed = self._clouds.place(points, stamp_s or None, frame.lstrip("/"), look_up)
            self._mpc.see_ground(*placed)
        except InputError as error:
            topic.refuse(str(error))
