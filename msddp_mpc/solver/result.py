"""What a solve returns."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from msddp_mpc.basics import Array

Status = Literal["converged", "max_iterations", "stalled", "diverged", "infeasible"]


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
    `message` says why a solve diverged.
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

    @property
    def converged(self) -> bool:
        """Whether every tolerance was met."""
        return self.status == "converged"

    @property
    def iterations(self) -> int:
        """Number of iterations made."""
        return len(self.history)
