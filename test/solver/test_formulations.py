"""Residuals, implicit quantities and integrators, and what a solve says when it fails."""

import itertools
import re
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from ipopt_reference import ipopt_cost
from numpy.testing import assert_allclose

from msddp_mpc.solver import Options, Problem, RecedingSolver, Solver, descent
from msddp_mpc.solver.kernel.build import Kernels
from msddp_mpc.solver.line_search import LineSearch

x, u, p, z = ca.SX.sym("x", 2), ca.SX.sym("u"), ca.SX.sym("p", 0), ca.SX.sym("z")
N, START, RATES = 30, np.array([1.0, 0.0]), ca.vertcat(x[1], u - ca.sin(x[0]))


def stage(value):
    return ca.Function("stage", [x, u], [value])


def end(value):
    return ca.Function("end", [x], [value])


STEP, COST, PHI = stage(x + 0.1 * RATES), stage(ca.sumsqr(x) + u**2), end(10 * ca.sumsqr(x))


def test_residuals_reach_ipopts_optimum_of_half_their_squares():
    errors, last = ca.vertcat(ca.sin(x[0]) - 0.5, x[1] * u, u), 3 * ca.cos(x)
    problem = Problem(STEP, COST, PHI, N, residuals=stage(errors), terminal_residuals=end(last))
    result = Solver(problem).solve(START)
    same = SimpleNamespace(
        dynamics=STEP,
        stage_cost=stage(COST(x, u) + ca.sumsqr(errors) / 2),
        terminal_cost=end(PHI(x) + ca.sumsqr(last) / 2),
    )
    assert result.converged
    assert result.cost == pytest.approx(ipopt_cost(same, START, result.xs, result.us), rel=1e-6)


def test_a_residuals_hessian_is_gauss_newton():
    problem = Problem(stage(x), stage(0), end(0), 1, residuals=stage(ca.exp(u) - 2))
    result = Solver(problem, Options(max_iterations=1)).solve(START, us=[0.5])
    assert result.us.item() == pytest.approx(0.5 - (np.exp(0.5) - 2) / np.exp(0.5))


@pytest.mark.parametrize("order", [1, 2])
def test_an_implicit_quantity_gives_the_iterates_of_the_written_out_problem(order):
    """An acceleration, with drag, solves z + z^3 = u - sin(x)."""
    error, value = z + z**3 - RATES[1], ca.SX(0)
    for _ in range(12):
        value = ca.substitute(z - error / ca.jacobian(error, z), z, value)
    slopes = ca.substitute(-ca.jacobian(error, ca.vertcat(x, u)) / ca.jacobian(error, z), z, value)
    parts = {"dynamics": x + 0.1 * ca.vertcat(x[1], z), "residuals": z * x, "inequalities": z + 0.6}
    given = {name: ca.Function(name, [x, u, p, z], [part]) for name, part in parts.items()}
    given["implicit"] = ca.Function("z", [x, u], [value, slopes])
    written = {name: stage(ca.substitute(part, z, value)) for name, part in parts.items()}
    results = [
        Solver(
            Problem(stage_cost=COST, terminal_cost=PHI, horizon=N, **functions),
            Options(order=order, max_iterations=4),
        ).solve(START)
        for functions in (given, written)
    ]
    assert_allclose(results[0].us, results[1].us, atol=1e-8)
    assert_allclose(results[0].gains, results[1].gains, atol=1e-7)


def test_an_implicit_jacobian_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"implicit returns a Jacobian of shape \(1, 2\)"):
        Problem(STEP, COST, PHI, N, implicit=ca.Function("z", [x, u], [u, x.T]))


