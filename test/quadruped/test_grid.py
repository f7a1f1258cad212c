"""The plan's knots, and how the old plan moves onto new ones."""

import incidents
import numpy as np
import pytest
from control_helpers import start, succeed, tick_until

from msddp_mpc.quadruped.gait.horizon import HORIZON, STEP_S
from msddp_mpc.quadruped.models.grid import OLD_PLAN, Grid
from msddp_mpc.quadruped.models.hkd.model import KNOT
from msddp_mpc.quadruped.mpc.controller import Mpc
from msddp_mpc.settings.sources import load_config


@pytest.fixture
def parts(cheetah):
    solver, swings = Mpc(cheetah, load_config()).planner.solver, np.zeros((4, 6, 3))
    widths = (24, 24, 12, 9, 1)
    old = {
        name: np.zeros((HORIZON + 1, width)) for name, width in zip(OLD_PLAN, widths, strict=True)
    }
    return Grid(solver, swings, old), solver, swings, old


def test_every_change_of_contact_has_a_knot_and_no_step_is_over_three(parts):
    grid, _, swings, _ = parts
    random = np.random.default_rng(0)
    for now in random.integers(0, 10**10, 200).tolist():
        swings[..., :2] = now + random.integers(-10, random.choice([60, 400]), (4, 6, 2))
        grid.lay(now, 0, 0, 31, False)
        knots = grid.knots[:32]
        changes = {k for k in swings[..., :2].ravel() - now if 0 < k <= knots[-1]}
        assert changes <= set(knots) and set(np.diff(knots)) <= {1, 2, 3}
        assert grid.knots[:11].tolist() == list(range(11))
        assert knots[-1] == HORIZON or len(changes) > 6


def test_the_old_plan_is_read_at_the_same_times(parts):
    grid, solver, swings, old = parts
    swings[0, 0, :2] = 125, 137
    grid.lay(100, 0, 0, old_steps := 31, False)
    for now, shift, n in ((102, 2, 31), (102, 0, 31), (109, 7, 31), (110, 1, 50), (111, 1, 31)):
        times = now - shift + grid.knots[: old_steps + 1]
        solver.xs[: old_steps + 1] = times[:, None]
        solver.us[:old_steps, 0] = solver.gains[:old_steps, 0, 0] = times[:-1]
        solver.multipliers[:old_steps] = times[1:, None] == 137
        assert grid.lay(now, shift, old_steps, n, True) == HORIZON - shift
        old_steps, new = n, now + grid.knots[: n + 1]
        states = old["old_x"] + old["old_share"] * (old["old_next_x"] - old["old_x"])
        assert states[: n + 1, 0] == pytest.approx(np.minimum(new, times[-1]))
        begun = times[np.searchsorted(times[:-1], new[:-1], "right") - 1]
        assert (old["old_u"][:n, 0] == begun).all() and (solver.gains[:n, 0, 0] == begun).all()
        assert solver.multipliers[new.tolist().index(137) - 1].all()


@pytest.mark.parametrize("model", ["hkd", "whole_body"])
def test_the_graded_grid_in_single_precision_plans_what_the_papers_does(model):
    plans = []
    for changes in ({}, {"mpc.grid": "uniform", "solver.precision": "double"}):
        simulation = start(2, {"gait": "trot", "vx": 1}, changes={"mpc.model": model, **changes})
        succeed(simulation)
        plans.append(simulation.controller.plan)
    graded, uniform = plans
    assert len(graded.times) == 32 and np.diff(uniform.times[1:]) == pytest.approx([STEP_S] * 49)
    rows = np.abs(uniform.times - graded.times[:, None]).argmin(axis=1)
    assert graded.times == pytest.approx(uniform.times[rows]) and rows[-1] == HORIZON
    assert graded.position_world == pytest.approx(uniform.position_world[rows], abs=0.02)
    assert graded.rpy == pytest.approx(uniform.rpy[rows], abs=0.03)


def test_the_grid_changes_while_the_robot_trots():
    simulation, lengths = start(3, {"gait": "trot", "vx": 1}), []
    for i, changes in enumerate(
        [{"mpc.grid": "uniform"}, {"mpc.grid": "graded"}, {"solver.segments": 5}]
    ):
        tick_until(simulation, 1 + 0.4 * i).controller.configure(changes)
        lengths.append(len(tick_until(simulation, 1.2 + 0.4 * i).controller.plan.times))
    succeed(simulation)
    assert lengths == [51, 32, 51]


def test_a_foot_that_lands_after_a_long_step_has_the_height_of_its_new_tread():
    ride, long_steps = incidents.Ride("our cheetah"), 0
    ride.start({"gait": "trot", "vx": 0.5}, world=incidents.STAIRS)
    planner = ride.controller.parts.mpc.planner
    for _ in range(150):
        ride.run(0.02)
        knots = KNOT.views(planner.solver.parameters[: planner.state.steps + 1])
        for k, leg in np.argwhere(knots.next_contact[:-1] > knots.contact[:-1]):
            long_steps += knots.step_s[k, 0] > 1.5 * STEP_S
            heights_m = knots.foot_heights_world[k : k + 2, leg]
            assert heights_m[0] == pytest.approx(heights_m[1], abs=0.02)
    assert long_steps > 50


def test_a_foot_that_has_not_stepped_yet_is_where_it_stands():
    controller = tick_until(start(1), 0.3).controller
    heights_m = KNOT.views(controller.parts.mpc.planner.solver.parameters[:20]).foot_heights_world
    assert heights_m == pytest.approx(controller.plan.feet_world[:20, :, 2], abs=0.005)
