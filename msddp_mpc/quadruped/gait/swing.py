"""A swinging foot's path: from where it lifted to the planned foothold, over an arch."""

import casadi as ca
import numpy as np

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.legs import swing_travel
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.signals import TICK_S

SWING = sym.Layout(takeoff=1, touchdown=1, foothold_world=3, clearance=1)

STEP_OVER_M = 0.23  # how high a foot is lifted over an edge of unknown height
_DEPTH_M = 0.003  # aim this far into the ground, to be sure of meeting it
# The slopes of the arch's ends, relative to a parabola's. A hard landing sinks into soft ground.
_LIFTING_STEEPNESS, _LANDING_STEEPNESS = 0.6, 0.35
_UNHURRIED_S = (0.23, 0.25)  # a longer swing has time to begin and end with no jerk
_SOFT_LIFTING, _SOFT_RAMP = 0.1, 0.36
_FOOTHOLD_FILTER_S = 0.015
_FOOTHOLD_FREEZE_S = 0.03
_LONGEST_STEP_S = 0.27
_ARCHED_M, SQUARE_M = 0.085, 0.105  # clearances between which an arched path turns square
_EARLY = 0.2  # of the swing; until then a change of foothold hardly moves the foot
_LEVEL = 0.1  # the share of a square swing that is spent at its top
_UPRIGHT = 0.35  # the share of its rise and of its fall that is vertical


class Swing:
    """The one of a leg's two swings that is under way at `now`, or else comes next."""

    def __init__(self, scale: Scale, swings: ca.SX, now: ca.SX) -> None:
        first, second = ca.vertsplit(swings, SWING.size)
        plan = SWING.split(ca.if_else(now < SWING.split(first).touchdown, first, second))
        self._scale, self._plan, self.left_s = scale, plan, plan.touchdown - now
        self._duration_s = ca.fmax(plan.touchdown - plan.takeoff, TICK_S)
        self.progress = sym.clip((now - plan.takeoff) / self._duration_s, 0, 1)
        high = (plan.clearance / scale.length - _ARCHED_M) / (SQUARE_M - _ARCHED_M)
        self.squareness = sym.clip(high, 0, 1)
        self.touchdown, self.foothold_world = plan.touchdown, plan.foothold_world
        self.is_jump = (self._duration_s > _LONGEST_STEP_S * scale.time) * (high > 0)
        spare = (self._duration_s / scale.time - _UNHURRIED_S[0]) / np.ptp(_UNHURRIED_S)
        self._softness = (1 - self.is_jump) * sym.clip(spare, 0, 1)
        self.is_gentle = (self._softness == 1) * (high <= 0)
        self.under_way = (plan.takeoff <= now) * (now < plan.touchdown)

    def foothold(self, old: ca.SX, elapsed_s: ca.SX) -> ca.SX:
        """The foothold to aim at: it follows the plan's smoothly, and freezes before landing."""
        part = (self.left_s >= _FOOTHOLD_FREEZE_S) * sym.lag(elapsed_s, _FOOTHOLD_FILTER_S)
        return old + ca.if_else(self.progress < _EARLY, 1, part) * (self._plan.foothold_world - old)

    def path(self, liftoff: ca.SX, foothold: ca.SX, steps_over: ca.SX) -> list[ca.SX]:
        """Position, velocity and acceleration now, in the world frame.

        If it `steps_over`, a high swing rises before it travels, and comes down after.
        """
        s, duration_s, length = ca.SX.sym("s"), self._duration_s, self._scale.length
        end, arch = foothold - _DEPTH_M * length * sym.UP, 4 * s * (1 - s)
        travel = swing_travel(s, duration_s / self._scale.time)
        position = liftoff + (travel + self._softness * (_soft_travel(s) - travel)) * (
            end - liftoff
        )
        steep = _LIFTING_STEEPNESS + (_LANDING_STEEPNESS - _LIFTING_STEEPNESS) * s
        steep += self._softness * (_SOFT_LIFTING * (1 - s) - steep)
        position += self._plan.clearance * arch * (steep + (1 - steep) * arch) * sym.UP
        position += steps_over * self.squareness * (self._square(s, liftoff, end) - position)
        velocity = ca.jacobian(position, s) / duration_s
        acceleration = ca.jacobian(velocity, s) / duration_s
        return ca.substitute([position, velocity, acceleration], [s], [self.progress])

    def _square(self, s: ca.SX, start: ca.SX, end: ca.SX) -> ca.SX:
        """The position at progress `s` on a path that rises, travels and then comes down."""
        top = (start[2] + end[2]) / 2 + self._plan.clearance
        top = ca.fmax(top, ca.fmax(start[2], end[2]) + _DEPTH_M)
        # The rise and the fall share the time so that both take the same acceleration.
        up, down = (ca.sqrt(top - point[2]) for point in (start, end))
        rising, falling = ((1 - _LEVEL) * part / (up + down) for part in (up, down))
        leaves, arrives = _UPRIGHT * rising, 1 - _UPRIGHT * falling
        way = start + sym.smoothstep((s - leaves) / (arrives - leaves)) * (end - start)
        risen, to_fall = sym.smoothstep(s / rising), sym.smoothstep((1 - s) / falling)
        return ca.vertcat(way[:2], top - (1 - risen) * up**2 - (1 - to_fall) * down**2)


def _soft_travel(s: ca.SX) -> ca.SX:
    """As `swing_travel`, but each ramp of the speed is a smoothstep."""
    starting, ending = (ca.fmax(1 - part / _SOFT_RAMP, 0) for part in (s, 1 - s))
    ramps = starting**3 * (1 - starting / 2) - ending**3 * (1 - ending / 2)
    return (s + _SOFT_RAMP * (ramps - 0.5)) / (1 - _SOFT_RAMP)
