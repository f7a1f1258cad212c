"""Hard constraints, in closed loop and offline, at any scale; soft rows; the multipliers."""

import itertools

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from msddp_mpc.solver import Options, Problem, RecedingSolver, Solver, descent, discretize

x, u, p = ca.SX.sym("x", 4), ca.SX.sym("u", 2), ca.SX.sym("p", 5)
COST, ROWS, SIZE, CENTRE = p[0], p[1], p[2], p[3:]  # as parameters, so that they compile once
SCALES = [(1, 1), (1e5, 1), (1e-4, 1e3), (1, 1e-3)]


def stage(value, control=u):
    return ca.Function("stage", [x, control, p], [value])


def end(value):
    return ca.Function("end", [x, p], [value])


def closed_loop(problem, dynamics, start, parameters, steps):
    mpc, xs = RecedingSolver(problem, Options(max_iterations=2)), [np.array(start, float)]
    for _ in range(steps):
        control = mpc.step(xs[-1], parameters).us[0]
        xs.append(dynamics(xs[-1], control, parameters).full().ravel())
    return np.array(xs)


PUCK = discretize(stage(ca.vertcat(x[2:], u)), 0.1)
TO_GOAL = ca.sqrt(COST) * ca.vertcat(4 * (x[:2] - [3, 0]), x[2:])


def puck(**constraints):
    residuals = stage(ca.vertcat(TO_GOAL, 0.4 * ca.sqrt(COST) * u))
    costs = {"residuals": residuals, "terminal_residuals": end(3 * TO_GOAL)}
    return Problem(PUCK, horizon=25, **costs, **constraints)


force = u[0]
sin, cos = ca.sin(x[1]), ca.cos(x[1])
push = (force + 0.2 * sin * (SIZE * x[3] ** 2 - 9.81 * cos)) / (1.1 + 0.2 * sin**2)
CART = discretize(stage(ca.vertcat(x[2:], push, (9.81 * sin - push * cos) / SIZE), force), 0.05)
UPRIGHT = COST * (900 * ca.sumsqr(x[:2]) + 0.01 * ca.sumsqr(x[2:]))
CART_COSTS = stage(0.05 * (UPRIGHT + 0.01 * COST * force**2), force), end(UPRIGHT)


@pytest.mark.parametrize(("cost", "rows"), SCALES)
@pytest.mark.parametrize(("pole_m", "rail_m"), [(0.8, 1.0), (0.5, 0.6)])
def test_a_cart_swings_its_pole_up_within_its_rail(cost, rows, pole_m, rail_m):
    room = stage(ROWS * (CENTRE[0] + ca.vertcat(-x[0], x[0])), force)
    problem = Problem(CART, *CART_COSTS, 20, inequalities=room, control_bounds=(-80, 80))
    xs = closed_loop(problem, CART, [0, np.pi, 0, 0], [cost, rows, pole_m, rail_m, 0], 120)
    assert np.abs(xs[:, 0]).max() < rail_m + 0.01 and abs(xs[-1, 1]) < 0.05


@pytest.mark.parametrize(("cost", "rows"), SCALES)
@pytest.mark.parametrize("radius_m", [0.3, 0.8])
def test_a_puck_gets_round_a_disc_dead_ahead(cost, rows, radius_m):
    room = stage(ROWS * (ca.sumsqr(x[:2] - CENTRE) - SIZE**2))
    problem = puck(inequalities=room, control_bounds=(-3, 3))
    xs = closed_loop(problem, PUCK, np.zeros(4), [cost, rows, radius_m, 1.5, 0], 100)
    assert np.hypot(xs[:, 0] - 1.5, xs[:, 1]).min() > radius_m - 0.01
    assert xs[-1, :2] == pytest.approx([3, 0], abs=0.05)


@pytest.mark.parametrize(("cost", "rows"), SCALES)
@pytest.mark.parametrize("rate", [0.1, 0.5])
def test_a_rate_limit_holds_from_the_first_step(cost, rows, rate):
    remembering = stage(ca.vertcat(x[0] + 0.1 * x[1], x[1] + 0.1 * force, force, 0), force)
    problem = Problem(
        remembering,
        stage(COST * (10 * x[0] ** 2 + x[1] ** 2 + 0.1 * force**2), force),
        end(10 * COST * ca.sumsqr(x[:2])),
        30,
        inequalities=stage(ROWS * (SIZE + ca.vertcat(force - x[2], x[2] - force)), force),
    )
    xs = closed_loop(problem, remembering, [2, 0, 0, 0], [cost, rows, rate, 0, 0], 120)
    assert np.abs(np.diff(xs[:, 2])).max() < 1.01 * rate and abs(xs[-1, 0]) < 0.02


def test_many_rows_take_the_same_iterations_whatever_the_costs_unit():
    centres = [(1.5, y) for y in np.linspace(-3, 0.2, 40)]
    room = stage(ca.vertcat(*(ca.sumsqr(x[:2] - centre) - 0.09 for centre in centres)))
    solver, way = Solver(puck(inequalities=room)), np.linspace(0, 1, 26)
    guess = np.column_stack([3 * way, 4 * way * (1 - way), 0 * way, 0 * way])
    usual, *others = (solver.solve(guess[0], guess, None, [c, 0, 0, 0, 0]) for c in (1, 1e-6, 1e6))
    assert usual.converged and usual.violation < 1e-6
    for result in others:
        assert result.iterations == usual.iterations
        assert_allclose(result.xs, usual.xs, atol=1e-6)


