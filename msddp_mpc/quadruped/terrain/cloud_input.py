"""Places a driver's cloud, with a frame and a clock of its own, on the trunk as it was then."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pinocchio
from numpy.typing import NDArray

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.quadruped.signals import WORLD_FRAME, BodyState, Joints, Recent
from msddp_mpc.quadruped.terrain.cloud import Millimetres, pose_of, thin
from msddp_mpc.robot import Robot

_EARLIEST_S, _LATEST_S = -0.1, 0.5  # the age of a cloud that is stamped by our clock
_OLDEST_MAP_S = 10.0  # the same for one in the world's frame
_CLOCK_DRIFT = 0.002  # by which a sensor's clock may be slow
_MOST_SENSORS = 32
# From a frame's name to the name of one that it is fixed in, and its pose there; or None.
Lookup = Callable[[str], tuple[str, Array] | None]


class CloudInput:
    """Keeps the last states, and each sensor's clock. A sensor is known by its frame."""

    def __init__(self, robot: Robot) -> None:
        self._leg_m, self._trunks = robot.leg_length, ("", robot.base_link, robot.root_link)
        self.frames = robot.links_on_trunk()  # each one's pose on the trunk
        self._samples: Recent[tuple[BodyState, Joints]] = Recent()
        self._clocks: dict[str, tuple[float, float]] = {}  # our time less its own, and as of when

    def add(self, body: BodyState, joints: Joints) -> None:
        """Take a state: one for each cycle is enough."""
        self._samples.add(body.time, (body, joints))
        self._samples.forget_before(body.time - _LATEST_S)

    def knows(self, frame: str) -> bool:
        return frame == WORLD_FRAME or self.pose_on_trunk(frame) is not None

    def check(self, frame: str) -> None:
        """Raise InputError for a frame that only TF could know."""
        if not self.knows(frame):
            raise InputError(f"points: {self._unknown(frame, False)}")

    def place(
        self, points: NDArray[Any], stamp: float | None, frame: str, look_up: Lookup | None = None
    ) -> tuple[Millimetres, BodyState, Joints]:
        """The arguments of `Mpc.see_ground`. Call `add` first. Raises InputError."""
        now = self._samples.samples[-1][0]
        to_trunk = self.pose_on_trunk(frame)
        if to_trunk is None:
            found = look_up(frame) if look_up and frame != WORLD_FRAME else None
            parent, pose = found or (frame, np.eye(4))
            if parent == WORLD_FRAME:
                return self._from_world(points, stamp, pose)
            if (parent_pose := self.pose_on_trunk(parent)) is None:
                raise InputError(self._unknown(frame, bool(look_up)))
            to_trunk = parent_pose @ pose
        time = now if stamp is None else self._our_time(frame, stamp, now)
        body, joints = self._samples.nearest(time)
        twist = np.concatenate([body.linear_velocity_body, body.angular_velocity_body])
        ahead_s = min(max(time - body.time, _EARLIEST_S), -_EARLIEST_S)
        to_trunk = pinocchio.exp6(twist * ahead_s).homogeneous @ to_trunk
        return thin(points, self._leg_m, to_trunk, frame not in self._trunks), body, joints

    def pose_on_trunk(self, frame: str) -> Array | None:
        """Also of a link whose name has a TF prefix."""
        return self.frames.get(frame, self.frames.get(frame.rpartition("/")[2] or self._trunks[1]))

    def _from_world(
        self, points: NDArray[Any], stamp: float | None, to_world: Array
    ) -> tuple[Millimetres, BodyState, Joints]:
        now, (body, joints) = self._samples.samples[-1]
        if stamp is not None and abs(stamp - now) > _OLDEST_MAP_S:
            raise InputError(
                f"its frame is {WORLD_FRAME}, but its stamp is {stamp - now:+.3g} s from ours, so "
                f"that is another's {WORLD_FRAME}: send the points in the sensor's frame"
            )
        return thin(points, self._leg_m, np.linalg.inv(pose_of(body)) @ to_world), body, joints

    def _our_time(self, frame: str, stamp: float, now: float) -> float:
        """On a clock of its own, the cloud that has come soonest is taken to have been on time."""
        age_s = now - stamp
        if _EARLIEST_S <= age_s <= _LATEST_S:
            return stamp
        offset_s, then = self._clocks.pop(frame, (math.inf, now))
        offset_s += _CLOCK_DRIFT * abs(now - then)
        if not 0 <= age_s - offset_s <= _LATEST_S:
            offset_s = age_s
        if len(self._clocks) < _MOST_SENSORS:
            self._clocks[frame] = offset_s, now
        return stamp + offset_s

    def _unknown(self, frame: str, has_tf: bool) -> str:
        names = ", ".join(sorted(self.frames)[:12]) + ", ..." * (len(self.frames) > 12)
        in_tf = f", or a frame that TF joins to one of those or to {WORLD_FRAME}" * has_tf
        return (
            f"its frame is {frame[:80]!r}: should be {WORLD_FRAME}, or a link that the URDF fixes "
            f"to the trunk ({names}){in_tf}"
        )
