"""Solve a problem to convergence."""

import math
import threading

import numpy as np
from numpy.typing import ArrayLike

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.solver.arrays import checked
from msddp_mpc.solver.constraints import Multipliers
from msddp_mpc.solver.descent import SMALLEST_COST, Descent, check_options
from msddp_mpc.solver.kernel.workspace import Workspace
from msddp_mpc.solver.options import Options
from msddp_mpc.solver.problem import Problem, bounds_of
from msddp_mpc.solver.result import Result, Status

_FIRST_ROUND_TOLERANCE = 1e-2  # early rounds need not be solved well: their multipliers are wrong
_MAX_ROUNDS = 100


class Solver:
    """Multiple-shooting DDP. The first solver for a problem compiles it; the result is cached."""

    def __init__(self, problem: Problem, options: Options | None = None) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"problem must be a Problem, not {type(problem).__name__}")
        self._options = Options() if options is None else options
        check_options(self._options, problem.horizon)
        self._bounds = bounds_of(problem)
        self._workspace = Workspace(problem)
        self._descent = Descent(self._workspace, self._options)
        self._multipliers = Multipliers(self._workspace)
        self._lock = threading.Lock()  # the kernel runs without the GIL

    def solve(
        self,
        x0: ArrayLike,
        xs: ArrayLike | None = None,
        us: ArrayLike | None = None,
        parameters: ArrayLike | None = None,
    ) -> Result:
        """Solve from the state `x0` and the guesses `xs` (N+1, nx) and `us` (N, nu).

        Without guesses, the states stay at x0 and the controls at zero. `parameters` is (N+1, np),
        with the last row for the terminal functions, or (np,) if all knots share them.
        """
        with self._lock, np.errstate(all="ignore"):
            work = self._workspace
            if not self._descent.start(self._load(x0, xs, us, parameters)):
                return self._result("diverged", math.inf, math.inf, math.inf)
            if self._multipliers.constrained:
                status = self._meet_constraints()
            else:
                status = self._descent.run(self._options.cost_tolerance)
            violation = self._multipliers.violation()
            return self._result(status, work.nominal.cost, work.nominal.defect_l2, violation)

    def _load(
        self,
        x0: ArrayLike,
        xs: ArrayLike | None,
        us: ArrayLike | None,
        parameters: ArrayLike | None,
    ) -> Array:
        work = self._workspace
        start = checked("x0", x0, work.xs.shape[1:])
        work.xs[:] = start if xs is None else checked("xs", xs, work.xs.shape)
        work.xs[0] = start
        work.us[:] = 0.0 if us is None else checked("us", us, work.us.shape)
        if self._multipliers.constrained:
            np.clip(work.us, *self._bounds, out=work.us)
        shape = work.parameters.shape
        if parameters is not None:
            work.parameters[:] = checked("parameters", parameters, shape, shape[1:])
        elif work.parameters.size:
            raise InputError(f"parameters of shape {shape} or {shape[1:]} are needed")
        work.gains.fill(0.0)
        self._multipliers.clear()
        self._multipliers.set_penalties(self._options)
        return start

    def _meet_constraints(self) -> Status:
        status = self._run_rounds()
        work = self._workspace
        # The barrier may leave controls a little outside their bounds, or far if stopped early.
        np.clip(work.us, *self._bounds, out=work.us)
        work.shooting[:], shooting = 1.0, work.shooting.copy()  # count any gap that this opens
        work.evaluate()
        work.shooting[:] = shooting
        return status

    def _run_rounds(self) -> Status:
        options, work, multipliers = self._options, self._workspace, self._multipliers
        tolerance = max(_FIRST_ROUND_TOLERANCE, options.cost_tolerance)
        for _ in range(_MAX_ROUNDS):
            status = self._descent.run(tolerance)
            if status != "converged":
                return status
            gap = max(options.cost_tolerance, options.constraint_tolerance)
            met = multipliers.violation() <= options.constraint_tolerance
            if met and multipliers.slackness() <= gap * max(abs(work.nominal.cost), SMALLEST_COST):
                if tolerance == options.cost_tolerance:
                    return "converged"
                tolerance = options.cost_tolerance
                continue
            if not multipliers.next_round(options.constraint_tolerance):
                break
            tolerance = max(tolerance / 10, options.cost_tolerance)
            work.evaluate()
        return "infeasible"

    def _result(self, status: Status, cost: float, defect: float, violation: float) -> Result:
        work = self._workspace
        arrays = (work.xs.copy(), work.us.copy(), work.gains.copy())
        return Result(status, cost, defect, violation, *arrays, tuple(self._descent.history))
