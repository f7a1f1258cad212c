"""Users' terms in both models, judged by the ground truth of a plant that we did not write."""

import copy
import pickle

import courses
import numpy as np
import pytest
from control_helpers import tick_until

from msddp_mpc.codegen import compiler
from msddp_mpc.sim.loop import run
from msddp_mpc.sim.scenarios.scenario import Scenario

pytestmark = pytest.mark.parametrize("model", ["hkd", "whole_body"])


def start(model, changes, vx, duration=4.0, **sections):
    commands = [{"time": 0, "vx": vx}]
    scenario = Scenario(duration=duration, commands=commands, expect={}, **sections)
    values = {f"terms.{key}": value for key, value in changes.items()}
    values |= {"mpc.model": model, "mpc.terms": "user_terms:TERMS"}
    return courses.simulation("gym go2", scenario, 0, values)


def stays_up(simulation):
    result = run(simulation, stop_at_fall=True)
    assert (result.report.failures, result.report.failed_solves) == ([], 0)
    return result.trace.truth


@pytest.mark.parametrize(("vx", "x"), [(0.5, 1.0), (2.5, 4.0)])
def test_a_fence_stops_the_robot_on_its_feet_until_it_is_switched_off(model, vx, x, monkeypatch):
    simulation = start(model, {"fence.weight": 1, "fence.x": x}, vx, 6)
    truth, controller = stays_up(simulation), simulation.controller
    assert truth.position_world[:, 0].max() == pytest.approx(x, abs=0.05)
    assert abs(truth.linear_velocity_body[-200:, 0].mean()) < 0.05
    assert "by the term 'fence'" in controller.warnings["the term 'fence'"]
    assert controller.plan.costs["fence"] > 0 == controller.plan.costs["kerb"]
    monkeypatch.setattr(compiler.Compiler, "find", lambda: pytest.fail("it loads a library"))
    controller.configure({"terms.fence.weight": 0})
    assert tick_until(simulation, 7.2).plant.truth().position_world[0] > x + 0.3
    assert controller.warnings == {}


def test_a_push_into_a_fence_does_not_fell_it(model):
    pushes = [{"time": 2.0, "velocity": [1.3, 0.3, 0]}]
    truth = stays_up(start(model, {"fence.weight": 1, "fence.x": 0.4}, 0.5, 3.5, pushes=pushes))
    assert np.abs(truth.roll_pitch_yaw()[:, :2]).max() < 0.3


def test_a_standing_robot_walks_out_of_a_constraint_that_it_breaks_and_stands_again(model):
    simulation = start(model, {"fence.weight": 1, "fence.x": -0.4}, 0, 5)
    assert "is broken by" in tick_until(simulation, 0.3).controller.warnings["terms.fence"]
    assert stays_up(simulation).position_world[-1, 0] == pytest.approx(-0.4, abs=0.05)
    assert simulation.controller.warnings == {} and simulation.controller.plan.contacts.all()


def test_a_constraint_on_the_feet_stops_the_trunk_too(model):
    simulation = start(model, {"kerb.weight": 1}, 0.8)
    reach = simulation.robot.stand_feet[:, 0].max()
    assert stays_up(simulation).position_world[-1, 0] == pytest.approx(1 - reach, abs=0.05)


def test_it_ducks_under_a_roof_and_will_not_jump_there(model):
    simulation = start(model, {"roof.weight": 1}, 0.5)
    controller = tick_until(simulation, 2.3).controller
    with pytest.raises(ValueError, match="cannot jump: it would break the term 'roof'"):
        controller.jump(0.3)
    x, _, z = stays_up(simulation).position_world.T
    assert z[np.abs(x - 1.2) < 0.1].max() < 0.24 and x[-1] > 1.7


def test_a_speed_limit_and_a_lane_win_over_the_command(model):
    truth = stays_up(start(model, {"slow.weight": 1, "lane.weight": 1}, 1.5))
    assert np.hypot(*truth.linear_velocity_body[-500:, :2].mean(axis=0)) == pytest.approx(
        0.3, abs=0.04
    )
    assert truth.position_world[-1, 1] == pytest.approx(0.3, abs=0.05)


def test_a_force_limit_holds_in_the_plan(model):
    def hardest(weight):
        controller = tick_until(start(model, {"gentle.weight": weight}, 0), 0.5).controller
        return controller.plan.forces_world[:, 0, 2].max()

    assert hardest(1) < 21 and hardest(0) > 30


def test_a_residual_in_time_moves_the_trunk_and_costs_what_it_should(model):
    simulation = start(model, {"nod.weight": 2000}, 0, 2.4)
    truth, plan = stays_up(simulation), simulation.controller.plan
    assert truth.roll_pitch_yaw()[-1, 1] == pytest.approx(0.2 * np.sin(2 * 2.4), abs=0.03)
    errors = plan.rpy[:, 1] - 0.2 * np.sin(2 * plan.times)
    assert plan.costs["nod"] == pytest.approx(1000 * errors @ errors, rel=1e-6)


def test_a_term_that_stops_being_finite_is_left_out_and_named(model):
    simulation = start(model, {"root.weight": 0.01}, 0.5, 2)
    assert run(simulation).report.failures == []
    assert "'root' is left out" in simulation.controller.warnings["terms.root"]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))])
def test_a_copy_with_terms_goes_on_as_its_original(model, clone):
    first, second = (start(model, {"fence.weight": 1}, 0.8) for _ in range(2))
    second.controller = clone(tick_until(second, 1.006).controller)
    tick_until(first, 1.006)
    for _ in range(200):
        first.tick()
        second.tick()
        assert np.array_equal(first.command.torques, second.command.torques)
