"""Which velocities the robot can take together, by what it is doing and where."""

import math
from typing import NamedTuple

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
    keeps_vx: bool = False  # or else all parts shrink together, which keeps the path

    def demand(self, twist: Twist, scale: Scale) -> float:
        """The factor by which a twist is too large: at most 1 inside."""
        vx, vy, yaw_rate = twist[0] / scale.speed, twist[1] / scale.speed, twist[2] * scale.time
        along = 0 if self.keeps_vx else max(vx / self.forward_m_s, -vx / self.backward_m_s)
        linear = math.hypot(along, vy / self.sideways_m_s, yaw_rate / self.yaw_rate_rad_s)
        turning = math.hypot(vx, vy) * abs(yaw_rate) / self.centripetal_m_s2
        if self.keeps_vx:
            return math.hypot(linear, turning)
        return math.sqrt(linear**2 / 2 + math.hypot(linear**2 / 2, turning))  # turning is quadratic

    def fit(self, twist: Twist, scale: Scale) -> Twist:
        (vx, vy, yaw_rate), demand = twist, max(self.demand(twist, scale), 1.0)
        return vx if self.keeps_vx else vx / demand, vy / demand, yaw_rate / demand


def of_gait(gait: Gait, scale: Scale) -> Envelope:
    """A leg's stroke and a foot's grip serve all the parts of a command at once."""
    top_m_s = max(_PAST_TOP * gait.max_speed_m_s * scale.top_speed / scale.speed, 0.1)
    grounded = min(gait.duty / 0.5, 1.0)
    cause = "the legs, which cannot do all its parts at once"
    return Envelope(cause, top_m_s, min(top_m_s, 2.4), 1.25 * grounded, 3.5, 4 * grounded**2)


_ANY = math.inf
# On steps, only a foot that goes ahead is lifted in time, and sideways ones have no tread.
UNEVEN = Envelope("uneven ground", _ANY, 0.3, 0.25, 0.7, _ANY)
# Nothing steers in the air.
JUMP = Envelope("a jump", _ANY, _ANY, 0.3, 0.6, 0.6, keeps_vx=True)
