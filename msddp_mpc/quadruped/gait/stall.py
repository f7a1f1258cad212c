"""Stops a robot that makes no headway, before it trips over what is in its way."""

import math
from dataclasses import dataclass

from msddp_mpc.mpc.records import Record
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.envelope import Twist

CAUSE = "an obstacle that it cannot get past, until it is told to stop or go another way"
# The least share of the commanded distance, and the time for it. Against a wall the feet slip, and
# the estimate creeps on. On steps or ice, it may need several tries.
_EASY, _HARD = (0.25, 0.6), (0.08, 2.5)
_TRYING_M_S = 0.15
_BACKING_M_S, _BACKING_S = 0.25, 0.7
_TURNED_RAD = 0.6  # then it tries again


@dataclass
class StallState(Record):
    mark_world: tuple[float, float] = (0.0, 0.0)  # where it last made headway
    tried_s: float = 0.0  # since then
    way: tuple[float, float] | None = None  # in which it has stalled, in the heading frame
    backing_s: float = 0.0  # still to go
    turned_rad: float = 0.0  # since it has stalled


class StallGuard:
    """Holds the distance that the robot has gone against the time for which it has tried."""

    def __init__(self, scale: Scale) -> None:
        self._scale = scale
        self.reset()

    def reset(self) -> None:
        self.state = StallState()

    def update(
        self, elapsed_s: float, asked: Twist, ramped: Twist, at: complex, is_hard: bool
    ) -> None:
        state, scale = self.state, self._scale
        if state.way:
            state.backing_s -= elapsed_s
            state.turned_rad += ramped[2] * elapsed_s
            along = asked[0] * state.way[0] + asked[1] * state.way[1]
            if along <= math.hypot(*asked[:2]) / 2 or abs(state.turned_rad) > _TURNED_RAD:
                self.reset()
            return
        share, patience_s = _HARD if is_hard else _EASY
        speed = math.hypot(*ramped[:2])
        has_moved = abs(at - complex(*state.mark_world)) > share * speed * patience_s
        if has_moved or speed < _TRYING_M_S * scale.speed or not any(asked[:2]):
            state.mark_world, state.tried_s = (at.real, at.imag), 0.0
        elif (tried_s := state.tried_s + elapsed_s) < patience_s * scale.time:
            state.tried_s = tried_s
        else:
            state.way = (ramped[0] / speed, ramped[1] / speed)
            state.backing_s = 0.0 if is_hard else _BACKING_S * scale.time

    @property
    def velocity(self) -> tuple[float, float] | None:
        """That of a stalled robot: it backs off, if the ground is easy, and stops."""
        if not (way := self.state.way):
            return None
        speed = _BACKING_M_S * self._scale.speed * (self.state.backing_s > 0)
        return -speed * way[0] + 0.0, -speed * way[1] + 0.0
