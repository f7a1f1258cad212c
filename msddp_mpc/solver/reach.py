"""Which constraints the controls cannot change yet, in the first knots."""

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from msddp_mpc.solver.problem import Expressions


def beyond_control(problem: Expressions, rows: ca.SX, horizon: int) -> NDArray[np.bool_]:
    """(knots, rows): True where the first state alone decides a row of the stage.

    A bound on a position may be so for two knots. A row that no control ever reaches is not marked.
    """
    nx = problem.x.numel()
    (both,) = problem.implicit.put_into([ca.vertcat(problem.next_state, rows)])
    pattern = ca.jacobian_sparsity(both, ca.vertcat(problem.x, problem.u))
    depends = ca.DM(pattern, 1).full() > 0
    moved = np.arange(depends.shape[1]) >= nx  # the controls, and then the states that they reach
    reached = []
    for _ in range(min(horizon, nx + 1)):
        changes = depends[:, moved].any(axis=1)
        moved[:nx] |= changes[:nx]
        reached.append(changes[nx:])
    return np.asarray(~np.array(reached) & reached[-1])
