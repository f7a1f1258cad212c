"""The augmented Lagrangian outer loop, with a solve's input checks and its result."""

import math

import numpy as np
from numpy.typing import ArrayLike

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.settings.solver_options import Options
from msddp_mpc.solver.arrays import checked
from msddp_mpc.solver.constraints import Multipliers
from msddp_mpc.solver.descent import SMALLEST_COST, Descent, check_options
from msddp_mpc.solver.faults import first_not_finite
from msddp_mpc.solver.kernel.workspace import Workspace
from msddp_mpc.solver.problem import Problem, bounds_of
from msddp_mpc.solver.result import Result, Status

_FIRST_ROUND_TOLERANCE = 1e-2  # loose, since the first multiplier estimates are poor
_MAX_ROUNDS = 100


class AugmentedLagrangian:
    """Alternates DDP solves (rounds) with multiplier updates until the constraints are met."""

    def __init__(self, problem: Problem, options: Options) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"problem must be a Problem, not {type(problem).__name__}")
        check_options(options, problem.horizon)
        self._bounds = bounds_of(problem)
        self.work = Workspace(problem)
        self.multipliers = Multipliers(self.work)
        self.set_options(options)

    def set_options(self, options: Options) -> None:
        self.descent = Descent(self.work, options)
        self.multipliers.set_penalties(options)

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
        """Cold start: load the guess, and reset the gains, multipliers and penalties."""
        work = self.work
        work.xs[:], work.us[:], work.gains[:] = xs, us, 0.0
        work.xs[0] = x0
        np.clip(work.us, *self._bounds, out=work.us)
        self.multipliers.reset(self.descent.options)

    def run(self, x0: Array, is_soft: bool = False) -> Status:
        """Solve from `x0`. With `is_soft`, make one DDP solve and no multiplier update."""
        if not self.descent.start(x0):
            return "diverged"
        if is_soft or not self.multipliers.constrained:
            return self.descent.run(self.descent.options.cost_tolerance)
        options, work, multipliers = self.descent.options, self.work, self.multipliers
        tolerance = max(_FIRST_ROUND_TOLERANCE, options.cost_tolerance)
        for _ in range(_MAX_ROUNDS):
            status = self.descent.run(tolerance)
            if status != "converged":
                return status
            gap = max(options.cost_tolerance, options.constraint_tolerance)
            met = multipliers.violation() <= options.constraint_tolerance
            if met and multipliers.slackness() <= gap * max(abs(work.nominal.cost), SMALLEST_COST):
                if tolerance == options.cost_tolerance:
                    return "converged"
                tolerance = options.cost_tolerance
                continue
            if len(self.descent.history) >= options.max_iterations:
                return "max_iterations"
            if not multipliers.next_round(options.constraint_tolerance):
                break
            tolerance = max(tolerance / 10, options.cost_tolerance)
            self.descent.renew()
        return "infeasible"

    def result(self, status: Status) -> Result:
        """A copy of the solution, with its controls within their bounds."""
        work, history = self.work, tuple(self.descent.history)
        xs, us, gains = work.xs.copy(), np.clip(work.us, *self._bounds), work.gains.copy()
        message = self._fault() if status == "diverged" else ""
        if not self.descent.has_started:
            return Result(status, math.inf, math.inf, math.inf, xs, us, gains, history, message)
        violation = 0.0
        if self.multipliers.constrained:
            # The barrier may leave controls a little outside their bounds, or far if stopped early.
            unclipped, shooting = work.us.copy(), work.shooting.copy()
            work.us[:], work.shooting[:] = us, 1.0  # count the defects that clipping causes
            work.evaluate()
            work.us[:], work.shooting[:] = unclipped, shooting
            violation = self.multipliers.violation()
        figures = (work.nominal.cost, work.nominal.defect_l2, violation)
        return Result(status, *figures, xs, us, gains, history, message)

    def _fault(self) -> str:
        work = self.work
        is_simulated = not (self.descent.has_started or work.c.all_shooting)
        xs, us = (work.trial_xs, work.trial_us) if is_simulated else (work.xs, work.us)
        fault = first_not_finite(work.expressions, xs, us, work.parameters)
        return fault or "the cost or the value function overflows"
