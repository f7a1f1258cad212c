"""The C kernel against independent answers. test_portability.py reruns these on other builds."""

import itertools

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpy_oracle import Oracle
from random_problems import SIZES, random_case, random_functions, solve

from msddp_mpc.solver import Options, Problem, Solver
from msddp_mpc.solver.descent import Descent
from msddp_mpc.solver.kernel.workspace import Workspace
from msddp_mpc.solver.receding import RecedingSolver

CHOICES = {
    "order": (1, 2),
    "rollout": ("nonlinear", "hybrid", "linear"),
    "merit": ("adaptive", "constant", "cost"),
    "merit_norm": ("l1", "l2", "linf"),
    "expected_change": ("exact", "approximate", "simple"),
    "defect_penalty": (0.0, 3.0),
}
COMBINATIONS = [dict(zip(CHOICES, c, strict=True)) for c in itertools.product(*CHOICES.values())]
np.random.default_rng(0).shuffle(COMBINATIONS)
each_size = pytest.mark.parametrize("size", SIZES, ids=lambda size: "{}x{}".format(*size))


@each_size
def test_iterations_match_the_oracle_for_every_combination_of_options(size):
    rng, functions = np.random.default_rng(size), random_functions(*size)
    for choice in COMBINATIONS[SIZES.index(size) :: len(SIZES)]:
        case = random_case(functions, int(rng.integers(1, 19)), rng)
        segments = int(rng.choice([0, 1, *rng.integers(1, case.horizon + 1, 2)]))
        options = Options(
            **choice,
            segments=0 if choice["rollout"] == "linear" else segments,
            max_iterations=2,
            defect_tolerance=0,
            cost_tolerance=0,
        )
        oracle, expected = Oracle(case, options), []
        while len(expected) < 2 and all(step for step, _ in expected):
            *used, gains = oracle.iterate()
            expected.append(tuple(used))
        result = solve(case, options.model_copy(update={"max_iterations": len(expected)}))
        assert [(it.step_size, it.order) for it in result.history] == expected, options
        for name, value in {"xs": oracle.xs, "us": oracle.us, "gains": gains}.items():
            error = np.linalg.norm(getattr(result, name) - value)
            assert error <= 1e-7 * np.linalg.norm(value), f"{name} {options}"
        assert result.cost == pytest.approx(oracle.cost(result.xs, result.us), 1e-12)
        gaps = oracle.defects(result.xs, result.us)
        assert result.defect == pytest.approx(np.linalg.norm(gaps), 1e-10, 1e-12)


def solve_kkt(case):
    n, (nx, nu) = case.horizon, (case.problem.nx, case.problem.nu)
    xs, us, p = ca.SX.sym("xs", nx, n + 1), ca.SX.sym("us", nu, n), case.parameters.T
    cost = ca.sum2(case.stage_cost(xs[:, :n], us, p[:, :n])) + case.terminal_cost(xs[:, n], p[:, n])
    gaps = ca.veccat(xs[:, 0] - case.x0, case.dynamics(xs[:, :n], us, p[:, :n]) - xs[:, 1:])
    z = ca.veccat(xs, us)
    at_zero = ca.Function("kkt", [z], [*ca.hessian(cost, z), ca.jacobian(gaps, z), gaps])(0)
    hessian, gradient, jacobian, offset = (matrix.full() for matrix in at_zero)
    kkt = np.block([[hessian, jacobian.T], [jacobian, np.zeros((len(jacobian),) * 2)]])
    solution = np.linalg.solve(kkt, -np.vstack([gradient, offset])).ravel()[: z.numel()]
    return solution[: xs.numel()].reshape(-1, nx), solution[xs.numel() :].reshape(-1, nu)


@each_size
def test_one_step_solves_an_lq_problem_as_a_dense_kkt_solve_does(size):
    case = random_case(random_functions(*size, linear=True), 11, np.random.default_rng(size))
    xs, us = solve_kkt(case)
    shapes = [(r, m) for r in ("nonlinear", "hybrid") for m in (1, 4, 11)] + [("linear", 0)]
    for rollout, segments in shapes:
        options = Options(order=1, rollout=rollout, segments=segments, max_iterations=1)
        result = solve(case, options)
        assert_allclose(result.xs, xs, atol=1e-9)
        assert_allclose(result.us, us, atol=1e-9)
        assert result.defect < 1e-10
    result = solve(case, Options(order=1))
    assert (result.status, result.iterations) == ("converged", 1)


