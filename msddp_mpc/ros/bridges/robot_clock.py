"""Turns a robot's own counter into stamps."""

import time

_SHORTEST_NS = 1_500_000  # a robot that sends faster than our tick has samples skipped
_LONGEST_NS = 1_000_000_000
_TOLERANCE_NS = 20_000_000
_SLEW = 5000  # the stamps run at most one part in so many faster or slower than the counter


class RobotClock:
    """Gives stamps that are spaced like the counter, and stay near this computer's time for TF."""

    def __init__(self, wraps_at_ns: int = 1 << 64) -> None:
        self._wraps_at_ns = wraps_at_ns
        self._counter_ns: int | None = None
        self._stamp_ns = 0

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
            behind_ns = now_ns - self._stamp_ns - elapsed_ns
            direction = (behind_ns > _TOLERANCE_NS) - (behind_ns < -_TOLERANCE_NS)
            self._stamp_ns += elapsed_ns + direction * (elapsed_ns // _SLEW)
        self._counter_ns = counter_ns
        return self._stamp_ns
