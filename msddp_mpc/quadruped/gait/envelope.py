"""Which velocities the robot can take together, by what it is doing and where."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.settings.gaits import Gait

Twist = tuple[float, float, float]  # vx, vy, yaw rate, in the heading frame

_PAST_TOP = 1.05  # so that it can still be steered at its top speed


class Envelope(NamedTuple):
    """An ellipsoid of twists. Each limit holds alone, and for a robot of Mini Cheetah's size."""

    cause: str
    forward_m_s: float
    backward_m_s: float
    sideways_m_s: float
    yaw_rate_rad_s: float
    centripetal_m_s2: float
    is_vx_apart: bool = False  # or else all parts shrink together, which keeps the path

    def demand(self, twist: Twist, scale: Scale) -> float:
        """The factor by which a twist is too large: at most 1 inside."""
        return max(self._demands(twist, scale))

    def fit(self, twist: Twist, scale: Scale) -> Twist:
        along, across = (max(demand, 1.0) for demand in self._demands(twist, scale))
        return twist[0] / along, twist[1] / across, twist[2] / across

    def _demands(self, twist: Twist, scale: Scale) -> tuple[float, float]:
        vx, vy, yaw_rate = twist[0] / scale.speed, twist[1] / scale.speed, twist[2] * scale.time
        along = max(vx / self.forward_m_s, -vx / self.backward_m_s)
        across = math.hypot(vy / self.sideways_m_s, yaw_rate / self.yaw_rate_rad_s)
        turning = math.hypot(vx, vy) * abs(yaw_rate) / self.centripetal_m_s2
        if self.is_vx_apart:
            return along, math.hypot(across, turning)
        half = (along**2 + across**2) / 2
        both = math.sqrt(half + math.hypot(half, turning))  # `turning` shrinks by the square
        return both, both


@lru_cache(maxsize=16)
def straddling(gait: Gait) -> float:
    """The share of a stride with a foot down on each side. Only then can a roll be stopped."""
    right, left = (
        ((np.arange(100)[:, None] / 100 + 0.005 - phases) % 1 < gait.duty).any(axis=1)
        for phases in np.reshape(list(vars(gait.phases).values()), (2, 2)).T
    )
    return float((right & left).mean())


@lru_cache(maxsize=16)
def of_gait(gait: Gait, scale: Scale) -> Envelope:
    """A leg's stroke and a foot's grip serve all the parts of a command at once."""
    top_m_s = max(_PAST_TOP * gait.max_speed_m_s * scale.top_speed / scale.speed, 0.1)
    steady = max(straddling(gait), 0.5)
    cause = "the legs, which cannot do all its parts at once"
    return Envelope(cause, top_m_s, min(top_m_s, 2.4), 1.25 * steady, 3.5, 4 * steady**2)


def of_jump(flight_s: float, gait: Gait, scale: Scale) -> Envelope:
    """Nothing steers in the air. So these bound how far it goes and turns there, in m and rad."""
    per_s = scale.time / max(flight_s, 0.3 * scale.time) * math.sqrt(max(straddling(gait), 0.7))
    # Legs that swing back in the air tip the nose up, as tucking them in already does.
    return Envelope("a jump", 0.85 * per_s, 0.15 * per_s, 0.09 * per_s, 0.15 * per_s, 0.6, True)


# On steps, only a foot that goes ahead is lifted in time, and sideways ones have no tread.
UNEVEN = Envelope("uneven ground", math.inf, 0.3, 0.25, 0.7, math.inf)
