"""Turns a robot's own counter into stamps."""

import math
import time

_SHORTEST_NS = 1_500_000  # a robot that sends faster than our tick has samples skipped
_LONGEST_NS = 1_000_000_000
_WINDOW_NS = 1_000_000_000  # the quickest sample in this time shows the clocks' offset
_TOLERANCE_NS = 1_000_000
_SLEW = 5000  # the stamps run at most one part in so many faster or slower than the counter
_LEAST_STEP_S = 0.1


class RobotClock:
    """Gives stamps that are spaced like the counter, and stay near this computer's time for TF.

    They do not follow a step of that time until `restart`, since it would look like a long gap.
    """

    def __init__(self, wraps_at_ns: int = 1 << 64) -> None:
        self._wraps_at_ns = wraps_at_ns
        self.restart()

    def restart(self) -> None:
        """Give the next sample this computer's time."""
        self._counter_ns: int | None = None
        self._stamp_ns = self._window_ends_ns = self._direction = 0
        self._least_age_ns, self._boot_s = math.inf, _boot_s()

    def step_s(self) -> float:
        """How far this computer's clock has been set forward since `restart`."""
        step_s = _boot_s() - self._boot_s
        return step_s if abs(step_s) > _LEAST_STEP_S else 0.0

    def stamp_ns(self, counter_ns: int) -> int | None:
        """A sample's stamp, or None if it is repeated, out of order or too soon."""
        half, now_ns = self._wraps_at_ns // 2, time.time_ns()
        last_ns = counter_ns + half if self._counter_ns is None else self._counter_ns
        elapsed_ns = (counter_ns - last_ns + half) % self._wraps_at_ns - half
        if abs(elapsed_ns) > _LONGEST_NS:  # a first sample, a long silence, or a restart
            self._stamp_ns = max(now_ns, self._stamp_ns + _LONGEST_NS)
        elif elapsed_ns < _SHORTEST_NS:
            return None
        else:
            self._stamp_ns += elapsed_ns + self._direction * (elapsed_ns // _SLEW)
        self._counter_ns = counter_ns
        self._least_age_ns = age_ns = min(self._least_age_ns, now_ns - self._stamp_ns)
        if self._stamp_ns >= self._window_ends_ns:
            self._direction = (age_ns > _TOLERANCE_NS) - (age_ns < -_TOLERANCE_NS)
            self._window_ends_ns, self._least_age_ns = self._stamp_ns + _WINDOW_NS, math.inf
        return self._stamp_ns


def _boot_s() -> float:
    """The wall time at which the steady clock began. Only a step of the wall clock changes it."""
    # The median, since this process can be paused between two readings.
    return sorted(time.time_ns() - time.monotonic_ns() for _ in range(3))[1] / 1e9
