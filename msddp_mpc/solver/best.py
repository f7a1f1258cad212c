"""The best iterate so far, for a solve that may be cut short."""

import math

from msddp_mpc.settings.solver_options import Options
from msddp_mpc.solver.kernel.workspace import Workspace


class Snapshot:
    """A copy of the workspace's iterate."""

    def __init__(self, work: Workspace) -> None:
        self._work, self._buffers = work, (work.xs, work.us, work.gains, work.multipliers.flat)
        self._copies = [array.copy() for array in self._buffers]

    def restore(self) -> None:
        for array, copy in zip(self._buffers, self._copies, strict=True):
            array[:] = copy
        self._work.evaluate()


class BestIterate:
    """Keeps the cheapest iterate within the tolerances, or else the one that is nearest to them.

    The last is not always that one: a step may break a constraint to lower the cost.
    """

    def __init__(self, work: Workspace, options: Options) -> None:
        self._work, self._options = work, options
        self._rank = (math.inf, math.inf)
        self.kept: Snapshot | None = None

    def offer(self) -> None:
        """Consider the workspace's nominal trajectory."""
        nominal, options = self._work.nominal, self._options
        excess = max(nominal.defect_l2 - options.defect_tolerance, 0)
        excess += max(nominal.violation - options.constraint_tolerance, 0)
        rank = (excess, nominal.penalized_cost if self._work.is_soft else nominal.cost)
        if rank < self._rank:
            self._rank, self.kept = rank, Snapshot(self._work)
