"""A guess for the states that heads for where the cost is least, whatever the dynamics allow."""

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.solver.problem import Expressions

_MOST_STEPS = 10


class StraightLine:
    """From x0 to the nearest minimum of the terminal cost, or with none of the stage cost."""

    def __init__(self, problem: Expressions) -> None:
        x, terms = problem.x, problem.terminal
        parts = [terms.cost, ca.vertcat(terms.residuals, terms.equalities)]
        if not ca.depends_on(ca.vertcat(*parts), x):
            parts = problem.implicit.put_into([problem.stage.cost, problem.stage.residuals])
        cost, residuals = ca.substitute(parts, [problem.u], [ca.SX.zeros(problem.u.shape)])
        (hessian, gradient), jacobian = ca.hessian(cost, x), ca.jacobian(residuals, x)
        outputs = [
            cost + ca.sumsqr(residuals) / 2,
            gradient + jacobian.T @ residuals,
            hessian + jacobian.T @ jacobian,
        ]
        self._model = ca.Function("model", [x, problem.p], outputs)

    def __call__(self, x0: Array, parameters: Array) -> Array:
        """The states, with a row for each of `parameters`. Newton's method finds the last."""
        goal, trial, least = x0, x0, np.inf
        for _ in range(_MOST_STEPS):
            cost, gradient, hessian = (each.full() for each in self._model(trial, parameters[-1]))
            if not (cost.item() < least and np.isfinite(gradient.sum() + hessian.sum())):
                break
            goal, least = trial, cost.item()
            trial = goal - np.linalg.lstsq(hessian, gradient.ravel(), rcond=None)[0]
        return np.linspace(x0, goal, len(parameters))
