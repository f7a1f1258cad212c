"""The solver as model predictive control uses it: in place, a few iterations at a time."""

from typing import NamedTuple

from msddp_mpc.basics import Array
from msddp_mpc.solver.constraints import Multipliers
from msddp_mpc.solver.descent import Descent
from msddp_mpc.solver.kernel.workspace import Workspace
from msddp_mpc.solver.options import Options
from msddp_mpc.solver.problem import Problem
from msddp_mpc.solver.result import Iteration


class Summary(NamedTuple):
    """If not `ok`, something was not finite, and the buffers need a new guess."""

    cost: float
    defect: float
    iterations: int
    ok: bool


class RecedingSolver:
    """Holds a solution in `xs`, `us`, `gains` and `multipliers`, and improves it in place.

    Those arrays and `parameters` are C-contiguous and never move: write into them. The barrier and
    the equality penalty are fixed, so constraints are soft.
    """

    REMEMBERS = ("xs", "us", "gains", "parameters", "multipliers")

    def __init__(self, problem: Problem, options: Options) -> None:
        self._workspace = work = Workspace(problem)
        work.enable_second_order()  # now, so that a later change of order does not stall
        self._multipliers = Multipliers(work)
        self.xs, self.us, self.gains = work.xs, work.us, work.gains
        self.parameters, self.multipliers = work.parameters, work.stage.multipliers
        self.options = options

    @property
    def options(self) -> Options:
        """Setting options that the horizon cannot take raises InputError and changes nothing."""
        return self._descent.options

    @options.setter
    def options(self, options: Options) -> None:
        self._descent = Descent(self._workspace, options)
        self._multipliers.set_penalties(options)

    @property
    def history(self) -> list[Iteration]:
        """The iterations of the last solve."""
        return self._descent.history

    def roll_out(self, x0: Array) -> bool:
        """Only what `solve` does before its first iteration. False if the result is not finite."""
        return self._descent.start(x0)

    def solve(self, x0: Array) -> Summary:
        """Iterate from `x0` until converged or at the limit, then update the multipliers once."""
        descent, nominal = self._descent, self._workspace.nominal
        if not descent.start(x0):
            return Summary(float("inf"), float("inf"), 0, False)
        ok = descent.run(descent.options.cost_tolerance) != "diverged"
        if ok:
            self._multipliers.update_equalities()
        return Summary(nominal.cost, nominal.defect_l2, len(descent.history), ok)

    def shift(self, knots: int) -> None:
        """Move the solution earlier by some knots, repeating its last. Parameters stay."""
        if knots > 0:
            self._workspace.shift(min(knots, self._workspace.horizon))
