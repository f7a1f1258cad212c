import dataclasses

import numpy as np
import pytest

from msddp_mpc.robot import load_robot
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.sources import load_config
from msddp_mpc.sim.controller import Hooks
from msddp_mpc.sim.loop import Simulation, simulate
from msddp_mpc.sim.scenarios.scenario import Scenario
from msddp_mpc.sim.soak import LIMITS, random_scenario

TROT = Scenario(duration=0.5, commands=[{"time": 0, "gait": "trot", "vx": 0.5}])


def test_a_seed_gives_the_same_run_whatever_ran_before():
    first, other, again = (simulate(TROT, load_robot(), Config(), seed).trace for seed in (1, 2, 1))
    assert first.torques.shape == (250, 12)
    assert np.array_equal(first.torques, again.torques)
    assert np.array_equal(first.cycles.cost, again.cycles.cost)
    assert not np.array_equal(first.torques, other.torques)


@pytest.mark.parametrize(("added", "latency"), [(0.0, 0.004), (0.03, 0.034)])
def test_policies_arrive_late_and_commands_act_a_tick_after_their_sample(added, latency):
    scenario = Scenario(duration=0.1, world={"policy_delay": added})
    simulation = Simulation(scenario, load_robot(), Config())
    applied, sent, ages = [], [], []
    step = simulation.plant.step
    simulation.plant.step = lambda command: (applied.append(command.torques.copy()), step(command))
    while not simulation.finished:
        simulation.tick()
        sent.append(simulation.command.torques.copy())
        if simulation.controller.arrived:
            ages.append(simulation.joints.time - simulation.controller.arrived[0].time)
    assert len(ages) > 2
    assert ages == pytest.approx([latency] * len(ages))
    assert np.array_equal(applied[1:], sent[:-1])


def test_the_true_state_can_stand_in_for_the_estimate():
    trace = simulate(TROT, load_robot(), load_config(sets=["estimator.source=odom"])).trace
    assert np.array_equal(trace.estimate.position_world, trace.truth.position_world)


def test_a_push_acts_at_its_time():
    scenario = Scenario(duration=0.2, pushes=[{"time": 0.1, "velocity": [0, 0.5, 0]}])
    sideways = simulate(scenario, load_robot(), Config()).trace.truth.linear_velocity_body[:, 1]
    assert np.diff(sideways).argmax() == 50
    assert np.diff(sideways).max() == pytest.approx(0.5, abs=0.15)


def test_hooks_can_drop_policies_and_spoil_the_estimate():
    class Faults(Hooks):
        def policy(self, policy):
            return None

        def estimate(self, body):
            spoilt = dataclasses.replace(body, position_world=np.full(3, np.nan))
            return body if body.time < 0.4 else spoilt

    result = simulate(TROT, load_robot(), Config(), hooks=Faults())
    assert result.trace.truth.foot_contacts[-100:].all()
    assert result.report.failed_solves > 0


def test_the_soak_draws_every_gait_within_its_limits():
    scenario = random_scenario(load_robot(), 3600, seed=0)
    assert {command.gait for command in scenario.commands} == set(LIMITS)
    assert len(scenario.pushes) > 200
    for command in scenario.commands:
        limits = LIMITS[command.gait]
        assert -1.05 * limits.backward <= command.vx <= 1.05 * limits.forward
