"""Pushes, ice, moving loads, obstacles that it cannot see, and the effort of a walk."""

import casadi as ca
import courses
import foreign
import ladders
import numpy as np
import pytest
from control_helpers import cheetah, succeed, tick_until

from msddp_mpc.quadruped.dynamics.body import MeasuredRobot
from msddp_mpc.quadruped.low_level.load_sharing import Support, share_out
from msddp_mpc.sim.loop import run
from msddp_mpc.sim.scenarios.scenario import Scenario


def walk(duration, vx=0.5, gait="auto", plant="gym go2", changes=None, **sections):
    commands = [{"time": 0, "gait": gait, "vx": vx}]
    sections.setdefault("expect", {"tracking": "end", "feet_only": False})
    scenario = Scenario(duration=duration, commands=commands, **sections)
    return foreign.start(plant, scenario, 0, foreign.MOTOR_LOOP | (changes or {}))


@pytest.mark.parametrize("plant", ["gym go2", "our cheetah"])
def test_a_calm_walk_takes_less_work_and_lands_more_softly_than_the_trot(plant):
    calm, brisk = (succeed(walk(4, gait=gait, plant=plant)).report.end for gait in ("auto", "trot"))
    assert 0.1 < calm.cost_of_transport < 0.7 * brisk.cost_of_transport
    assert 0 < calm.touchdown_m_s < 0.7 * brisk.touchdown_m_s
    assert calm.height_m == pytest.approx(1.13 * brisk.height_m, abs=0.01)


def test_a_height_that_the_user_has_chosen_holds_in_a_calm_walk():
    simulation = walk(3, changes={"mpc.height_ratio": 0.95})
    height_m = succeed(simulation).report.end.height_m
    assert height_m == pytest.approx(0.95 * simulation.robot.stand_height, abs=0.012)


@pytest.mark.parametrize("side", [-1, 1])
def test_it_runs_with_a_hard_push_and_comes_back_to_its_command(side):
    succeed(walk(5, pushes=[{"time": 1.3, "velocity": [0, 2.3 * side, 0]}]))


@pytest.mark.parametrize("friction", [0.1, 0.2])
def test_friction_is_estimated_from_slips(friction):
    simulation, estimates = walk(4, 1.0, world={"friction": friction}), []

    def note(running, _):
        estimates.append(running.controller.parts.low_level.contact_report.friction)

    report = run(simulation, [note], stop_at_fall=True).report
    assert not report.fell and report.end.reached[0] > 0.6
    assert 0.5 * friction < min(estimates) < 1.5 * friction


def test_an_arm_that_sweeps_a_load_from_side_to_side_is_borne():
    def sweep(running, _):
        time, data = running.plant.time, running.plant.data
        way, weight = 1.4 * np.sin(max(time - 2, 0)), np.array([0, 0, -5 * 9.81 * min(time, 1)])
        arm = 0.45 * min(time / 2, 1) * np.array([np.cos(way), np.sin(way), 0])
        data.xfrc_applied[1] = *weight, *np.cross(arm, weight)

    report = run(walk(7), [sweep], stop_at_fall=True).report
    assert not report.fell and report.distance_m > 2.5


def test_before_a_wall_that_it_cannot_see_it_backs_off_says_so_and_can_leave():
    simulation = tick_until(walk(9, world={"step_height": 1.0}), 5)
    plant, controller = simulation.plant, simulation.controller
    assert "cannot get past" in " ".join(controller.warnings.values())
    assert not plant.touches()[1] and plant.touches()[0].all() and controller.mode == "active"
    stalled_m = plant.truth().position_world[0]
    controller.set_velocity(-0.4, 0, 0)
    assert tick_until(simulation, 7).plant.truth().position_world[0] < stalled_m - 0.4
    assert not controller.warnings


def test_a_step_that_is_met_at_a_run_is_climbed():
    world = {"step_height": 0.12, "step_distance": 2.0}
    report = run(walk(4.5, 1.5, world=world), stop_at_fall=True).report
    assert not report.fell and report.distance_m > 3


@pytest.mark.parametrize("rise_m", [0.18, -0.17])
def test_two_flights_with_a_landing_are_passed_and_their_height_is_known(rise_m):
    passed, error = courses.climbs("gym go2", rise_m)
    assert passed and error < 0.02


@pytest.mark.parametrize("model", ["hkd", "whole_body"])
def test_when_the_floor_gives_way_it_lands_and_blames_no_sensor(model):
    assert ladders.attempt("drop", 1, changes={"mpc.model": model}) == ("passed", set())
    assert ladders.attempt("drop", 1, "gym cheetah", 0, {"mpc.model": model}) == ("passed", set())


@pytest.mark.parametrize("lost", range(4))
def test_three_feet_make_up_the_moment_of_a_fourth(lost):
    robot, random = cheetah(), np.random.default_rng(lost)
    level = ca.SX([0, 0, 0, 0, 0, 0, 1, *[0] * 6])
    measured = MeasuredRobot(robot, level, ca.SX(robot.stand_angles), ca.SX.zeros(12))
    forces = random.uniform([-3, -3, 15], [3, 3, 30], (4, 3))
    supports = [Support(float(i != lost), float(i != lost), np.zeros(3)) for i in range(4)]
    changes = share_out(measured, robot.leg_length, list(map(ca.SX, forces)), supports)
    changes = np.array([ca.evalf(change).full().ravel() for change in changes])
    arms = robot.stand_feet - robot.com
    missing, made_up = np.cross(arms[lost], forces[lost]), np.cross(arms, changes).sum(axis=0)
    assert not changes[lost].any()
    assert made_up[:2] == pytest.approx(missing[:2], rel=0.1, abs=0.1)


@pytest.mark.parametrize("report", [(0.0, 0, [0] * 4), (np.nan, 0, [0] * 4), (1, 0, [np.inf] * 4)])
def test_a_contact_report_that_cannot_be_right_is_refused(report):
    with pytest.raises(ValueError, match="should be over 0, and four finite stamps"):
        walk(1).controller.parts.mpc.set_contacts(*report)
