"""TF: publishing where the robot and its links are, and finding a sensor's frame."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pinocchio
from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.messages.convert import write_stamp, write_xyz, write_xyzw
from msddp_mpc.quadruped.signals import WORLD_FRAME, BodyState
from msddp_mpc.ros.generator import foreign_messages

TFMessage = foreign_messages("tf2_msgs").TFMessage

_PERIOD_S = 0.0099
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_MOST_FRAMES = 10_000


class TrunkTransform:
    """Repeats odometry on `/tf`, at 100 Hz.

    The trunk may have a parent in the URDF, such as `base_footprint`. So the transform leads to the
    URDF's root, from where robot_state_publisher goes on.
    """

    def __init__(self, node: Any, has_odom: bool = True) -> None:
        self._node, robot = node, node.robot
        self._is_on = node.fixed(
            "publish_tf", True, "Publish the transform from odom to the robot."
        )
        child = node.fixed("tf_child_frame", "", "Where that leads. Empty: to the URDF's root.")
        poses = {robot.base_link: np.eye(4), robot.root_link: robot.root_pose}
        if (child := child or robot.root_link) not in poses:
            raise InputError(f"parameter tf_child_frame is {child!r}: one of {', '.join(poses)}")
        self._offset = pinocchio.SE3(np.array(poses[child]))
        self._publisher = self._is_on and has_odom and node.create_publisher(TFMessage, "/tf", 100)
        self._transform = TransformStamped(child_frame_id=child)
        self._transform.header.frame_id = WORLD_FRAME
        self._sent_at = -math.inf

    def send(self, body: BodyState) -> None:
        """Publish the transform for this state of the trunk, if one is due."""
        if not self._publisher or 0 <= body.time - self._sent_at < _PERIOD_S:
            return
        self._sent_at = body.time
        if self._publisher.get_subscription_count():
            place = np.concatenate((body.position_world, body.quaternion_xyzw))
            write_stamp(self._transform.header.stamp, body.time)
            _write_pose(self._transform, pinocchio.XYZQUATToSE3(place) * self._offset)
            self._publisher.publish(TFMessage(transforms=[self._transform]))

    def send_static(self, poses_on_trunk: Mapping[str, Array]) -> None:
        """Publish where these frames are, for a robot that has no robot_state_publisher."""
        top, trunk = self._transform.child_frame_id, self._node.robot.base_link
        transforms = []
        for name in sorted(poses_on_trunk.keys() - {top}):
            transforms.append(stamped := TransformStamped(child_frame_id=name))
            stamped.header.frame_id = top if name == trunk else trunk
            pose = pinocchio.SE3(np.array(poses_on_trunk[name]))
            _write_pose(stamped, self._offset.inverse() if name == trunk else pose)
        if self._is_on:
            publisher = self._node.create_publisher(TFMessage, "/tf_static", _STATIC)
            publisher.publish(TFMessage(transforms=transforms))


def _write_pose(stamped: Any, pose: Any) -> None:
    values = pinocchio.SE3ToXYZQUAT(pose)
    write_xyz(stamped.transform.translation, values[:3])
    write_xyzw(stamped.transform.rotation, values[3:])


class TransformListener:
    """Keeps each frame's newest transform. It listens only once asked, since `/tf` is busy."""

    def __init__(self, node: Any, is_known: Callable[[str], bool]) -> None:
        self._node, self._is_known = node, is_known
        self._parents: dict[str, tuple[str, Any]] = {}
        self._topics = [("/tf_static", _STATIC), ("/tf", qos_profile_sensor_data)]

    def look_up(self, frame: str) -> tuple[str, Array] | None:
        """The nearest frame that `is_known` and that TF joins to this one, and its pose there."""
        above = self._poses_above(frame)
        for known in filter(self._is_known, (*above, *self._parents)):
            theirs = self._poses_above(known)
            if common := next((name for name in theirs if name in above), None):
                return known, (theirs[common].inverse() * above[common]).homogeneous
        if self._topics:
            topic, qos = self._topics.pop(0)
            self._node.create_subscription(TFMessage, topic, self._on_transforms, qos)
        return None

    def _poses_above(self, frame: str) -> dict[str, Any]:
        """A frame's pose in itself and in each of its ancestors."""
        poses = {frame: (pose := pinocchio.SE3.Identity())}
        while frame in self._parents and self._parents[frame][0] not in poses:
            frame, transform = self._parents[frame]
            at, turn = transform.translation, transform.rotation
            rotation = pinocchio.Quaternion(turn.w, turn.x, turn.y, turn.z).normalized()
            poses[frame] = pose = pinocchio.SE3(rotation, np.array((at.x, at.y, at.z))) * pose
        return poses

    def _on_transforms(self, message: Any) -> None:
        for each in message.transforms if len(self._parents) < _MOST_FRAMES else ():
            child, parent = each.child_frame_id.lstrip("/"), each.header.frame_id.lstrip("/")
            self._parents[child] = parent, each.transform
