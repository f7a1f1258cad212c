"""The MPC's terrain topics: point clouds in, and its height map out to RViz."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pinocchio
from sensor_msgs.msg import PointCloud2

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.messages.clouds import raw_cloud, write_cloud
from msddp_mpc.messages.topics import WORLD_FRAME
from msddp_mpc.quadruped.mpc.controller import Mpc
from msddp_mpc.quadruped.signals import BodyState, Joints, Recent
from msddp_mpc.quadruped.terrain.cloud import pose_of, thin
from msddp_mpc.ros.nodes.base import BaseNode

_FARTHEST_S = 0.1  # from a cloud's stamp to the nearest cycle's
_SHORTEST_PERIOD_S = 0.045  # a faster sensor's other clouds are dropped
_MAP_PERIOD_S = 0.199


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


class GroundTopics:
    """Reads clouds and publishes the map just after a policy is sent, so as not to delay one."""

    def __init__(self, node: BaseNode, mpc: Mpc) -> None:
        self._robot, self._mpc = node.robot, mpc
        self._input = node.listen(
            PointCloud2, "ground_points", self._on_cloud, raw=True, required=False, polled=True
        )
        self._map = CloudPublisher(node, "ground_map", WORLD_FRAME, ("x", "y", "z", "intensity"))
        self._samples: Recent[tuple[BodyState, Joints]] = Recent()
        self._time = self._seen_at = self._sent_at = -math.inf
        self._frames = {
            self._robot.root_link: self._robot.root_pose,
            self._robot.base_link: np.eye(4),
        }

    def after_cycle(self, body: BodyState, joints: Joints) -> None:
        self._time = body.time
        self._samples.add(body.time, (body, joints))
        if not 0 <= body.time - self._seen_at < _SHORTEST_PERIOD_S:
            self._input.poll()
        # In a cycle without a cloud, to spread the work.
        is_due = self._seen_at < body.time and not 0 <= body.time - self._sent_at < _MAP_PERIOD_S
        if is_due and self._seen_at > -math.inf and self._map.is_heard:
            self._sent_at = body.time
            self._map.send(body.time, self._mpc.ground_map())

    def _on_cloud(self, serialized: Any) -> None:
        time, frame, points = raw_cloud(serialized)
        frame, self._seen_at = frame.lstrip("/"), self._time
        if frame == WORLD_FRAME or not time:
            time = self._time
        body, joints = self._samples.nearest(time)
        if frame == WORLD_FRAME:
            to_trunk: Any = np.linalg.inv(pose_of(body))
        elif frame not in self._frames:
            raise InputError(
                f"its frame is {frame[:80]!r}: should be {self._robot.base_link} or {WORLD_FRAME}"
            )
        elif abs(time - body.time) > _FARTHEST_S:
            raise InputError(
                f"its stamp is {time - self._time:+.3g} s from odom's: they need one clock"
            )
        else:
            twist = np.concatenate([body.linear_velocity_body, body.angular_velocity_body])
            to_trunk = pinocchio.exp6(twist * (time - body.time)).homogeneous @ self._frames[frame]
        self._mpc.see_ground(thin(points, self._robot.leg_length, to_trunk), body, joints)
