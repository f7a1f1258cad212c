"""The solver as MPC, against `Solver` run to convergence."""

import re
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

from msddp_mpc.solver import Options, Problem, RecedingSolver, Solver

x, u, p = ca.SX.sym("x", 2), ca.SX.sym("u"), ca.SX.sym("p")
N = 30


def stage(value):
    return ca.Function("stage", [x, u], [value])


def end(value):
    return ca.Function("end", [x], [value])


STEP = stage(x + 0.1 * ca.vertcat(x[1], u - ca.sin(x[0])))
TO_REST = (STEP, stage(ca.sumsqr(x) + u**2), end(10 * ca.sumsqr(x)), N)


def against_a_wall():
    pull = stage(10 * (x[0] - 3) ** 2 + x[1] ** 2 + 0.1 * u**2)
    return Problem(STEP, pull, end(0), N, inequalities=stage(2 - x[0]), control_bounds=(-2, 2))


def test_the_manuals_example_runs():
    text = (Path(__file__).parents[2] / "docs/solver.md").read_text()
    names = {}
    for code in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(code, names)
    assert np.abs(names["state"]).max() < 0.01


@pytest.mark.parametrize(
    "problem",
    [Problem(*TO_REST, terminal_equalities=end(x - ca.DM([3, 0]))), against_a_wall()],
    ids=["goal", "wall"],
)
def test_one_iteration_a_step_reaches_the_constrained_optimum(problem):
    mpc, best = RecedingSolver(problem, Options(max_iterations=1)), Solver(problem).solve([0, 0])
    results = [mpc.step([0, 0], shift=0) for _ in range(100)]
    assert max(result.iterations for result in results) == 1
    assert results[-1].violation < 1e-5
    assert results[-1].cost == pytest.approx(best.cost, rel=1e-4)


@pytest.mark.parametrize("iterations", [1, 2, 50])
def test_it_holds_a_bound_in_closed_loop_with_noise(iterations):
    mpc = RecedingSolver(against_a_wall(), Options(max_iterations=iterations))
    state, random, positions = np.zeros(2), np.random.default_rng(0), []
    for step in range(200):
        result = mpc.step(state + random.normal(0, 1e-3, 2))
        assert abs(result.us).max() <= 2
        # While it brakes at the control's bound, noise can truly make the wall unavoidable.
        assert result.status != "infeasible" or step < 20
        state = STEP(state, result.us[0]).full().ravel()
        positions.append(state[0])
    assert max(positions) < 2.01 and min(positions[100:]) > 1.99


@pytest.mark.parametrize("shift", [1, 3, 1000])
def test_shift_moves_the_plan_on(shift):
    mpc = RecedingSolver(Problem(*TO_REST))
    first = mpc.step([1, 0])
    assert first.converged and first.cost == Solver(Problem(*TO_REST)).solve([1, 0]).cost
    mpc.options = Options(max_iterations=1)
    start = first.xs[min(shift, N)]
    best = Solver(Problem(*TO_REST)).solve(start)
    assert mpc.step(start, shift=shift).us == pytest.approx(best.us, abs=1e-3)


def test_parameters_are_needed_once_and_a_refused_step_changes_nothing():
    cost = ca.Function("l", [x, u, p], [(x[0] - p) ** 2 + 0.01 * u**2])
    mpc = RecedingSolver(Problem(STEP, cost, end(0), N))
    with pytest.raises(ValueError, match="parameters of shape"):
        mpc.step([0, 0])
    first = mpc.step([0, 0], parameters=[0.5])
    for arguments in ({"shift": -1}, {"shift": 0.5}, {"shift": None}, {"parameters": [np.nan]}):
        with pytest.raises(ValueError, match=next(iter(arguments))):
            mpc.step([0, 0], **arguments)
    assert mpc.step([0, 0], shift=0).xs == pytest.approx(first.xs, abs=1e-6)


def test_after_a_step_that_diverged_it_starts_afresh():
    problem = Problem(STEP, stage(u**2 - ca.log(2 + x[0])), end(0), N)
    mpc = RecedingSolver(problem, Options(max_iterations=2))
    first = mpc.step([0, 0])
    assert mpc.step([-3, 0]).message == "stage_cost is not finite at knot 0"
    assert mpc.step([0, 0]).history == first.history
