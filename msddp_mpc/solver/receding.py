"""The solver as model predictive control uses it: a few iterations at a time."""

import math
import numbers
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.settings.solver_options import Options
from msddp_mpc.solver.augmented_lagrangian import AugmentedLagrangian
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

    With `soft`, the barrier and the equalities' penalty stay as the options give them.

    `xs`, `us`, `gains`, `multipliers` and `parameters` are its own buffers, never reallocated. To
    warm-start in your own way, call `shift`, write into them, and call `solve`.
    """

    def __init__(
        self, problem: Problem, options: Options | None = None, *, soft: bool = False
    ) -> None:
        self._outer_loop = AugmentedLagrangian(problem, Options() if options is None else options)
        self._work = work = self._outer_loop.work
        self._is_soft, self._has_plan, self._has_parameters = soft, False, False
        self.xs, self.us, self.gains = work.xs, work.us, work.gains
        self.parameters, self.multipliers = work.parameters, work.stage.multipliers

    @property
    def options(self) -> Options:
        """The options. Setting invalid ones raises InputError and changes nothing."""
        return self._outer_loop.descent.options

    @options.setter
    def options(self, options: Options) -> None:
        self._outer_loop.set_options(options)

    @property
    def history(self) -> list[Iteration]:
        """The iterations of the last step."""
        return self._outer_loop.descent.history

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
        outer_loop = self._outer_loop
        with np.errstate(all="ignore"):
            start, states, controls, self.parameters[:] = outer_loop.checked_inputs(
                x0, xs, us, parameters, not self._has_parameters
            )
            if self._has_plan and xs is None and us is None:
                self.shift(int(shift))
            else:
                outer_loop.begin_at(start, states, controls)
            status = self._run(start)
            self._has_plan, self._has_parameters = status != "diverged", True
            return outer_loop.result(status)

    def shift(self, knots: int) -> None:
        """Drop the solution's first knots and repeat its last. Parameters are not shifted."""
        if knots > 0:
            self._work.shift(min(knots, self._work.horizon))
            if not self._is_soft:
                self._outer_loop.multipliers.round_off()

    def solve(self, x0: Array) -> Summary:
        """Solve from the buffers as they are: like `step`, but with no shift, check or copy."""
        ok, nominal = self._run(x0) != "diverged", self._work.nominal
        if not self._outer_loop.descent.has_started:
            return Summary(math.inf, math.inf, 0, False)
        return Summary(nominal.cost, nominal.defect_l2, len(self.history), ok)

    def roll_out(self, x0: Array) -> bool:
        """Make only the initial roll-out of `solve`. False if the result is not finite."""
        return self._outer_loop.descent.start(x0)

    def _run(self, x0: Array) -> Status:
        multipliers, status = self._outer_loop.multipliers, self._outer_loop.run(x0, self._is_soft)
        if status == "infeasible":  # the overgrown multipliers would spoil every later step
            multipliers.reset(self.options)
        elif status != "diverged" and self._is_soft:
            multipliers.update_equalities()
        elif status in ("max_iterations", "stalled") and multipliers.constrained:
            multipliers.next_step(self.options.constraint_tolerance, self.history[-1].step_size)
        return status


def constraint_memory(solver: RecedingSolver) -> list[Array]:
    """For this package's own use: the multiplier and penalty buffers kept between solves."""
    work, violations = solver._work, solver._outer_loop.multipliers.last_violations
    parts = ((part.multipliers, part.barrier_deltas) for part in (work.stage, work.terminal))
    return [*chain(*parts), work.penalties, violations]


def start_afresh(solver: RecedingSolver, x0: Array) -> None:
    """For this package's own use: guess that the state stays at `x0`, with no control."""
    solver._outer_loop.begin_at(x0, x0, np.zeros(1))
