"""What the one-off and the receding-horizon solver share: input checks, the start, the result."""

import math
import time
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.settings.solver_options import Options
from msddp_mpc.solver.arrays import checked
from msddp_mpc.solver.best import Snapshot
from msddp_mpc.solver.constraints import Constraints
from msddp_mpc.solver.descent import Descent, check_options
from msddp_mpc.solver.faults import first_not_finite
from msddp_mpc.solver.guess import StraightLine
from msddp_mpc.solver.kernel.workspace import Workspace
from msddp_mpc.solver.optimality import Lagrangian, Optimality
from msddp_mpc.solver.problem import Problem
from msddp_mpc.solver.result import Result, Status

_CHEAPER = 1e-5  # a share of the cost, by which two optima differ


class Core:
    """A problem's workspace, with the iterations and the constraints that work on it."""

    def __init__(self, problem: Problem, options: Options, is_soft: bool = False) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"problem must be a Problem, not {type(problem).__name__}")
        check_options(options, problem.horizon)
        self.work = Workspace(problem, is_soft)
        self.constraints = Constraints(self.work)
        self._lagrangian = Lagrangian.of(self.work.expressions)
        self.set_options(options)

    def set_options(self, options: Options) -> None:
        self.descent = Descent(self.work, options)
        self.constraints.set_penalties(options)

    def checked_inputs(
        self,
        x0: ArrayLike,
        xs: ArrayLike | None,
        us: ArrayLike | None,
        parameters: ArrayLike | None,
        needs_parameters: bool,
    ) -> list[Array]:
        """Validate x0, xs, us and parameters, and fill in defaults for those that are None."""
        work, shape = self.work, self.work.parameters.shape
        start = checked("x0", x0, work.xs.shape[1:])
        if parameters is None and needs_parameters and work.parameters.size:
            raise InputError(f"parameters of shape {shape} or {shape[1:]} are needed")
        return [
            start,
            start if xs is None else checked("xs", xs, work.xs.shape),
            np.zeros(1) if us is None else checked("us", us, work.us.shape),
            work.parameters
            if parameters is None
            else checked("parameters", parameters, shape, shape[1:]),
        ]

    def begin_at(self, x0: Array, xs: Array, us: Array) -> None:
        """Cold start: load the guess, and reset the gains and multipliers."""
        work = self.work
        work.xs[:], work.us[:], work.gains[:] = xs, us, 0.0
        work.xs[0] = x0
        np.clip(work.us, *work.control_bounds, out=work.us)
        work.multipliers.flat[:] = 0.0

    def solve_without_guess(self, x0: Array, us: Array) -> Status:
        """Solve from states that stay at x0, and then from a straight line. The better one stays.

        At rest, the first guess has no defects and gets none, so it fares like single shooting.
        """
        work, descent, began = self.work, self.descent, time.perf_counter()
        self.begin_at(x0, x0, us)
        status = descent.solve(x0, began)
        is_final = status in ("max_iterations", "time_limit", "diverged")
        if is_final or descent.options.segments == 1 or not work.is_curved:
            return status
        first, history, cost = Snapshot(work), descent.history.copy(), work.nominal.cost
        self.begin_at(x0, self._straight_line(x0, work.parameters), us)
        if descent.solve(x0, began) == "converged" and (
            status != "converged" or work.nominal.cost < cost - _CHEAPER * abs(cost)
        ):
            return "converged"
        first.restore()
        descent.history, descent.has_started = history, True
        return status

    @cached_property
    def _straight_line(self) -> StraightLine:
        return StraightLine(self.work.expressions)

    def result(self, status: Status) -> Result:
        """A copy of the solution, with its controls within their bounds."""
        work, history = self.work, tuple(self.descent.history)
        xs, us, gains = work.xs.copy(), work.us.copy(), work.gains.copy()
        figures, message, slopes = (math.inf,) * 3, "", np.zeros(work.rows.flat.size)
        if self.descent.has_started:
            violation = 0.0
            if slopes.size:
                slopes = self.constraints.slopes()
                violation, message = self._clip(us)
            figures = (work.nominal.cost, work.nominal.defect_l2, violation)
        if status == "diverged":
            message = self._fault()
        optimality = Optimality(self._lagrangian, xs, us, gains, work.parameters.copy(), slopes)
        return Result(status, *figures, xs, us, gains, history, message, optimality)

    def _clip(self, us: Array) -> tuple[float, str]:
        """Put `us` within their bounds, and measure that. Returns the worst violation."""
        work = self.work
        np.clip(us, *work.control_bounds, out=us)
        if (us != work.us).any():
            unclipped, shooting = work.us.copy(), work.shooting.copy()
            work.us[:], work.shooting[:] = us, 1.0  # count the defects that clipping causes
            work.evaluate()
            work.us[:], work.shooting[:] = unclipped, shooting
        worst = self.constraints.worst()
        size = worst.size if worst else 0.0
        return size, str(worst) if size > self.descent.options.constraint_tolerance else ""

    def _fault(self) -> str:
        work = self.work
        is_simulated = not (self.descent.has_started or work.c.all_shooting)
        xs, us = (work.trial_xs, work.trial_us) if is_simulated else (work.xs, work.us)
        fault = first_not_finite(work.expressions, xs, us, work.parameters)
        return fault or "the cost or the value function overflows"
