"""What a foot does by itself when the ground is not as planned. Vectors are in the world."""

from types import SimpleNamespace

import casadi as ca

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.swing import STEP_OVER_M, SWING, Swing

REFLEXES = sym.Layout(
    due_height=1,  # where the ground was expected in this stance
    blocked=1,  # the force against the foot's travel that friction cannot explain, in weights
    struck=1,  # 1 from when the foot has given up at an edge until its swing ends
    has_retried=1,  # in this swing
    held_world=3,  # just short of the edge
    strikes=1,  # a count
)
# A swing of the leg's own, from an edge that it has struck and over it.
RETRY = sym.Layout(left_s=1, duration_s=1, clearance=1, way_world=2)

_MISSING_M = 0.012  # a foot this far under the expected ground begins to reach down
_HOLE_M = 0.05
_SINKING_M_S = (0.09, 0.39)  # between these speeds, a foot comes to count as sinking
_BLOCKED_LOAD, _BLOCKED_FILTER_S = 0.15, 0.005
_GENTLY_BLOCKED = 0.4  # of that load: a low, slow foot presses less on an edge
_GAP_S = 0.01  # between samples, across which the force is not known
_RUBBING = 0.7  # the friction of a foot that drags
_LAG_M, _STALLED_M_S = 0.012, 0.35  # behind its path, and all but still
_LATEST_RETRY = 0.65  # of the swing; any later, the other feet are about to lift
_LEAST_WAY_M = 0.03  # a foot that is nearer to its foothold stays before the edge
_DOWNSTAIRS_M = 0.08  # what is hit on such a step is behind the shin, and lifting does not help
_BACK_OFF_M = 0.015  # so that the foot does not rub on its way up
_OVER_STRIKE_M, _PAST_EDGE_M = 0.07, 0.04
_RETRY_S, _RETRY_S_PER_M_S = 0.215, 0.04  # at speed, the other legs cannot wait as long
_DEAF_S = 0.06  # after a strike, while the foot leaves that edge


class Reflexes:
    """One foot, for one tick. Call each method once, in order, and then read the two memories."""

    def __init__(
        self, scale: Scale, memory: SimpleNamespace, foot: ca.SX, velocity: ca.SX, elapsed_s: ca.SX
    ) -> None:
        """`memory` is the leg's `LEG_MEMORY`."""
        self._scale, self._leg = scale, memory
        self.memory, self.retry = REFLEXES.split(memory.reflexes), RETRY.split(memory.retry)
        self._foot, self._velocity, self._elapsed_s = foot, velocity, elapsed_s
        self.retries = self.retry.left_s > 0

    def swings(self, planned: ca.SX, now: ca.SX) -> ca.SX:
        """The leg's next two swings: the `planned` ones, unless it retries."""
        retry, swing = self.retry, Swing(self._scale, planned, now)
        foothold = ca.if_else(swing.under_way, swing.foothold_world, self._leg.foothold_world)
        way = ca.vertcat(retry.way_world, 0)
        past_m = ca.dot(foothold - self.memory.held_world, way)
        own = SWING.join(
            takeoff=now + retry.left_s - retry.duration_s,
            touchdown=now + retry.left_s,
            foothold_world=foothold + ca.fmax(_PAST_EDGE_M * self._scale.length - past_m, 0) * way,
            clearance=retry.clearance,
        )
        return ca.if_else(self.retries, ca.vertcat(own, own), planned)

    def finds_no_ground(self, stance: ca.SX, contact: ca.SX) -> ca.SX:
        """Up to 1 for a foot that is under where the ground was expected, and bears no load."""
        known, scale, (slow, fast) = self.memory, self._scale, _SINKING_M_S
        known.due_height = ca.if_else(stance, known.due_height, self._leg.foothold_world[2])
        deep = sym.smoothstep((known.due_height - self._foot[2]) / (_MISSING_M * scale.length) - 1)
        sinks = sym.smoothstep((-self._velocity[2] / scale.speed - slow) / (fast - slow))
        return stance * deep * ca.fmax(sinks, 1 - sym.smoothstep(contact))

    @property
    def is_in_a_hole(self) -> ca.SX:
        """After `finds_no_ground`: whether the foot is too deep for an error of the estimate."""
        return self.memory.due_height - self._foot[2] > _HOLE_M * self._scale.length

    def clear_edges(
        self,
        swing: Swing,
        path: list[ca.SX],
        force: ca.SX,
        stepping: ca.SX,
        may_retry: ca.SX,
        speed_m_s: ca.SX,
        seen_velocity: ca.SX,
    ) -> list[ca.SX]:
        """The path to follow. A foot that is pushed back, and lags, has struck an edge.

        It then retries from there, higher. If it cannot, it comes down before the edge. The
        foot's velocity is as it was seen: the forecast has it moving, since it knows of no edge.
        """
        known, retry, scale, foot = self.memory, self.retry, self._scale, self._foot
        liftoff, foothold, length = self._leg.liftoff_world, self._leg.foothold_world, scale.length
        way = ca.vertcat((foothold - liftoff)[:2], 0)
        way /= ca.norm_2(way) + 0.01 * length
        blocked = (-ca.dot(force, way) - _RUBBING * ca.fmax(force[2], 0)) / scale.weight_n
        blocked *= self._elapsed_s < _GAP_S
        known.blocked += (blocked - known.blocked) * sym.lag(self._elapsed_s, _BLOCKED_FILTER_S)
        hits = (
            stepping
            * (1 - known.struck)
            * (1 - self.retries * (retry.duration_s - retry.left_s < _DEAF_S * scale.time))
            * (known.blocked > _BLOCKED_LOAD * ca.if_else(swing.is_gentle, _GENTLY_BLOCKED, 1))
            * (ca.dot(path[0] - foot, way) > _LAG_M * length)
            * (ca.dot(seen_velocity, way) < _STALLED_M_S * scale.speed)
            * (foothold[2] > liftoff[2] - _DOWNSTAIRS_M * length)
        )
        has_way = ca.dot(foothold - foot, way) > _LEAST_WAY_M * length
        is_early = swing.progress < _LATEST_RETRY
        retries = hits * may_retry * (1 - known.has_retried) * is_early * has_way
        known.struck = stepping * ca.fmax(known.struck, hits * (1 - retries))
        known.has_retried = swing.under_way * (known.has_retried + retries)
        held = known.held_world = ca.if_else(
            hits, foot - _BACK_OFF_M * length * way, known.held_world
        )
        known.strikes += hits
        top = ca.fmax(liftoff[2] + STEP_OVER_M * length, held[2] + _OVER_STRIKE_M * length)
        duration_s = scale.time * (_RETRY_S - _RETRY_S_PER_M_S * speed_m_s / scale.speed)
        duration_s = ca.fmax(duration_s, swing.left_s)
        new = RETRY.join(
            left_s=duration_s,
            duration_s=duration_s,
            clearance=top - (held[2] + foothold[2]) / 2,
            way_world=way[:2],
        )
        retry.left_s = ca.fmax(retry.left_s - self._elapsed_s, 0)
        self._leg.retry = ca.if_else(retries, new, RETRY.join(**vars(retry)))
        self._leg.reflexes = REFLEXES.join(**vars(known))
        self._leg.liftoff_world = ca.if_else(retries, held, liftoff)
        follows = 1 - known.struck * ca.vertcat(1, 1, 0)
        return [follows * path[0] + (1 - follows) * held, follows * path[1], follows * path[2]]
