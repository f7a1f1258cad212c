"""The rules of the line search and of a restart, one at a time."""

from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest

from msddp_mpc.solver import Options, Problem, RecedingSolver
from msddp_mpc.solver.line_search import LineSearch

x, u = ca.SX.sym("x"), ca.SX.sym("u")


def constrained():
    """It would like u = -1, but must keep u >= 0 and end at x = 1."""
    return Problem(
        ca.Function("f", [x, u], [x + u]),
        ca.Function("l", [x, u], [(u + 1) ** 2]),
        ca.Function("phi", [x], [0]),
        4,
        inequalities=ca.Function("g", [x, u], [u]),
        terminal_equalities=ca.Function("h", [x], [x - 1]),
    )


class ScriptedKernel:
    """Expects the cost to fall by the step size, and gives each trial the cost `cost_at(step)`."""

    def __init__(self, cost_at, defect=0.0):
        self._cost_at, self.is_soft = cost_at, True
        self.nominal = SimpleNamespace(penalized_cost=0.0, defect_l2=defect)
        self.c = SimpleNamespace(expected_linear=-1.0, expected_quadratic=0.0)

    def try_nonlinear_step(self, step):
        self.trial = SimpleNamespace(penalized_cost=self._cost_at(step), defect_l2=0.0)

    def accept_trial(self):
        pass


@pytest.mark.parametrize(
    ("full_step_cost", "step"), [(-0.11, 1.0), (-0.09, 0.5), (-np.inf, 0.5), (np.nan, 0.5)]
)
def test_a_step_must_achieve_a_tenth_of_the_expected_decrease_and_be_finite(full_step_cost, step):
    kernel = ScriptedKernel(lambda size: full_step_cost if size == 1 else -size)
    assert LineSearch(kernel, Options()).search(0.1) == step


def test_the_adaptive_weight_falls_by_at_most_half_an_iteration():
    kernel = ScriptedKernel(lambda size: -size, defect=0.01)
    search = LineSearch(kernel, Options(merit_weight=10))
    search.search(0.1)
    assert search.weight == pytest.approx(10 + 2 / 0.01)
    kernel.nominal.defect_l2 = 1.0
    search.search(0.1)
    assert search.weight == pytest.approx(105)


def test_a_new_guess_forgets_the_multipliers():
    mpc = RecedingSolver(constrained(), Options(max_iterations=2))
    first = mpc.step([0])
    assert mpc.step([0], shift=0).history != first.history
    assert mpc.step([0], us=np.zeros((4, 1))).history == first.history
