"""Which of the horizon's knots a plan has: all, or fewer where they matter less. See grid.c."""

import ctypes
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import units
from msddp_mpc.codegen.cache import load_library
from msddp_mpc.quadruped.gait.horizon import HORIZON
from msddp_mpc.solver import RecedingSolver
from msddp_mpc.solver.receding import workspace_of

GRADED_STEPS = 31  # with the last state, whole vectors of knots
OLD_PLAN = ("old_x", "old_next_x", "old_u", "old_knot", "old_share")
_SOURCE = units.read_sources(Path(__file__).parent, "grid.c")


class Grid:
    """Fills `knots`, and the arrays of `OLD_PLAN` in `old`, at each call of `lay`."""

    def __init__(self, solver: RecedingSolver, swings: Array, old: Mapping[str, Array]) -> None:
        _, nu, nx = solver.gains.shape
        edges = np.arange(-1.0, HORIZON + 2)
        self.previous, self.knots, self.next = edges[:-2], edges[1:-1], edges[2:]
        sizes = {"HORIZON": HORIZON, "NX": nx, "NU": nu, "SWINGS": swings.size // 3}
        rows = {"NP": solver.parameters, "NM": solver.multipliers, "NK": old["old_knot"]}
        sizes |= {name: array.shape[1] for name, array in rows.items()}
        unit = units.loop_unit(units.defines(sizes) + _SOURCE)
        function = load_library(repr(unit), lambda: [unit])["lay_grid"]
        function.argtypes = (ctypes.c_void_p, ctypes.c_longlong, *[ctypes.c_int] * 4)
        # A barrier counts by its step's length, as the costs do.
        own = self.knots, workspace_of(solver).barrier_shares, swings
        plan = solver.xs, solver.us, solver.parameters, solver.multipliers, solver.gains
        self._arrays = (*own, *plan, *(old[name] for name in OLD_PLAN))
        addresses = [array.ctypes.data for array in self._arrays]
        self.lay = partial(function, (ctypes.c_void_p * len(addresses))(*addresses))
