"""Finds how late a depth sensor's clouds are, from how the ground seems to rock in them.

The ground stays still. So the true delay is the one at which the trunk's orientation takes all
the rocking out of the ground's normal.
"""

from dataclasses import dataclass, field

import numpy as np
import pinocchio

from msddp_mpc.basics import Array
from msddp_mpc.mpc.records import Record
from msddp_mpc.quadruped.signals import BodyState, Recent

_DELAYS_S = np.arange(0.0, 0.41, 0.02)
_HARMLESS_S = 0.07
_FLAT = 0.1  # the points' scatter off a plane, over their least spread along it
_CLOUDS = 15  # that the rocking is averaged over
_LEAST_RAD = 0.001  # of rocking, beyond the sensors' noise
_EXPLAINED = 0.35  # the most of its square that a delay may leave


@dataclass
class LatencyState(Record):
    orientations: Recent[Array] = field(default_factory=Recent)
    normals: Array | None = None  # of the last cloud, in the world, for each delay
    rocking: Array = field(default_factory=lambda: np.zeros(len(_DELAYS_S)))  # rad^2, for each
    clouds: int = 0
    late_s: float = 0.0


class CloudLatency:
    def __init__(self) -> None:
        self.state = LatencyState()

    def add_state(self, body: BodyState) -> None:
        self.state.orientations.add(body.time, body.quaternion_xyzw)
        self.state.orientations.forget_before(body.time - _DELAYS_S[-1])

    def add_cloud(self, points_body: Array, time: float) -> None:
        state = self.state
        spreads, axes = np.linalg.eigh(np.cov(points_body.T))
        if not (state.orientations.samples and spreads[0] < _FLAT**2 * spreads[1]):
            state.normals = None
            return
        normal = axes[:, 0] * np.sign(axes[2, 0])
        then = (state.orientations.nearest(time - delay_s) for delay_s in _DELAYS_S.tolist())
        before = state.normals
        state.normals = np.array([pinocchio.Quaternion(q) * normal for q in then])
        if before is not None:
            state.clouds += 1
            state.rocking += (np.square(state.normals - before).sum(1) - state.rocking) / _CLOUDS
            best, on_time = state.rocking.argmin(), state.rocking[_DELAYS_S < _HARMLESS_S].min()
            is_clear = state.rocking[best] + _LEAST_RAD**2 < _EXPLAINED * on_time
            state.late_s = _DELAYS_S.item(best) * bool(is_clear and state.clouds > _CLOUDS)
