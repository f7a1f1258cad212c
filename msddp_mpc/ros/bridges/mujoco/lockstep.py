"""When the simulator may take its next step."""

import math
from dataclasses import dataclass

from msddp_mpc.quadruped.signals import TICK_S

_PATIENCE_S = 3.0  # a computer that compiles or swaps can stall a process for over a second


@dataclass
class Awaited:
    """A topic whose newest stamp should be at most `allowance_s` behind the simulator."""

    allowance_s: float = 0.0
    stamp_s: float = -math.inf
    given_up: bool = False

    def arrived(self, stamp_s: float) -> None:
        """Note a message."""
        self.stamp_s, self.given_up = stamp_s, False


class Lockstep:
    """Keeps to real time, but waits for answers that are due.

    On a busy computer that slows the simulation instead of dropping the robot. A topic that stays
    away for 3 s is taken to be dead, and not waited for until it returns.
    """

    def __init__(self, awaited: list[Awaited], catch_up_s: float = 0.2) -> None:
        self._awaited, self._max_backlog = awaited, round(catch_up_s / TICK_S)
        self._due_at = self._stepped_at = math.nan

    def start(self, wall_s: float) -> None:
        """Count real time from now."""
        self._due_at, self._stepped_at = wall_s + TICK_S, wall_s

    def allows_step(self, sample_s: float, wall_s: float) -> bool:
        """Whether the sample stamped `sample_s` has had its time and its answers."""
        if wall_s < self._due_at:
            return False
        for topic in self._awaited:
            if not topic.given_up and topic.stamp_s < sample_s - topic.allowance_s - 1e-6:
                if wall_s - self._stepped_at < _PATIENCE_S:
                    return False
                topic.given_up = True
        # Short stalls are made up for. Whole ticks are written off, to stay in the timer's phase.
        backlog = int((wall_s - self._due_at) / TICK_S)
        self._due_at += TICK_S * (1 + max(0, backlog - self._max_backlog))
        self._stepped_at = wall_s
        return True
