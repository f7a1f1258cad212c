"""What the three problems share: a move between two states in four seconds, at quadratic cost."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.solver import Problem

STEP_S = 0.02
HORIZON = 200


@dataclass(frozen=True, eq=False)
class Benchmark:
    """The stage cost is dt/2 (e'Qe + u'Ru) and the terminal cost e'Pe / 2, with e = x - goal."""

    dynamics: ca.Function
    start: Array
    goal: Array
    state_weights: Array
    control_weights: Array
    terminal_weights: Array  # a matrix
    state_names: tuple[str, ...]
    control_names: tuple[str, ...]

    @cached_property
    def stage_cost(self) -> ca.Function:
        """l(x, u)."""
        x, u = self.dynamics.sx_in()
        squares = ca.dot(self.state_weights, (x - self.goal) ** 2)
        squares += ca.dot(self.control_weights, u**2)
        return ca.Function("stage_cost", [x, u], [STEP_S / 2 * squares])

    @cached_property
    def terminal_cost(self) -> ca.Function:
        """phi(x)."""
        x = self.dynamics.sx_in(0)
        weights = ca.sparsify(ca.DM(self.terminal_weights))
        return ca.Function("terminal_cost", [x], [ca.bilin(weights, x - self.goal) / 2])

    @cached_property
    def problem(self) -> Problem:
        """The problem for the solver."""
        return Problem(self.dynamics, self.stage_cost, self.terminal_cost, HORIZON)

    def straight_line_guess(self) -> tuple[Array, Array]:
        """The paper's guess: states on the line from start to goal, and no control."""
        xs = np.linspace(self.start, self.goal, HORIZON + 1)
        return xs, np.zeros((HORIZON, len(self.control_weights)))

    def poor_guess(self, seed: int) -> tuple[Array, Array]:
        """The straight line, with every state and control off by up to 1."""
        rng = np.random.default_rng(seed)
        xs, us = self.straight_line_guess()
        return xs + rng.uniform(-1, 1, xs.shape), us + rng.uniform(-1, 1, us.shape)


def semi_implicit_euler(x: ca.SX, u: ca.SX, acceleration: ca.SX) -> ca.Function:
    """The step of x = (q, v): the velocity first, then the position with the new velocity."""
    count = acceleration.numel()
    velocity = x[count:] + STEP_S * acceleration
    return ca.Function("dynamics", [x, u], [ca.vertcat(x[:count] + STEP_S * velocity, velocity)])