@pytest.mark.parametrize("pole_m", [0.5, 0.8])
def test_with_no_guess_a_hanging_pole_ends_no_worse_than_ipopts(pole_m):
    parameters, opti = [1, 1, pole_m, 0, 0], ca.Opti()
    xs, us, start = opti.variable(4, 21), opti.variable(1, 20), opti.parameter(4)
    total = ca.sum2(CART_COSTS[0](xs[:, :-1], us, parameters)) + CART_COSTS[1](
        xs[:, -1], parameters
    )
    opti.subject_to([xs[:, 0] == start, xs[:, 1:] == CART(xs[:, :-1], us, parameters)])
    opti.subject_to(opti.bounded(-80, us, 80))
    opti.minimize(total)
    opti.solver("ipopt", {"print_time": 0, "expand": True}, {"print_level": 0, "sb": "yes"})
    solver = Solver(Problem(CART, *CART_COSTS, 20, control_bounds=(-80, 80)))
    for x0 in np.random.default_rng(0).normal([0, np.pi, 0, 0], 0.2, (5, 4)):
        opti.set_value(start, x0)
        opti.set_initial(xs, np.tile(x0[:, None], 21))
        assert solver.solve(x0, parameters=parameters).cost < 1.01 * opti.solve().value(total)


UNIT = [1, 1, 1, 0, 0]
SPEED_BOUNDS = ([-np.inf, -np.inf, -0.9, -np.inf], [np.inf, np.inf, 1.2, np.inf])


def test_state_bounds_hold_at_the_last_knot_too():
    result = Solver(puck(state_bounds=SPEED_BOUNDS)).solve(np.zeros(4), parameters=UNIT)
    assert result.converged and result.xs[:, 2].max() == pytest.approx(1.2, abs=1e-6)
    assert result.kkt_residual < 1e-5


def test_a_multiplier_is_the_costs_slope_by_its_limit():
    solver = Solver(puck(inequalities=stage(SIZE - x[2]), control_bounds=(-2, 2)))
    low, mid, high = (
        solver.solve(np.zeros(4), None, None, [1, 1, v, 0, 0]) for v in (0.929, 0.93, 0.931)
    )
    multipliers = mid.multipliers
    assert multipliers["inequalities"].sum() == pytest.approx((low.cost - high.cost) / 2e-3, 1e-3)
    assert multipliers["control_bounds"][0, 0] < 0 == multipliers["control_bounds"][0, 1]
    assert multipliers["dynamics"].shape == (25, 4)


def test_the_kkt_residual_falls_as_the_solve_converges():
    problem, start = Problem(CART, *CART_COSTS, 20, control_bounds=(-9, 9)), [0, 0.3, 0, 0]
    early, last = (
        Solver(problem, Options(max_iterations=n, cost_tolerance=1e-13)).solve(
            start, parameters=UNIT
        )
        for n in (1, 100)
    )
    assert early.kkt_residual > 1e-2 > 1e-4 > last.kkt_residual


@pytest.mark.parametrize(
    ("linear", "quadratic", "best"), [(1, 0, 1.5), (9, 0, 1), (0, 2, 1.5), (1, 2, 1.25)]
)
def test_a_soft_row_gives_way_by_its_own_penalties(linear, quadratic, best):
    """Each control minimises (u - 2)^2 and the penalty on u - 1."""
    soft = (stage(1 - u), linear, quadratic)
    problem = Problem(PUCK, stage(ca.sumsqr(u - 2)), horizon=3, soft_inequalities=soft)
    result = Solver(problem).solve(np.zeros(4), parameters=UNIT)
    penalty = linear * (best - 1) + quadratic * (best - 1) ** 2 / 2
    assert result.converged and result.violation == 0
    assert result.us == pytest.approx(best, abs=1e-5)
    assert result.cost == pytest.approx(6 * ((best - 2) ** 2 + penalty), rel=1e-5)


def test_a_row_that_cannot_hold_is_named_and_the_controls_keep_their_bounds():
    problem = puck(
        terminal_inequalities=end(ca.vertcat(9 - x[1], x[0] - 5)), control_bounds=(-1, 1)
    )
    result = Solver(problem).solve(np.zeros(4), parameters=UNIT)
    assert result.status == "infeasible" and np.abs(result.us).max() <= 1
    assert result.violation == pytest.approx(5 - 2.5**2 / 2, abs=1e-3)
    assert result.message.startswith("terminal_inequalities[1] is broken by 1.8")


def test_a_time_limit_returns_the_best_iterate(monkeypatch):
    problem, start = Problem(CART, *CART_COSTS, 20, control_bounds=(-80, 80)), [0, np.pi, 0, 0]
    monkeypatch.setattr(descent.time, "perf_counter", itertools.count().__next__)  # 1 s a look
    result = Solver(problem, Options(time_limit_s=4.5)).solve(start, parameters=UNIT)
    assert (result.status, result.iterations) == ("time_limit", 4)
    assert result.cost == pytest.approx(min(each.cost for each in result.history))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"state_bounds": ([0, 0], 1)}, "state_bounds must have two bounds .* 4 numbers"),
        ({"soft_inequalities": stage(u)}, r"must be \(function, linear, quadratic\)"),
        ({"soft_inequalities": (stage(u), 0, 0)}, "one of each row's over 0"),
        ({"soft_inequalities": (stage(u), -1, 2)}, "finite and 0 or more"),
    ],
)
def test_bad_constraints_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        puck(**arguments)
