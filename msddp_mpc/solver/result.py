"""What a solve returns."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from msddp_mpc.basics import Array
from msddp_mpc.solver.optimality import Optimality

Status = Literal["converged", "max_iterations", "stalled", "diverged", "infeasible", "time_limit"]


class Iteration(NamedTuple):
    """The iterate after one iteration, and how it was reached."""

    cost: float
    defect: float
    step_size: float  # 0 if the line search found no step
    regularization: float
    order: int  # 1 also where a second-order sweep was dropped


@dataclass(frozen=True, eq=False)
class Result:
    """The last accepted iterate. Its arrays are copies, which later solves do not change.

    The feedback law is u = us[k] + gains[k] @ (x - xs[k]). `cost` is the problem's own, without
    barrier or multiplier terms. `defect` is the 2-norm of all gaps f(x, u) - x', and `violation`
    the largest amount by which a constraint is broken, where a control can still change it.
    `message` says which row that is, or why a solve diverged.
    """

    status: Status
    cost: float
    defect: float
    violation: float
    xs: Array = field(repr=False)
    us: Array = field(repr=False)
    gains: Array = field(repr=False)
    history: tuple[Iteration, ...] = field(repr=False)
    message: str = ""
    _optimality: Optimality | None = field(default=None, repr=False)

    @property
    def multipliers(self) -> dict[str, Array]:
        """By the name of the problem's argument, `dynamics` too, each with a row for each knot.

        The Lagrangian adds the products with the defects and the equalities, and takes away those
        with the inequalities. A bound's multiplier is negative where the upper one is active.
        """
        return self._optimality.multipliers if self._optimality else {}

    @property
    def kkt_residual(self) -> float:
        """The largest error in stationarity, feasibility and complementarity."""
        return self._optimality.kkt_residual if self._optimality else math.inf

    @property
    def converged(self) -> bool:
        """Whether every tolerance was met."""
        return self.status == "converged"

    @property
    def iterations(self) -> int:
        """Number of iterations made."""
        return len(self.history)
