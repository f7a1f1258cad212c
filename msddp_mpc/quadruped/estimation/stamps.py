"""Tells what is wrong with the times that a `Controller` is given."""

import math
from dataclasses import dataclass

from msddp_mpc.quadruped.signals import TICK_S, TIME_JUMP_S

_MOST_JUMPS, _MOST_REPEATS = 2, 10  # in a row
_TOLD_SAMPLES = 250  # for which a single jump is warned of


@dataclass
class StampCheck:
    fault: str = ""
    last: float = math.nan
    jumps: int = 0  # in a row
    repeats: int = 0  # in a row
    sound: int = 1  # in a row, counted while there is a fault

    def add(self, time: float) -> None:
        step, self.last = time - self.last, time
        if 0 < step <= TIME_JUMP_S and not (self.fault or self.repeats):
            return
        self.jumps = self.jumps + 1 if abs(step) > TIME_JUMP_S else 0
        self.repeats = self.repeats + 1 if step == 0 else 0
        self.sound = 0 if self.jumps or self.repeats > _MOST_REPEATS else self.sound + 1
        if self.jumps > _MOST_JUMPS:
            self.fault = f"time moves by {step:.3g} a sample: should be in seconds, about {TICK_S}"
        elif self.jumps:
            self.fault = f"time has jumped by {step:+.3g} s: samples were lost, or a clock was set"
        elif self.repeats > _MOST_REPEATS:
            self.fault = f"time stands still at {time!r}. A float32 is too coarse for a date"
        elif self.sound > _TOLD_SAMPLES:
            self.fault = ""

    @property
    def cause(self) -> str:
        """A key for `fault`, so that a wrong unit is logged after the jump that it first seems."""
        return "time_unit" if self.jumps > _MOST_JUMPS else "time"
