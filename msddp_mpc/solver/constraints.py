"""The constraints' rows: how firmly each is held, which is broken, and their multipliers."""

from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.settings.solver_options import Options
from msddp_mpc.solver.kernel.workspace import Workspace
from msddp_mpc.solver.problem import Expressions

# A hard row gives way where its multiplier would pass this many times the cost's unit over its own.
_FIRMNESS = 1e5
_BOUND_FIRMNESS = {"state_bounds": 1e7, "control_bounds": 1e9}  # so that the others give way first


class Violation(NamedTuple):
    size: float
    argument: str  # of `Problem`
    entry: int
    knot: int

    def __str__(self) -> str:
        return f"{self.argument}[{self.entry}] is broken by {self.size:.3g} at knot {self.knot}"


class Constraints:
    """Reads and writes the workspace's arrays that have an entry for each row at each knot."""

    def __init__(self, work: Workspace) -> None:
        self._work, problem = work, work.expressions
        self._parts = stage, terminal = problem.stage, problem.terminal
        origins = [*stage.origins, *terminal.origins]
        # Each entry's index in `origins`.
        own = np.arange(len(origins))
        self._origin = np.r_[
            np.tile(own[: len(stage.origins)], work.horizon), own[len(stage.origins) :]
        ]
        linear, quadratic, is_equality, firmness = (
            np.array(values, float)[self._origin]
            for values in (
                [row.linear for row in origins],
                [row.quadratic for row in origins],
                [row.is_equality for row in origins],
                [_BOUND_FIRMNESS.get(row.argument, _FIRMNESS) for row in origins],
            )
        )
        self._origins, self._is_equality = origins, is_equality > 0
        self._is_hard = linear + quadratic == 0
        if work.is_soft and not self._is_hard.all():
            raise InputError("soft_inequalities need soft=False: with True, every row is a barrier")
        excused = _uncontrollable_rows(problem, work.horizon).ravel()
        self._is_hard[: excused.size] &= ~excused
        if not work.is_soft:
            work.qp["linear"].flat[:], work.qp["quadratic"].flat[:] = linear, quadratic
            work.qp["is_equality"].flat[:] = is_equality
            work.qp["firmness"].flat[:] = firmness * self._is_hard

    def set_penalties(self, options: Options) -> None:
        barrier = options.barrier_weight, options.barrier_delta
        self._work.penalties[:] = options.equality_penalty, *barrier

    def worst(self) -> Violation | None:
        """The largest violation of a hard row that is not excused."""
        values = self._work.rows.flat
        gaps = np.where(self._is_equality, abs(values), -values) * self._is_hard
        at = int(gaps.argmax()) if gaps.size else 0
        if not (gaps.size and gaps[at] > 0):
            return None
        row, width = self._origins[self._origin[at]], len(self._parts[0].origins)
        knot = min(at // width, self._work.horizon) if width else self._work.horizon
        return Violation(float(gaps[at]), row.argument, row.entry, knot)

    def slopes(self) -> Array:
        """The Lagrangian's derivative by each row. In a soft problem, a barrier has its own."""
        work = self._work
        if not work.is_soft:
            return work.multipliers.flat.copy()
        (_, weight, delta), values = work.penalties, work.rows.flat
        slopes = weight * (np.minimum(values / delta, 1) - 2) / np.maximum(values, delta)
        slopes[self._is_equality] = work.multipliers.flat
        return np.asarray(slopes)


def _uncontrollable_rows(problem: Expressions, horizon: int) -> NDArray[np.bool_]:
    """A (knots, rows) mask of the stage constraints that depend only on x0 at the first knots.

    A position bound may do so for two knots. A row that no control ever affects is not marked.
    """
    nx = problem.x.numel()
    if not problem.stage.origins:
        return np.zeros((0, 0), bool)
    (both,) = problem.implicit.put_into([ca.vertcat(problem.next_state, problem.stage.rows)])
    pattern = ca.jacobian_sparsity(both, ca.vertcat(problem.x, problem.u))
    depends = ca.DM(pattern, 1).full() > 0
    moved = np.arange(depends.shape[1]) >= nx  # the controls, and then the states that they reach
    reached = []
    for _ in range(min(horizon, nx + 1)):
        changes = depends[:, moved].any(axis=1)
        moved[:nx] |= changes[:nx]
        reached.append(changes[nx:])
    return np.asarray(~np.array(reached) & reached[-1])
