"""What the last ticks measured and sent."""

from dataclasses import dataclass

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.mpc.records import Record, buffer
from msddp_mpc.quadruped.signals import TICK_S

TICKS = 56  # enough for the longest delay on top of a late state


@dataclass
class HistoryState(Record):
    rows: Array = buffer()  # row k held from k + 1 ticks ago to k ticks ago
    behind_s: Array = buffer()  # (1,) the time that no row covers yet


class History:
    """Past values on a grid of ticks, whatever the samples' real rate."""

    def __init__(self, layout: sym.Layout) -> None:
        self.state = HistoryState(np.zeros((TICKS, layout.size)), np.zeros(1))
        self.columns = layout.views(self.state.rows)

    def add(self, row: Array, held_s: float) -> int:
        """Add values that have held for `held_s`, and return how many rows they fill."""
        rows, behind_s = self.state.rows, self.state.behind_s.item() + held_s
        count = min(round(behind_s / TICK_S), TICKS)
        self.state.behind_s[0] = min(behind_s - count * TICK_S, TICK_S)
        if count > 0:
            rows[count:] = rows[:-count]
            rows[:count] = row
        return count
