"""The solver as model predictive control uses it: a few iterations at a time."""

import math
import numbers
import time
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.settings.solver_options import Options
from msddp_mpc.solver.constraints import Violation
from msddp_mpc.solver.core import Core
from msddp_mpc.solver.kernel.workspace import Workspace
from msddp_mpc.solver.problem import Problem
from msddp_mpc.solver.result import Iteration, Result, Status


class Summary(NamedTuple):
    """What `solve` returns. If not `ok`, it diverged, and the buffers need a new guess."""

    cost: float
    defect: float
    iterations: int
    ok: bool


class RecedingSolver:
    """Keeps states, controls, gains and multipliers from one `step` to the next.

    With `soft`, constraints are penalties in the cost, as stiff as the options make them.

    `xs`, `us`, `gains`, `multipliers` and `parameters` are its own buffers, never reallocated. To
    warm-start in your own way, call `shift`, write into them, and call `solve`.
    """

    def __init__(
        self, problem: Problem, options: Options | None = None, *, soft: bool = False
    ) -> None:
        self._core = Core(problem, Options() if options is None else options, soft)
        self._work = work = self._core.work
        self._has_plan = self._has_parameters = False
        self.xs, self.us, self.gains = work.xs, work.us, work.gains
        self.parameters = work.parameters
        self.multipliers = work.multipliers.stage[:, : work.expressions.stage.equalities.numel()]

    @property
    def options(self) -> Options:
        """The options. Setting invalid ones raises InputError and changes nothing."""
        return self._core.descent.options

    @options.setter
    def options(self, options: Options) -> None:
        self._core.set_options(options)

    @property
    def history(self) -> list[Iteration]:
        """The iterations of the last step."""
        return self._core.descent.history

    def step(
        self,
        x0: ArrayLike,
        parameters: ArrayLike | None = None,
        shift: int = 1,
        *,
        xs: ArrayLike | None = None,
        us: ArrayLike | None = None,
    ) -> Result:
        """Move the plan on by `shift` knots, and improve it from the state `x0`.

        The arrays are as for `Solver.solve`. Parameters that are left out stay as they were. With
        a guess, or after a step that has diverged, it starts afresh.
        """
        is_number = isinstance(shift, numbers.Real) and not isinstance(shift, bool)
        if not (is_number and 0 <= shift < math.inf and shift == int(shift)):
            raise InputError(f"shift must be a whole number of knots, 0 or more, not {shift!r}")
        core = self._core
        with np.errstate(all="ignore"):
            start, states, controls, self.parameters[:] = core.checked_inputs(
                x0, xs, us, parameters, not self._has_parameters
            )
            if self._has_plan and xs is None and us is None:
                self.shift(int(shift))
                status = self._run(start)
            elif xs is None:
                status = self._finish(core.solve_without_guess(start, controls))
            else:
                core.begin_at(start, states, controls)
                status = self._run(start)
            self._has_plan, self._has_parameters = status != "diverged", True
            return core.result(status)

    def shift(self, knots: int) -> None:
        """Drop the solution's first knots and repeat its last. Parameters are not shifted."""
        if knots > 0:
            self._work.shift(min(knots, self._work.horizon))

    def solve(self, x0: Array) -> Summary:
        """Solve from the buffers as they are: like `step`, but with no shift, check or copy."""
        ok, nominal = self._run(x0) != "diverged", self._work.nominal
        if not self._core.descent.has_started:
            return Summary(math.inf, math.inf, 0, False)
        return Summary(nominal.cost, nominal.defect_l2, len(self.history), ok)

    def roll_out(self, x0: Array) -> bool:
        """Make only the initial roll-out of `solve`. False if the result is not finite."""
        return self._core.descent.start(x0)

    def _run(self, x0: Array) -> Status:
        return self._finish(self._core.descent.solve(x0, time.perf_counter()))

    def _finish(self, status: Status) -> Status:
        if self._work.is_soft and status != "diverged":
            self._work.update_soft_multipliers()
        return status


def workspace_of(solver: RecedingSolver) -> Workspace:
    """For this package's own use: the kernel's buffers, whose form may change."""
    return solver._work


def solve_afresh(solver: RecedingSolver, x0: Array) -> None:
    """For this package's own use: fill the buffers as a first `step` with no guess would."""
    solver._core.solve_without_guess(x0, np.zeros(1))


def unavoidable_violation(solver: RecedingSolver) -> Violation | None:
    """For this package's own use: the worst row, if the last QP could not keep them all."""
    if solver._work.c.expected_violation <= solver.options.constraint_tolerance:
        return None
    return solver._core.constraints.worst()
