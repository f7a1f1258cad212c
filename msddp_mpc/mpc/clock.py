"""When a cycle is due, and how far the old plan must shift for it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from msddp_mpc.mpc.records import Record

_LONGEST_GAP = 0.8  # of the horizon; after a longer one, the old plan is of no use


@dataclass
class ClockState(Record):
    origin: float = -math.inf  # the time of knot 0
    time: float = -math.inf  # of the last cycle
    due_at: float = -math.inf
    knot: int = 0  # the one that `time` lies in


class Advance(NamedTuple):
    """From one cycle to the next. After a gap or a step back in time, it `restarts` at knot 0."""

    last_time: float
    elapsed_s: float
    knots: int
    restarts: bool


class Clock:
    """Counts knots on a fixed grid, so that a plan shifts by whole knots at any rate of cycles.

    A time that is up to `slack_s` early for a cycle or a knot counts as on time.
    """

    def __init__(self, step_s: float, horizon: int, slack_s: float) -> None:
        self._step_s, self._slack_s = step_s, slack_s
        self._longest_gap_s = _LONGEST_GAP * horizon * step_s
        self.state = ClockState()

    def due(self, time: float) -> bool:
        return not self.state.time <= time < self.state.due_at - self._slack_s

    def advance(self, time: float, rate_hz: float) -> Advance:
        """Begin a cycle at `time`."""
        state, period_s = self.state, 1 / rate_hz
        last_time, last_knot = state.time, state.knot
        if restarts := not 0 <= time - last_time <= self._longest_gap_s:
            state.origin = state.due_at = last_time = time
        state.time, state.due_at = time, max(state.due_at + period_s, time + period_s / 2)
        state.knot = math.floor((time - state.origin + self._slack_s) / self._step_s)
        return Advance(last_time, time - last_time, state.knot - last_knot, restarts)

    @property
    def next_knot_time(self) -> float:
        return self.state.origin + (self.state.knot + 1) * self._step_s
