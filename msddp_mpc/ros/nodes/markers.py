"""The MPC's plan, for RViz."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.messages.convert import write_stamp
from msddp_mpc.quadruped.mpc.plan import Plan
from msddp_mpc.quadruped.signals import WORLD_FRAME
from msddp_mpc.ros.nodes.base import BaseNode

_PERIOD_S = 0.0999
_PATH_EVERY = 3  # knots


class PlanMarkers:
    """Publishes `plan` ten times a second while somebody listens: path, footholds and forces."""

    def __init__(self, node: BaseNode, plan: Callable[[], Plan | None]) -> None:
        self._publisher = node.create_publisher(MarkerArray, "plan", 1)
        self._plan, self._robot = plan, node.robot
        self._sent_at = -math.inf

    def send(self, time_s: float) -> None:
        """Call this after each cycle, with its policy's stamp."""
        if 0 <= time_s - self._sent_at < _PERIOD_S or not self._publisher.get_subscription_count():
            return
        self._sent_at, size_m = time_s, self._robot.leg_length
        if (plan := self._plan()) is None:
            return
        feet, contacts = plan.feet_world, plan.contacts
        footholds = feet[1:][contacts[1:] > contacts[:-1]]
        # The robot's weight is drawn as long as a leg.
        arrows = plan.forces_world[0] * size_m / (self._robot.mass * GRAVITY)
        forces = np.stack([feet[0], feet[0] + arrows], axis=1)[contacts[0]].reshape(-1, 3)
        path = plan.position_world[np.r_[: len(feet) - 1 : _PATH_EVERY, -1]]
        markers = [
            _marker("path", Marker.LINE_STRIP, path, size_m / 40, (0.1, 0.5, 1.0)),
            _marker("footholds", Marker.SPHERE_LIST, footholds, size_m / 10, (1.0, 0.7, 0.1)),
            _marker("forces", Marker.LINE_LIST, forces, size_m / 40, (1.0, 0.2, 0.2)),
        ]
        for marker in markers:
            marker.header.frame_id = WORLD_FRAME
            write_stamp(marker.header.stamp, time_s)
        self._publisher.publish(MarkerArray(markers=markers))


def _marker(name: str, kind: int, points: Array, size_m: float, rgb: tuple[float, ...]) -> Any:
    width_m = float(size_m)
    depth_m = width_m if kind == Marker.SPHERE_LIST else 0.0
    return Marker(
        ns=name,
        type=kind,
        action=Marker.ADD if len(points) else Marker.DELETE,
        scale=Vector3(x=width_m, y=depth_m, z=depth_m),
        color=ColorRGBA(r=rgb[0], g=rgb[1], b=rgb[2], a=1.0),
        points=[Point(x=x, y=y, z=z) for x, y, z in points.tolist()],
    )
