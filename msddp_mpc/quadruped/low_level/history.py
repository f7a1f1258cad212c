"""What the last ticks measured and sent."""

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.signals import TICK_S

TICKS = 56  # enough for the longest delay on top of a late state


class History:
    """Row k of `rows` held from k + 1 ticks ago to k ticks ago, whatever the samples' real rate."""

    REMEMBERS = ("rows", "_behind_s")

    def __init__(self, layout: sym.Layout) -> None:
        self.rows = np.zeros((TICKS, layout.size))
        self.columns = layout.views(self.rows)
        self._behind_s = np.zeros(1)

    def add(self, row: Array, held_s: float) -> int:
        """Returns how many rows it has filled."""
        behind_s = self._behind_s.item() + held_s
        count = min(round(behind_s / TICK_S), TICKS)
        self._behind_s[0] = min(behind_s - count * TICK_S, TICK_S)
        if count > 0:
            self.rows[count:] = self.rows[:-count]
            self.rows[:count] = row
        return count
