import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from ipopt_reference import ipopt_cost

from msddp_mpc.solver import Options, Problem, Solver
from msddp_mpc.solver.receding import RecedingSolver

x, u, p = ca.SX.sym("x", 2), ca.SX.sym("u"), ca.SX.sym("p", 3)
N, START = 60, np.array([np.pi, 0.0])
ROOT = Path(__file__).parents[2]


def stage(value):
    return ca.Function("stage", [x, u], [value])


def terminal(value):
    return ca.Function("terminal", [x], [value])


PENDULUM = SimpleNamespace(
    dynamics=stage(x + 0.05 * ca.vertcat(x[1], 5 * ca.sin(x[0]) + u)),
    stage_cost=stage(0.01 * ca.sumsqr(x) + 0.01 * u**2),
    terminal_cost=terminal(50 * ca.sumsqr(x)),
)


def pendulum(**changes):
    return Problem(**(vars(PENDULUM) | {"horizon": N} | changes))


def test_the_first_example_runs():
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/solver.md").read_text(), re.S).group(1)
    names = {}
    exec(code, names)
    assert names["result"].converged


def test_a_result_tells_its_course_and_outlives_later_solves():
    solver = Solver(pendulum())
    first = solver.solve(START, np.linspace(START, 0, N + 1))
    kept = [array.copy() for array in (first.xs, first.us, first.gains)]
    assert solver.solve([1, 0]).cost != first.cost
    assert all(map(np.array_equal, kept, (first.xs, first.us, first.gains)))
    assert first.status == "converged" and first.history[-1][:2] == (first.cost, first.defect)
    again = solver.solve(START, np.linspace(START, 0, N + 1))
    assert again.history == first.history
    assert solver.solve(START, first.xs, first.us).iterations <= 1


def test_gains_are_the_sensitivity_of_the_first_control():
    solver = Solver(pendulum(), Options(cost_tolerance=1e-13))
    result, dx = solver.solve(START), np.array([1e-4, 2e-4])
    moved = solver.solve(START + dx, result.xs, result.us)
    assert moved.us[0] - result.us[0] == pytest.approx(result.gains[0] @ dx, rel=1e-3)


def test_threads_may_share_a_solver():
    solver, starts = Solver(pendulum()), [[angle, 0] for angle in np.linspace(1, 3, 20)]
    with ThreadPoolExecutor(4) as pool:
        costs = [result.cost for result in pool.map(solver.solve, starts)]
    assert costs == [solver.solve(start).cost for start in starts]


CONSTRAINTS = {
    "bounds": ({"control_bounds": (-3, 2.5)}, lambda xs, us: [us >= -3, us <= 2.5]),
    "one bound": ({"control_bounds": ([-2], [np.inf])}, lambda xs, us: [us >= -2]),
    "speed": ({"inequalities": stage(4 - x[1] ** 2)}, lambda xs, us: [xs[1, :N] ** 2 <= 4]),
    "goal": (
        {"terminal_equalities": terminal(x - 0.3), "control_bounds": (-4, 4)},
        lambda xs, us: [xs[:, N] == 0.3, us >= -4, us <= 4],
    ),
    "wall": ({"terminal_inequalities": terminal(x[0] - 0.5)}, lambda xs, us: [xs[0, N] >= 0.5]),
    "law": ({"equalities": stage(u + x[0])}, lambda xs, us: [us + xs[0, :N] == 0]),
}


@pytest.mark.parametrize("options", [{}, {"order": 1, "rollout": "hybrid"}, {"segments": 1}])
@pytest.mark.parametrize("name", CONSTRAINTS)
def test_constraints_are_met_at_the_cost_that_ipopt_finds(name, options):
    arguments, rows = CONSTRAINTS[name]
    result = Solver(pendulum(**arguments), Options(**options)).solve(START)
    assert result.converged and result.violation <= 1e-6
    lower, upper = arguments.get("control_bounds", (-np.inf, np.inf))
    assert (result.us >= lower).all() and (result.us <= upper).all()

    def constrain(opti, xs, us):
        opti.subject_to(rows(xs, us))

    best = ipopt_cost(PENDULUM, START, result.xs, result.us, constrain, mu_init=1e-6)
    assert result.cost == pytest.approx(best, rel=1e-5)


def test_a_car_parks_past_an_obstacle_although_active_constraints_keep_changing():
    state, control = ca.SX.sym("state", 4), ca.SX.sym("control", 2)
    east, north, heading, speed = ca.vertsplit(state)
    turning = ca.vertcat(ca.cos(heading), ca.sin(heading), ca.tan(control[0]))
    goal, clearance = np.array([5.0, 0, 0, 0]), (east - 2.5) ** 2 + (north - 0.1) ** 2 - 0.5
    problem = Problem(
        ca.Function("f", [state, control], [state + 0.1 * ca.vertcat(speed * turning, control[1])]),
        ca.Function("l", [state, control], [0.1 * ca.sumsqr(control)]),
        ca.Function("phi", [state], [0]),
        N,
        control_bounds=(-1, 1),
        inequalities=ca.Function("g", [state, control], [clearance]),
        terminal_equalities=ca.Function("h", [state], [state - goal]),
    )
    result = Solver(problem).solve(np.zeros(4), np.linspace(0, goal, N + 1))
    assert result.converged and result.iterations < 60
    assert result.xs[-1] == pytest.approx(goal, abs=1e-6)
    assert ((result.xs[:, :2] - [2.5, 0.1]) ** 2).sum(axis=1).min() == pytest.approx(0.5, abs=1e-6)


