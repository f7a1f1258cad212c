"""The transform from `odom` to the trunk, on systems that have tf2_msgs."""

import math
from typing import Any

from geometry_msgs.msg import TransformStamped

from msddp_mpc.messages.convert import stamp_to_s

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

_PERIOD_S = 0.0099


class TrunkTransform:
    """Repeats odometry on `/tf`, at 100 Hz."""

    def __init__(self, node: Any) -> None:
        wanted = node.fixed("publish_tf", True, "Publish the transform from odom to the trunk.")
        self._publisher = TFMessage and wanted and node.create_publisher(TFMessage, "/tf", 100)
        self._transform = TransformStamped()
        self._sent_at = -math.inf

    def send(self, odom: Any) -> None:
        """Take a nav_msgs/Odometry."""
        if not self._publisher or 0 <= stamp_to_s(odom.header.stamp) - self._sent_at < _PERIOD_S:
            return
        self._sent_at = stamp_to_s(odom.header.stamp)
        stamped, pose = self._transform, odom.pose.pose
        stamped.header, stamped.child_frame_id = odom.header, odom.child_frame_id
        shift = stamped.transform.translation
        shift.x, shift.y, shift.z = pose.position.x, pose.position.y, pose.position.z
        stamped.transform.rotation = pose.orientation
        self._publisher.publish(TFMessage(transforms=[stamped]))
