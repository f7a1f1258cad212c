"""The transform from `odom` to the robot, on systems that have tf2_msgs."""

import math
from typing import Any

import numpy as np
import pinocchio
from geometry_msgs.msg import TransformStamped

from msddp_mpc.errors import InputError
from msddp_mpc.messages.convert import write_stamp, write_xyz, write_xyzw
from msddp_mpc.messages.topics import WORLD_FRAME
from msddp_mpc.quadruped.signals import BodyState

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

_PERIOD_S = 0.0099


class TrunkTransform:
    """Repeats odometry on `/tf`, at 100 Hz.

    The trunk may have a parent in the URDF, such as `base_footprint`. So the transform leads to the
    URDF's root, from where robot_state_publisher goes on.
    """

    def __init__(self, node: Any) -> None:
        robot = node.robot
        wanted = node.fixed("publish_tf", True, "Publish the transform from odom to the robot.")
        child = node.fixed("tf_child_frame", "", "Where that leads. Empty: to the URDF's root.")
        poses = {robot.base_link: np.eye(4), robot.root_link: robot.root_pose}
        if (child := child or robot.root_link) not in poses:
            raise InputError(f"parameter tf_child_frame is {child!r}: one of {', '.join(poses)}")
        self._offset = pinocchio.SE3(np.array(poses[child]))
        self._publisher = TFMessage and wanted and node.create_publisher(TFMessage, "/tf", 100)
        self._transform = TransformStamped(child_frame_id=child)
        self._transform.header.frame_id = WORLD_FRAME
        self._sent_at = -math.inf

    def send(self, body: BodyState) -> None:
        """Publish the transform for this state of the trunk, if one is due."""
        if not self._publisher or 0 <= body.time - self._sent_at < _PERIOD_S:
            return
        self._sent_at, stamped = body.time, self._transform
        trunk = pinocchio.XYZQUATToSE3(np.concatenate((body.position_world, body.quaternion_xyzw)))
        pose = pinocchio.SE3ToXYZQUAT(trunk * self._offset)
        write_stamp(stamped.header.stamp, body.time)
        write_xyz(stamped.transform.translation, pose[:3])
        write_xyzw(stamped.transform.rotation, pose[3:])
        self._publisher.publish(TFMessage(transforms=[stamped]))
