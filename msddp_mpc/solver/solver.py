"""Solve a problem to convergence."""

import threading

import numpy as np
from numpy.typing import ArrayLike

from msddp_mpc.solver.options import Options
from msddp_mpc.solver.problem import Problem
from msddp_mpc.solver.result import Result
from msddp_mpc.solver.rounds import Rounds


class Solver:
    """Multiple-shooting DDP. The first solver for a problem compiles it; the result is cached."""

    def __init__(self, problem: Problem, options: Options | None = None) -> None:
        self._rounds = Rounds(problem, Options() if options is None else options)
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
        rounds = self._rounds
        with self._lock, np.errstate(all="ignore"):
            start, states, controls, given = rounds.checked_inputs(x0, xs, us, parameters, True)
            rounds.work.parameters[:] = given
            rounds.begin_at(start, states, controls)
            return rounds.result(rounds.run(start))