@each_size
def test_expected_change_is_the_actual_change_on_lq_problems(size):
    rng, functions = np.random.default_rng(size), random_functions(*size, linear=True)
    for rollout, penalty in itertools.product(("nonlinear", "hybrid"), (0.0, 2.0)):
        case = random_case(functions, int(rng.integers(1, 30)), rng)
        segments = int(rng.integers(1, case.horizon + 1))
        work = Workspace(case.problem)
        work.xs[:], work.us[:], work.parameters[:] = case.xs, case.us, case.parameters
        options = Options(order=1, rollout=rollout, segments=segments, defect_penalty=penalty)
        descent = Descent(work, options)
        assert descent.start(case.x0) and descent.find_direction()
        for step in (1.0, *rng.random(3)):
            descent.line_search.try_step(step)
            change = work.trial.cost - work.nominal.cost
            assert descent.line_search.expected_change(step) == pytest.approx(change, 1e-9, 1e-9)
            left = (1 - step) * work.nominal.defect_l2
            assert work.trial.defect_l2 == pytest.approx(left, abs=1e-9)


def test_dense_blocks_give_the_riccati_gains_in_both_precisions():
    """Long rows take loops and several blocks of registers. Half of the Jacobian is constant."""
    nx, nu, rng = 27, 6, np.random.default_rng(0)
    a, b, root = (0.2 * rng.normal(size=s) for s in ((nx, nx), (nx, nu), (nx + nu, nx + nu)))
    x, u, p = ca.SX.sym("x", nx), ca.SX.sym("u", nu), ca.SX.sym("p")
    h, varies = root.T @ root + np.eye(nx + nu), np.arange(nx) >= 13
    dynamics = ca.Function(
        "f", [x, u, p], [ca.vertcat(*(p if v else 1 for v in varies)) * (a @ x + b @ u)]
    )
    cost = ca.Function("l", [x, u, p], [p * ca.bilin(h / 2, ca.vertcat(x, u))])
    problem = Problem(dynamics, cost, ca.Function("phi", [x], [ca.sumsqr(x) / 2]), 5)
    scales, value, gains, x0 = rng.uniform(0.5, 1.5, (6, 1)), np.eye(nx), [], rng.normal(size=nx)
    for scale in scales[-2::-1]:
        z = np.where(varies, scale, 1)[:, None] * np.hstack([a, b])
        q = scale * h + z.T @ value @ z
        gains.insert(0, -np.linalg.solve(q[nx:, nx:], q[nx:, :nx]))
        value = q[:nx, :nx] + q[:nx, nx:] @ gains[0]
    for precision, least, most in (("double", 0, 1e-12), ("single", 1e-9, 1e-5)):
        options = Options(order=1, max_iterations=1, precision=precision)
        result = Solver(problem, options).solve(x0, parameters=scales)
        assert least <= np.abs(result.gains - gains).max() < most
        assert result.cost == pytest.approx(x0 @ value @ x0 / 2, rel=1e-9)


@pytest.mark.parametrize("stiffness", [1e9, 1e45])
def test_single_precision_gives_way_to_double_where_it_loses_its_digits(stiffness):
    x, u, p = ca.SX.sym("x", 2), ca.SX.sym("u", 2), ca.SX.sym("p")
    cost = ca.sumsqr(x) + ca.sumsqr(u) + p * (x[0] + u[0]) ** 2
    functions = [ca.Function("f", [x, u, p], [value]) for value in (x[::-1] + u, cost)]
    single, double = (
        Solver(Problem(*functions, None, 6), Options(precision=precision, max_iterations=1))
        .solve([1, 2], parameters=[stiffness])
        .gains
        for precision in ("single", "double")
    )
    assert (single == double).all()


