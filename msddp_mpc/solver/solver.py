"""Solve a problem to convergence."""

import threading
import time

import numpy as np
from numpy.typing import ArrayLike

from msddp_mpc.settings.solver_options import Options
from msddp_mpc.solver.core import Core
from msddp_mpc.solver.problem import Problem
from msddp_mpc.solver.result import Result


class Solver:
    """Multiple-shooting DDP. The first solver for a problem compiles it; the result is cached."""

    def __init__(self, problem: Problem, options: Options | None = None) -> None:
        self._core = Core(problem, Options() if options is None else options)
        self._lock = threading.Lock()  # the kernel runs without the GIL

    def solve(
        self,
        x0: ArrayLike,
        xs: ArrayLike | None = None,
        us: ArrayLike | None = None,
        parameters: ArrayLike | None = None,
    ) -> Result:
        """Solve from the state `x0` and the guesses `xs` (N+1, nx) and `us` (N, nu).

        Without `us`, the controls start at zero. Without `xs`, the states start at x0; a nonlinear
        problem is then solved again from a straight line to the cost's minimum, and the better
        result is returned. `parameters` is (N+1, np), with the last row for the terminal
        functions, or (np,) if all knots share them.
        """
        core = self._core
        with self._lock, np.errstate(all="ignore"):
            start, states, controls, given = core.checked_inputs(x0, xs, us, parameters, True)
            core.work.parameters[:] = given
            if xs is None:
                return core.result(core.solve_without_guess(start, controls))
            core.begin_at(start, states, controls)
            return core.result(core.descent.solve(start, time.perf_counter()))
