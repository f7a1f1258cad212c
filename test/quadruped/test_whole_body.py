"""The whole-body MPC in closed loop. test/checks/check_models.py runs twenty seeds."""

import casadi as ca
import courses
import foreign
import incidents
import numpy as np
import pytest
import urdfs
from control_helpers import cheetah, start, succeed, tick_until, trot
from numpy.testing import assert_allclose

from msddp_mpc.control import Controller
from msddp_mpc.quadruped.dynamics.body import MeasuredRobot
from msddp_mpc.quadruped.dynamics.multibody import whole_state
from msddp_mpc.quadruped.low_level.controller import LowLevel
from msddp_mpc.quadruped.models.whole_body import model
from msddp_mpc.quadruped.signals import BodyState, Joints, Mode
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.keys import with_changes
from msddp_mpc.settings.sources import load_config
from msddp_mpc.sim.loop import run
from msddp_mpc.sim.scenarios.scenario import load_scenario

WHOLE = {"mpc.model": "whole_body"}
ROLL = {"time": 1.0, "barrel_roll": True}


@pytest.mark.parametrize("plant", ["ours", "gym go2"])
@pytest.mark.parametrize("task", ["trot 2", "run_jump"])
def test_it_runs_and_jumps(plant, task):
    succeed(foreign.simulation(plant, task, changes=WHOLE))


@pytest.mark.parametrize("changes", [{}, {"variant": "ss_ilqr"}, {"low_level.motor_loop": True}])
def test_it_takes_a_push(changes):
    push = {"time": 0.8, "speed": 1.0, "direction": "left"}
    succeed(start(3, trot(0.5), pushes=[push], changes=WHOLE | changes))


@pytest.mark.parametrize("name", ["stairs", "pose", "recover"])
def test_it_shares_terrain_poses_and_recovery(name):
    assert run(courses.simulation("our cheetah", load_scenario(name), 0, WHOLE)).report.success


def test_on_stairs_it_neither_rears_up_nor_winds_a_leg_round():
    """At this seed, a hind foothold moves up a tread while it is late in the plan."""
    ride = incidents.Ride("gym cheetah", 2, WHOLE)
    ride.start({"gait": "trot", "vx": 0.5}, world=incidents.STAIRS)
    ride.run(4)
    assert ride.tilt_deg < 38 and ride.x_m > 1.5


@pytest.mark.parametrize("pose", [{"yaw": 0.5}, {"roll": -0.5}])
def test_the_legs_limits_give_way_to_a_pose(pose):
    angle, height, failures = courses.pose_errors("our cheetah", pose, 0, changes=WHOLE)
    assert angle < 0.03 and height < 0.01 and not failures


def test_the_model_brings_defaults_that_given_values_override():
    config = load_config(sets=["mpc.model=whole_body"])
    assert (config.solver.order, config.mpc.rate_hz) == (1, 100)
    assert with_changes(config, {"mpc.model": "hkd"}) == Config()
    config = load_config("ms_ddp", sets=["mpc.rate_hz=50", "mpc.model=whole_body"])
    assert (config.solver.order, config.mpc.rate_hz) == (2, 50)


def test_second_order_is_not_compiled_while_it_runs():
    simulation = start(1, changes=WHOLE)
    with pytest.raises(ValueError, match="chosen at the start"):
        simulation.controller.parts.mpc.configure(
            with_changes(simulation.config, {"solver.order": 2})
        )


def test_a_policy_of_the_other_model_is_refused():
    policy = tick_until(start(1, changes=WHOLE), 0.002).controller.policy
    assert "mpc.model hkd" in LowLevel(cheetah(), Config()).set_policy(policy)


def test_a_plan_keeps_within_cones_motors_and_joint_limits():
    robot = cheetah()
    simulation = start(3, {"gait": "bound", "vx": 2.0}, {"time": 1.5, "jump": 0.35}, changes=WHOLE)
    mpc, hardest = simulation.controller.parts.mpc, 0
    solver = mpc.planner.solver
    for time in np.arange(1.0, 2.6, 0.1):
        tick_until(simulation, time)
        forces, xs, us = mpc.plan().forces_world[:10], solver.xs[:10], solver.us[:10]
        assert (np.abs(forces[..., :2]).max(axis=2) < 0.5 * forces[..., 2] + 5).all()
        assert (xs[:, 12:24] > robot.lower_limits).all() and (
            xs[:, 12:24] < robot.upper_limits
        ).all()
        hardest = max(hardest, (np.abs(us) / robot.torque_limits).max())
    assert 0.6 < hardest < 1.05