@pytest.mark.parametrize("kind", [Solver, RecedingSolver])
def test_second_derivatives_are_built_only_if_they_can_be_used(kind, monkeypatch):
    built, load = [], Kernels.curvature
    monkeypatch.setattr(Kernels, "curvature", lambda e: built.append(e) or load(e))
    kind(Problem(STEP, COST, PHI, N), Options(order=1))
    kind(Problem(stage(x + 0.1 * ca.vertcat(x[1], u)), COST, PHI, N), Options(order=2))
    assert not built
    kind(Problem(STEP, COST, PHI, N), Options(order=2))
    assert built


@pytest.mark.parametrize("key", ["inequalities", "equalities"])
def test_what_no_control_can_change_yet_is_not_infeasible(key):
    result = Solver(Problem(STEP, COST, PHI, N, **{key: stage(0.999 - x[0])})).solve(START)
    assert result.converged and result.violation <= 1e-6 and result.xs[2:N, 0].max() < 0.99901


def test_what_no_control_can_ever_change_is_infeasible():
    drifting = stage(ca.vertcat(x[0], x[1] + u))
    result = Solver(Problem(drifting, COST, PHI, N, inequalities=stage(0.9 - x[0]))).solve(START)
    assert result.status == "infeasible" and result.violation == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stage_cost": stage(ca.norm_2(x) + u**2)}, "the derivative of stage_cost .* knot 7"),
        ({"residuals": stage(ca.log(x[0]))}, "residuals is not finite at knot 7"),
        ({"dynamics": stage(x + ca.sqrt(x[0]) * u)}, "the derivative of dynamics .* knot 7"),
        ({"terminal_cost": end(ca.sqrt(x[1]))}, f"the derivative of terminal_cost .* knot {N}"),
    ],
)
def test_what_is_not_finite_is_named_with_its_knot(changes, message):
    functions = {"dynamics": STEP, "stage_cost": COST, "terminal_cost": PHI} | changes
    guess = np.tile(START, (N + 1, 1))
    guess[7] = 0
    result = Solver(Problem(**functions, horizon=N)).solve(START, guess)
    assert result.status == "diverged"
    assert re.fullmatch(message, result.message)


def test_a_linear_roll_out_within_tight_bounds_converges():
    problem = Problem(STEP, COST, PHI, N, control_bounds=(-0.3, 0.3))
    result = Solver(problem, Options(rollout="linear")).solve([1.48, -2.24])
    assert result.converged
    assert result.cost == pytest.approx(Solver(problem).solve([1.48, -2.24]).cost, rel=1e-5)


@pytest.mark.parametrize(("step", "status"), [(0.01, "stalled"), (0.5, "max_iterations")])
def test_a_crawl_is_called_a_stall(step, status, monkeypatch):
    steps = itertools.cycle([0, step, step, step, 0])
    monkeypatch.setattr(LineSearch, "search", lambda *_: next(steps))
    monkeypatch.setattr(descent, "_MAX_REGULARIZATION", np.inf)
    result = Solver(Problem(STEP, COST, PHI, N), Options(max_iterations=80)).solve(START)
    assert result.status == status


def integrated(plugin, **options):
    state, torque = ca.MX.sym("x", 2), ca.MX.sym("u")
    ode = {"x": state, "u": torque, "ode": stage(RATES)(state, torque)}
    step = ca.integrator("step", plugin, ode, 0, 0.1, options)
    return ca.Function("f", [state, torque], [step(x0=state, u=torque)["xf"]])


def test_an_integrator_that_can_be_expanded_works():
    result = Solver(Problem(integrated("rk", simplify=True), COST, PHI, N)).solve(START)
    assert result.converged
    reached = integrated("cvodes")(result.xs[:-1].T, result.us.T).full().T
    assert_allclose(reached, result.xs[1:], atol=1e-4)


@pytest.mark.parametrize("plugin", ["rk", "collocation", "cvodes"])
def test_any_other_integrator_is_refused_with_what_to_use(plugin):
    with pytest.raises(ValueError, match=r'dynamics .* use "rk" with the option \{"simplify"'):
        Problem(integrated(plugin), COST, PHI, N)