def test_every_operation_matches_casadi_on_doubles_and_in_lanes():
    p = ca.SX.sym("p", 2)
    a, b = p[0], p[1]
    unary = "sin cos tan atan exp expm1 log log1p sqrt fabs floor ceil sign erf asin acos"
    unary += " sinh cosh tanh asinh acosh atanh"
    binary = "fmin fmax atan2 fmod remainder copysign hypot power constpow lt le eq ne"
    values = [getattr(ca, name)(a) for name in unary.split()]
    values += [getattr(ca, name)(a, b) for name in binary.split()]
    values += [ca.logic_and(a, b), ca.logic_or(a, b), ca.logic_not(a), ca.if_else(a < b, a, -b)]
    values += [1 / a, a / b, a**2, 2 * a, ca.sin(ca.cos(a)), ca.fmin(a, np.inf)]
    exact = ca.Function("exact", [p], [ca.vertcat(*values)])
    x, u = ca.SX.sym("x", len(values)), ca.SX.sym("u")
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(400, 2)) * np.repeat([0.5, 3, 1e2, 1e5, 1e9], 80)[:, None]
    inputs[:6] = [[0, 0], [1, 1], [0, 1], [np.pi, 0], [1e-310, 2], [-np.pi / 2, 1e301]]
    functions = [ca.Function("f", [x, u, p], [exact(p)]), ca.Function("l", [x, u], [u**2])]
    work = Workspace(Problem(*functions, ca.Function("phi", [x], [0]), len(inputs)))
    work.parameters[:-1] = inputs
    work.shooting[:] = 1
    work.evaluate()
    expected = exact(inputs.T).full().T
    assert_allclose(work.defects, expected, rtol=1e-14)
    for k, row in enumerate(expected):  # a whole roll-out would stop at the first NaN
        work.parameters[0], work.shooting[0] = inputs[k], 0
        work.try_restart()
        assert_allclose(work.trial_xs[1], row, rtol=1e-14)


def test_receding_solver_restarts_under_its_gains_shifts_and_stays_in_place():
    case = random_case(random_functions(8, 3), 13, np.random.default_rng(1))
    solver = RecedingSolver(case.problem, Options(segments=1, max_iterations=2))
    buffers = xs, us, gains = solver.xs, solver.us, solver.gains
    xs[:], us[:], solver.parameters[:] = case.xs, case.us, case.parameters
    summary = solver.solve(case.x0)
    reference = solve(case, solver.options)
    assert summary == (reference.cost, 0.0, 2, True)
    solver.shift(3)
    for buffer, old in zip(buffers, (reference.xs, reference.us, reference.gains), strict=True):
        assert np.array_equal(buffer, old[np.minimum(np.arange(len(old)) + 3, len(old) - 1)])
    x, (old_xs, old_us) = xs[0] + 0.1, (xs.copy(), us.copy())
    assert solver.roll_out(x)
    for k in range(13):
        assert_allclose(xs[k], x, atol=1e-10)
        assert_allclose(us[k], old_us[k] + gains[k] @ (x - old_xs[k]), atol=1e-10)
        x = case.dynamics(x, us[k], case.parameters[k]).full().ravel()
    last = xs[-1].copy()
    solver.shift(100)
    assert (xs == last).all()


def test_barrier_and_multiplier_terms_are_the_ones_documented():
    x, u = ca.SX.sym("x", 9), ca.SX.sym("u", 10)
    target = np.linspace(-3, 3, 10)
    problem = Problem(
        ca.Function("f", [x, u], [x]),
        ca.Function("l", [x, u], [ca.sumsqr(u - target) / 2]),
        ca.Function("phi", [x], [0]),
        9,
        inequalities=ca.Function("g", [x, u], [u[1:]]),
        equalities=ca.Function("h", [x, u], [u[0] - 1]),
    )
    weight, delta, sigma = 0.2, 0.3, 7.0
    options = Options(
        barrier_weight=weight, barrier_delta=delta, equality_penalty=sigma, cost_tolerance=1e-14
    )
    solver = RecedingSolver(problem, options, soft=True)
    solver.multipliers[:] = 0.5
    assert solver.solve(np.zeros(9)).ok
    h, g = solver.us[:, :1] - 1, solver.us[:, 1:]
    assert (g < delta).any() and (g > delta).any()
    slopes = np.where(g > delta, -1 / g, (g - 2 * delta) / delta**2)
    assert_allclose(
        solver.us - target + np.hstack([0.5 + sigma * h, weight * slopes]), 0, atol=1e-6
    )
    assert_allclose(solver.multipliers, 0.5 + sigma * h)
    assert Solver(problem).solve(np.zeros(9)).us == pytest.approx(
        np.tile([1, *np.maximum(target[1:], 0)], (9, 1)), abs=1e-4
    )