def test_legs_that_meet_break_a_limit():
    robot, knot = cheetah(), np.zeros(model.KNOT.size)
    views = model.KNOT.views(knot)
    views.torque_ratio[:], views.floors_world[:] = 1, -1

    def least_margin(leg, angles):
        x = np.r_[np.zeros(12), robot.stand_angles, np.zeros(12)]
        x[12 + 3 * leg : 15 + 3 * leg] = angles
        return model.formulation(robot).arguments["inequalities"](x, 0, knot, 0).full().min()

    assert least_margin(2, robot.stand_angles[:3]) > 0
    assert least_margin(2, [0.4, -0.8, 1.6]) < 0 < least_margin(2, [-0.4, -0.8, 1.6])  # inward
    assert least_margin(2, [0, 0.6, 0.75]) < 0  # the hind foot in the fore shank
    assert least_margin(2, [0.1, -1.3, 2.0]) < 0 < least_margin(2, [-0.1, -1.3, 2.0])  # knee high
    assert least_margin(2, [0.1, -0.8, 1.6]) > 0


def test_the_low_level_law_applies_the_policy_to_every_leg():
    """On a state near the plan's, whose planted feet are still, before anything is learnt."""
    robot, simulation = cheetah(), start(2, trot(0.3), changes=WHOLE)
    while (
        simulation.plant.time < 1
        or not (policy := simulation.controller.policy)
        or not (0.05 < policy.swings[0, 0, 1] < 0.1)
    ):
        simulation.tick()
    swinging = np.repeat(policy.swings[:, 0, 0] < 0, 3)
    assert swinging.sum() == 6
    random = np.random.default_rng(0)
    joints = Joints(policy.time, policy.states[0, 12:24] + random.normal(0, 0.01, 12), np.zeros(12))
    joints.velocities[swinging] = policy.states[0, 24:][swinging] + random.normal(0, 1, 6)
    body = simulation.controller.body
    body = BodyState(policy.time, body.position_world, body.quaternion_xyzw, *np.zeros((2, 3)))
    odom = ca.SX(np.r_[body.position_world, body.quaternion_xyzw, np.zeros(6)])
    measured = MeasuredRobot(robot, odom, ca.SX(joints.positions), ca.SX(joints.velocities))
    error = ca.evalf(whole_state(robot, measured)).full().ravel() - policy.states[0]
    expected = policy.torques[0] + policy.gains[0] @ error
    expected += robot.joint_friction * joints.velocities.clip(-1, 1)

    changes = {"low_level.delay_s": 1e-9, "low_level.learns_joints": False}
    config = with_changes(simulation.config, changes)
    tracker = LowLevel(robot, config, Mode.HOLDING)._tracker
    tracker.set_policy(policy)
    tracker.start(joints, policy.torques[0])
    tracker.step(body, joints, joints, 0.002)
    assert np.abs(policy.gains[0] @ error)[swinging].max() > 0.5
    assert_allclose(tracker.motor_loop[0][swinging], expected[swinging], atol=0.01)
    # A planted foot's force acts at its sole, which the model takes for its centre.
    assert_allclose(tracker.motor_loop[0], expected, atol=robot.foot_radius * robot.mass * 9.81 / 2)


def test_it_rolls_at_any_heading_after_a_trot_and_again():
    commands = [{"vx": 0.5, "yaw_rate": 1.0}, {"time": 1.0, "vx": 0, "yaw_rate": 0}]
    commands += [ROLL | {"time": 3.0}, ROLL | {"time": 5.0}, {"time": 5.3, "vx": 0.5}]
    simulation = start(8, *commands, changes=WHOLE, start_yaw=2.5)
    report = succeed(simulation).report
    assert report.barrel_rolls == 2 and report.longest_flight_s > 0.35


def test_stop_ends_a_roll_and_the_mpc_forgets_it():
    simulation = tick_until(start(6, ROLL, changes=WHOLE), 1.2)
    controller = simulation.controller
    controller.stop()
    tick_until(simulation, 1.6)
    controller.release()
    controller.stand_up()
    report = run(simulation).report
    assert controller.mode == "active" and report.barrel_rolls == 0


@pytest.mark.parametrize(
    ("command", "others", "reason"),
    [
        (trot(), {}, "it must stand"),
        ({"vx": 0.3}, {}, "it must stand"),
        ({"time": 0.9, "jump": 0.3}, {}, "it must stand"),
        ({"pitch": 0.2}, {}, "it must stand"),
        ({}, {"slope_deg": 8}, "not level"),
        ({}, {"payload": 2.0}, "weight or strength"),
        ({}, {"pushes": [{"time": 0.96, "speed": 0.3, "direction": "left"}]}, "not still"),
        ({}, {"changes": WHOLE | {"mpc.height_ratio": 0.8}}, "normal stance"),
        ({}, {"changes": WHOLE | {"safety.torque_ratio": 0.7}}, "safety.torque_ratio"),
        ({}, {"changes": {}}, "mpc.model whole_body"),
    ],
)
def test_a_roll_that_cannot_be_made_is_refused(command, others, reason):
    simulation = tick_until(start(2, command, **({"changes": WHOLE} | others)), 1.0)
    with pytest.raises(ValueError, match=reason):
        simulation.controller.barrel_roll()


def test_a_robot_that_is_too_weak_is_refused():
    with pytest.raises(ValueError, match="motors, joints or grip"):
        Controller(urdfs.public("go2"), WHOLE).barrel_roll()