def test_constraints_that_cannot_be_met_are_reported():
    problem = pendulum(inequalities=stage(ca.vertcat(u - 1, -u)))
    result = Solver(problem).solve(START)
    assert result.status == "infeasible" and result.violation >= 0.49


def test_bounds_hold_however_early_the_solver_stops():
    result = Solver(pendulum(control_bounds=(-1, 1)), Options(max_iterations=1)).solve(START)
    assert result.status == "max_iterations" and abs(result.us).max() <= 1
    gaps = PENDULUM.dynamics(result.xs[:-1].T, result.us.T).full().T - result.xs[1:]
    assert result.defect == pytest.approx(np.linalg.norm(gaps), abs=1e-12)


@pytest.mark.skipif(ca.__version__.startswith("3.6"), reason="needs CasADi 3.7")
def test_mx_functions_with_table_look_ups_and_linear_solves_work():
    grid = np.linspace(-8, 8, 400)
    sine = ca.interpolant("table", "bspline", [grid], np.sin(grid))
    state, torque = ca.MX.sym("x", 2), ca.MX.sym("u")
    rates = ca.solve(ca.MX(2 * np.eye(2)), 2 * ca.vertcat(state[1], 5 * sine(state[0]) + torque))
    problem = pendulum(dynamics=ca.Function("f", [state, torque], [state + 0.05 * rates]))
    expected = Solver(pendulum()).solve([2, 0]).cost
    assert Solver(problem).solve([2, 0]).cost == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "converges"),
    [
        ({"stage_cost": stage(0), "dynamics": stage(x / 2)}, True),  # Quu is zero
        ({"stage_cost": stage((u**2 - 1) ** 2 + 0.1 * u)}, True),  # not convex at the guess
        ({"stage_cost": stage(u**2 - ca.log(u + 1))}, True),  # full steps leave the domain
        ({"stage_cost": stage(u - u**2), "terminal_cost": terminal(0)}, False),  # unbounded
        ({"stage_cost": stage(ca.sqrt(u**2))}, False),  # no derivative at the guess
        ({"dynamics": stage(ca.exp(10 * x) + u**2)}, False),  # overflows
    ],
)
def test_awkward_problems_end_with_a_finite_iterate(changes, converges):
    for segments in (0, 1):
        result = Solver(pendulum(**changes), Options(segments=segments)).solve(START)
        assert result.converged == converges, result
        assert all(np.isfinite(array).all() for array in (result.xs, result.us, result.gains))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": lambda x, u: x}, "dynamics must be a casadi.Function"),
        ({"dynamics": stage(x[0])}, "dynamics must return 2"),
        ({"stage_cost": stage(x)}, "stage_cost must return 1"),
        ({"stage_cost": None}, "stage_cost must be"),
        ({"stage_cost": terminal(x[0])}, "stage_cost must take"),
        ({"terminal_cost": ca.Function("f", [p], [p[0]])}, "terminal_cost: argument 1 has 3"),
        ({"horizon": 0}, "horizon"),
        ({"horizon": 2.5}, "horizon"),
        ({"horizon": 10**400}, "horizon"),
        ({"control_bounds": (1, 0)}, "control_bounds"),
        ({"control_bounds": (np.nan, 0)}, "control_bounds"),
        ({"control_bounds": ([0, 0], 1)}, "control_bounds"),
    ],
)
def test_a_wrong_problem_names_the_argument(changes, message):
    with pytest.raises(ValueError, match=message):
        pendulum(**changes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": [1, 2, 3]}, r"x0 has shape \(3,\), but must have shape \(2,\)"),
        ({"x0": [0, np.nan]}, r"x0\[1\] is nan"),
        ({"x0": [1j, 0]}, "x0 must be real"),
        ({"xs": np.zeros((2, N + 1))}, "xs has shape"),
        ({"xs": [[0, 0], [0]]}, "xs must be real"),
        ({"us": np.full((N, 1), np.inf)}, r"us\[0, 0\] is inf"),
        ({"parameters": [1.0]}, "parameters has shape"),
    ],
)
def test_a_wrong_guess_names_the_argument(arguments, message):
    with pytest.raises(ValueError, match=message):
        Solver(pendulum()).solve(**({"x0": START} | arguments))


def test_parameters_are_needed_and_may_be_shared_by_all_knots():
    solver = Solver(pendulum(terminal_cost=ca.Function("f", [x, p], [p[2] * ca.sumsqr(x - p[:2])])))
    with pytest.raises(ValueError, match="parameters of shape"):
        solver.solve(START)
    result = solver.solve(ca.DM(START), us=np.zeros(N), parameters=[2, 0, 1e5])
    assert result.xs[-1] == pytest.approx([2, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 3}, "order"),
        ({"cost_tolerance": np.nan}, "cost_tolerance"),
        ({"rolout": "linear"}, "rolout"),
        ({"segments": N + 1}, "segments is 61"),
        ({"segments": 2, "rollout": "linear"}, "rollout 'linear'"),
    ],
)
def test_impossible_options_are_named_and_change_nothing(options, message):
    with pytest.raises(ValueError, match=message):
        Solver(pendulum(), Options(**options))
    solver = RecedingSolver(pendulum(), Options())
    with pytest.raises(ValueError, match=message):
        solver.options = Options(**options)
    assert solver.options == Options() and solver.solve(START).ok


def test_the_receding_solver_reports_a_bad_guess_and_recovers_from_it():
    solver = RecedingSolver(pendulum(), Options(max_iterations=2))
    expected = solver.solve(START)
    solver.xs[5] = np.nan
    assert not solver.solve(START).ok
    solver.xs[:] = solver.us[:] = 0
    assert solver.solve(START) == expected
