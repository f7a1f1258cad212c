"""Solve a problem to convergence."""

import threading

import numpy as np
from numpy.typing import ArrayLike

from msddp_mpc.settings.solver_options import Options
from msddp_mpc.solver.augmented_lagrangian import AugmentedLagrangian
from msddp_mpc.solver.problem import Problem
from msddp_mpc.solver.result import Result


class Solver:
    """Multiple-shooting DDP. The first solver for a problem compiles it; the result is cached."""

    def __init__(self, problem: Problem, options: Options | None = None) -> None:
        self._outer_loop = AugmentedLagrangian(problem, Options() if options is None else options)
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
        outer_loop = self._outer_loop
        with self._lock, np.errstate(all="ignore"):
            start, states, controls, given = outer_loop.checked_inputs(x0, xs, us, parameters, True)
            outer_loop.work.parameters[:] = given
            outer_loop.begin_at(start, states, controls)
            return outer_loop.result(outer_loop.run(start))
