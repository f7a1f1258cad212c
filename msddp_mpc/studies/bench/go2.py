"""The whole-body problem that Crocoddyl ships: a Go2's trot."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pinocchio

from msddp_mpc.errors import SetupError
from msddp_mpc.robot import Robot, load_robot

_FEET = ("FL_foot", "FR_foot", "RL_foot", "RR_foot")
# Stride and lift in m, the step in s, and the knots of a swing and of a support: 50 in all.
_TROT = (0.15, 0.1, 0.01, 22, 2)
_MOST_TRIES = 20


def _go2() -> Any:
    import example_robot_data

    return example_robot_data.load("go2")


def our_go2() -> Robot:
    return load_robot(_go2().urdf)


def fddp_trot(iterations: int) -> Callable[[], object]:
    """Set up Crocoddyl's FDDP on its trot, from a guess at which it never backtracks."""
    import crocoddyl
    from crocoddyl.utils.quadruped import SimpleQuadrupedalGaitProblem

    model = _go2().model
    start = np.append(model.referenceConfigurations["standing"], np.zeros(model.nv))
    try:
        problem = SimpleQuadrupedalGaitProblem(model, *_FEET).createTrottingProblem(start, *_TROT)
    except MemoryError:
        raise SetupError(
            f"Crocoddyl's robots do not work with Pinocchio {pinocchio.__version__}; in the "
            "checkout, run: pip install '.[bench]'"
        ) from None
    problem.nthreads = 1
    solver, xs = crocoddyl.SolverFDDP(problem), [start] * (problem.T + 1)
    solver.th_stop = 1e-300
    guess, log = (xs, problem.quasiStatic(xs[:-1])), crocoddyl.CallbackLogger()
    solver.setCallbacks([log])
    for _ in range(_MOST_TRIES):
        solver.solve(*guess, iterations)
        if log.steps[-iterations:] == [1] * iterations:
            solver.setCallbacks([])
            return lambda: solver.solve(*guess, iterations)
        guess = ([x.copy() for x in solver.xs], [u.copy() for u in solver.us])
    raise SetupError("this Crocoddyl takes no full steps on its trot, so timing it would be unfair")
