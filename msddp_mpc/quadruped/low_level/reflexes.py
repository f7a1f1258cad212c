"""What a foot does by itself when the ground is not as planned. Vectors are in the world."""

import casadi as ca

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.scaling import Scale

REFLEXES = sym.Layout(
    due_height=1,  # where the ground was expected in this stance
    blocked=1,  # the force against the foot's travel, in robot weights
    struck=1,  # 1 from when the foot has hit an edge until its swing ends
    lifts=1,  # the same, if that was early enough to get over it
    held_world=3,  # just short of the edge
    strikes=1,  # a count
)

_MISSING_M = 0.012  # a foot this far under the expected ground begins to reach down
_SINKING_M_S = (0.09, 0.39)  # between these speeds, a foot comes to count as sinking
_REACHING_LOAD = 0.3  # robot weights
_BLOCKED_LOAD, _BLOCKED_FILTER_S = 0.15, 0.005
_STALLED, _LEAST_M_S, _LAG_M = 0.35, 0.4, 0.005  # stalled: this share of the path's speed
_EARLIEST_STRIKE, _LATEST_LIFT = 0.2, 0.6  # of the swing; later, the foot lands before the edge
_DOWNSTAIRS_M = 0.08  # what is hit on such a step is behind the shin, and lifting does not help
_BACK_OFF_M = 0.015  # so that the foot does not rub on its way up
_OVER_START_M, _OVER_STRIKE_M = 0.16, 0.06
_NEARLY_UP_M = 0.03


class Reflexes:
    """One foot, for one tick. Call each method once, in order, and then read `memory`."""

    def __init__(
        self, scale: Scale, memory: ca.SX, foot: ca.SX, velocity: ca.SX, elapsed_s: ca.SX
    ) -> None:
        self._scale, self.memory = scale, REFLEXES.split(memory)
        self._foot, self._velocity, self._elapsed_s = foot, velocity, elapsed_s

    def reach(self, stance: ca.SX, foothold: ca.SX, force: ca.SX, contact: ca.SX) -> ca.SX:
        """Turn `force` vertical for a foot that finds no ground, or it would be flung aside."""
        known, scale, (slow, fast) = self.memory, self._scale, _SINKING_M_S
        known.due_height = ca.if_else(stance, known.due_height, foothold[2])
        deep = sym.smoothstep((known.due_height - self._foot[2]) / (_MISSING_M * scale.length) - 1)
        sinks = sym.smoothstep((-self._velocity[2] / scale.speed - slow) / (fast - slow))
        reaching = stance * deep * ca.fmax(sinks, 1 - sym.smoothstep(contact))
        down = ca.fmax(force[2], _REACHING_LOAD * scale.weight_n) * sym.UP
        return force + reaching * (down - force)

    def detect_strike(
        self,
        stepping: ca.SX,
        is_slow: ca.SX,
        progress: ca.SX,
        liftoff: ca.SX,
        foothold: ca.SX,
        path: list[ca.SX],
        force: ca.SX,
    ) -> None:
        """Note an edge strike: the foot is pushed back, has stalled, and lags behind its path."""
        known, scale, foot = self.memory, self._scale, self._foot
        way = ca.vertcat((foothold - liftoff)[:2], 0)
        ahead = way / (ca.norm_2(way) + 0.01 * scale.length)
        blocked = -ca.dot(force, ahead) / scale.weight_n
        known.blocked += (blocked - known.blocked) * sym.lag(self._elapsed_s, _BLOCKED_FILTER_S)
        due_m_s = ca.dot(path[1], ahead)
        hits = (
            stepping
            * is_slow
            * (1 - known.struck)
            * (progress > _EARLIEST_STRIKE)
            * (known.blocked > _BLOCKED_LOAD)
            * (due_m_s > _LEAST_M_S * scale.speed)
            * (ca.dot(self._velocity, ahead) < _STALLED * due_m_s)
            * (ca.dot(path[0] - foot, ahead) > _LAG_M * scale.length)
            * (foot[2] > liftoff[2])
            * (foothold[2] > liftoff[2] - _DOWNSTAIRS_M * scale.length)
        )
        known.struck = stepping * ca.fmax(known.struck, hits)
        known.lifts = stepping * ca.fmax(known.lifts, hits * (progress < _LATEST_LIFT))
        held = foot - _BACK_OFF_M * scale.length * ahead
        known.held_world = ca.if_else(hits, held, known.held_world)
        known.strikes += hits

    def step_over(self, liftoff: ca.SX, path: list[ca.SX]) -> list[ca.SX]:
        """The path to follow: a struck foot waits at the edge until it is high enough to go on."""
        known, length, held = self.memory, self._scale.length, self.memory.held_world
        top = ca.fmax(liftoff[2] + _OVER_START_M * length, held[2] + _OVER_STRIKE_M * length)
        clear = known.lifts * sym.smoothstep((self._foot[2] - top) / (_NEARLY_UP_M * length) + 1.5)
        follows = 1 - known.struck * ca.vertcat(1 - clear, 1 - clear, known.lifts)
        aside = ca.vertcat(held[:2], top)
        return [follows * path[0] + (1 - follows) * aside, follows * path[1], follows * path[2]]
