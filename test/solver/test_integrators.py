"""`discretize`, against CVODES."""

import casadi as ca
import numpy as np
import pytest

from msddp_mpc.solver import Problem, Solver, discretize

x, u, p = ca.SX.sym("x", 3), ca.SX.sym("u"), ca.SX.sym("p")
RATES = ca.Function("f", [x, u, p], [ca.vertcat(x[1], x[2] - ca.sin(x[0]), p * (u - x[2] - x[1]))])
START = [1.0, 0.5, -0.3]


def error(step_s, stiffness, *how):
    ode = {"x": x, "p": ca.vertcat(u, p), "ode": RATES(x, u, p)}
    exact = ca.integrator("exact", "cvodes", ode, 0, step_s, {"abstol": 1e-14, "reltol": 1e-13})
    reached = discretize(RATES, step_s, *how)(START, 0.7, stiffness)
    return np.abs((reached - exact(x0=START, p=[0.7, stiffness])["xf"]).full()).max()


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rosenbrock", 3), ("rk4", 4)])
def test_each_method_has_its_order(method, order):
    coarse, fine = (error(0.2, 1, method, substeps) for substeps in (4, 8))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


def test_only_the_stiff_method_takes_long_steps_of_a_stiff_model():
    assert error(0.1, 1e5, "rosenbrock") < 1e-3 < 1e3 < error(0.1, 1e5, "rk4")
    costs = ca.Function("l", [x, u], [ca.sumsqr(x) + u**2]), ca.Function("e", [x], [0])
    result = Solver(Problem(discretize(RATES, 0.1, "rosenbrock"), *costs, 80)).solve(
        START, parameters=[1e5]
    )
    assert result.converged and np.abs(result.xs[-1]).max() < 0.05


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((RATES, 0), "step_s is 0: should be"),
        ((RATES, 0.1, "irk"), "'irk': should be one of euler, rk4, rosenbrock"),
        ((RATES, 0.1, "rk4", 0.5), "substeps must be a whole number"),
        ((ca.Function("f", [x, u], [u]), 0.1), "rates returns 1 values: should be 3"),
        ((lambda x, u: x, 0.1), "rates must be a casadi.Function"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        discretize(*arguments)
