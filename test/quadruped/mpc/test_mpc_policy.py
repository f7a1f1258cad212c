"""What the MPC publishes, and that the low-level law applies it."""

from dataclasses import replace

import numpy as np
import pinocchio as pin
import pytest
from control_helpers import cheetah, start, succeed, tick_until, trot

from msddp_mpc.errors import InputError
from msddp_mpc.quadruped.commands import COMMANDS
from msddp_mpc.quadruped.low_level.tracking import Tracker
from msddp_mpc.quadruped.mpc.controller import Mpc
from msddp_mpc.quadruped.signals import BodyState, Joints
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.keys import with_changes
from msddp_mpc.sim.controller import Hooks
from msddp_mpc.sim.loop import Simulation, run
from msddp_mpc.sim.scenarios.scenario import load_scenario


def cycle_at(simulation, time):
    tick_until(simulation, time).tick()
    assert simulation.controller.policy is not None
    return simulation.controller.policy


def pinocchio_pose(rpy, angles):
    robot = cheetah()
    order = [robot.model.joints[robot.model.getJointId(n)].idx_v for n in robot.joint_names]
    q = np.r_[np.zeros(3), pin.Quaternion(pin.rpy.rpyToMatrix(rpy)).coeffs(), np.zeros(12)]
    q[np.add(order, 1)] = angles
    return q, order


def test_torques_bear_the_planned_forces_by_pinocchios_jacobians():
    simulation, robot = start(2, trot(1, 0, 1)), cheetah()
    policy, data = cycle_at(simulation, 1.0), robot.model.createData()
    forces = simulation.controller.parts.mpc.plan().forces_world
    for k in range(len(policy.times)):
        q, order = pinocchio_pose(policy.states[k, :3], policy.joint_positions[k])
        pin.computeJointJacobians(robot.model, data, q)
        expected = np.zeros(18)
        for leg, force in enumerate(forces[k]):
            joint = robot.model.getJointId(robot.joint_names[3 * leg + 2])
            sole = data.oMi[joint].act(robot.foot_offsets[leg]) - [0, 0, robot.foot_radius]
            jacobian = pin.getJointJacobian(robot.model, data, joint, pin.WORLD)
            expected -= jacobian.T @ np.r_[force, np.cross(sole, force)]
        assert policy.torques[k] == pytest.approx(expected[order], abs=1e-3)


def test_gains_predict_the_plan_for_a_nearby_state():
    changes = {"solver.max_iterations": 30, "mpc.adaptation_per_s": 0.0}
    policies = []
    for nudge in (0.0, 0.01):
        simulation = tick_until(start(1, {"gait": "stand"}, changes=changes), 0.2)
        simulation.controller.body.linear_velocity_body += nudge
        policies.append(
            simulation.controller.parts.mpc.step(simulation.controller.body, simulation.joints)
        )
    plain, nudged = policies
    predicted = plain.gains[0] @ (nudged.states[0] - plain.states[0])
    assert np.abs(predicted).max() > 0.05
    assert nudged.torques[0] - plain.torques[0] == pytest.approx(
        predicted, abs=0.05 * np.abs(predicted).max()
    )


@pytest.mark.parametrize("seed", range(3))
def test_stance_legs_apply_the_published_torques_and_gains(seed):
    """Beside them come only the torques for the legs' own weight, which no policy changes here."""
    random, robot = np.random.default_rng(seed), cheetah()
    simulation = start(1, {"gait": "stand"})
    policy = cycle_at(simulation, 0.2)
    body, joints = simulation.controller.body, simulation.joints

    def applied(policy):
        tracker = Tracker(robot, "hkd")
        tracker.configure(with_changes(Config(), {"low_level.learns_joints": False}))
        tracker.set_policy(policy)
        tracker.start(joints, policy.torques[0])
        tracker.step(body, joints, joints, 0.002)
        return tracker.motor_loop[0].copy()

    # Opposite changes on diagonal pairs of legs squeeze the trunk without accelerating it.
    squeeze = np.repeat([1, -1, -1, 1], 3) * policy.torques[0] * 0.3
    assert applied(replace(policy, torques=policy.torques + squeeze)) - applied(
        policy
    ) == pytest.approx(squeeze, abs=0.05)

    error = random.normal(size=12) * 0.002
    feedback = policy.gains[0] @ error
    assert np.abs(feedback).max() > 0.05
    through_gains = applied(replace(policy, states=policy.states - error))
    assert through_gains == pytest.approx(
        applied(replace(policy, torques=policy.torques + feedback)),
        abs=0.1 * np.abs(feedback).max(),
    )
    q, order = pinocchio_pose(policy.states[0, :3], joints.positions)
    weight = pin.computeGeneralizedGravity(robot.model, robot.model.createData(), q)[order]
    assert applied(policy) == pytest.approx(policy.torques[0] + weight, abs=0.1)


def test_a_robot_collapses_when_the_policy_carries_no_torques():
    class Emptied(Hooks):
        def policy(self, policy):
            return replace(policy, torques=0 * policy.torques, gains=0 * policy.gains)

    assert run(start(1, {"gait": "stand"}, hooks=Emptied())).report.lowest_height_m < 0.15


def test_plan_shifts_by_the_time_that_has_passed():
    simulation = start(2, trot(1), changes={"mpc.grid": "uniform"})
    cycle_at(simulation, 1.0)
    mpc = simulation.controller.parts.mpc
    old, old_states, guesses = mpc.plan(), mpc.planner.solver.xs[:, :12].copy(), []
    mpc.planner.watch_guesses(lambda xs: guesses.append(xs[:, :12].copy()))
    due, mpc.due = mpc.due, lambda time: False
    tick_until(simulation, 1.074)
    mpc.due = due
    policy, new = cycle_at(simulation, 1.074), mpc.plan()
    assert policy.times[:3] == pytest.approx([0, 0.006, 0.016])
    assert new.times[1:44] == pytest.approx(old.times[8:])
    assert np.array_equal(new.contacts[:44], old.contacts[7:])
    assert guesses[-1][1:44] == pytest.approx(old_states[8:])


def test_plans_keep_within_the_friction_pyramid_and_land_on_the_ground():
    simulation = start(2, {"gait": "bound", "vx": 1.0})
    policy, plan = cycle_at(simulation, 1.5), simulation.controller.parts.mpc.plan()
    assert (np.abs(plan.forces_world[..., :2]) - 0.5 * plan.forces_world[..., 2:]).max() < 2.0
    footholds = plan.feet_world[1:][plan.contacts[1:] > plan.contacts[:-1]]
    assert footholds[:, 2] == pytest.approx(policy.swings[:, 0, 4].max(), abs=0.01)


@pytest.mark.parametrize("poison", [np.nan, np.inf, 1e30])
@pytest.mark.parametrize("variant", ["ms_ddp", "ss_ddp"])
def test_a_ruined_warm_start_is_never_published_and_the_solver_recovers(variant, poison):
    simulation = tick_until(start(3, trot(0.5), changes={"variant": variant}), 1.0)
    mpc = simulation.controller.parts.mpc
    mpc.planner.solver.xs[5:] = mpc.planner.solver.us[5:] = poison
    simulation.tick()
    assert simulation.controller.policy is None and "diverged" in mpc.fault
    assert cycle_at(simulation, 1.02).cost < 100
    succeed(simulation)


def test_a_bad_state_gives_no_policy_and_leaves_no_trace():
    simulation = tick_until(start(3, trot(0.5)), 1.0)
    mpc, body, joints = (
        simulation.controller.parts.mpc,
        simulation.controller.body,
        simulation.joints,
    )
    for bad in (
        replace(body, quaternion_xyzw=np.zeros(4)),
        replace(body, position_world=np.full(3, np.nan)),
        replace(body, linear_velocity_body=np.full(3, 1e9)),
        replace(body, time=np.inf),
    ):
        assert mpc.step(bad, joints) is None and mpc.fault
    assert mpc.step(body, replace(joints, positions=np.zeros(11))) is None
    succeed(simulation)


def test_the_clocks_origin_and_the_quaternions_sign_do_not_matter():
    robot, policies = cheetah(), []
    for origin, sign in ((0.0, 1), (1.8e9, -1)):
        mpc = Mpc(robot, Config())
        mpc.set_velocity(0.5, 0, 0)
        for time in origin + 0.02 * np.arange(3):
            position, quaternion = np.array([0, 0, 0.3]), sign * np.array([0, 0, 0.6, 0.8])
            body = BodyState(time, position, quaternion, np.zeros(3), np.zeros(3))
            policy = mpc.step(body, Joints(time, robot.stand_angles, np.zeros(12)))
        policies.append(policy)
    assert policies[0].torques == pytest.approx(policies[1].torques, abs=0.01)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda mpc: mpc.set_gait("trott"), "did you mean 'trot'"),
        (lambda mpc: COMMANDS["set_velocity"].run(mpc, np.nan, 0, 0), "should be finite"),
        (lambda mpc: mpc.jump(2.0), "0.05 to 0.6 s"),
        (lambda mpc: mpc.jump(np.nan), "0.05 to 0.6 s"),
        (
            lambda mpc: mpc.configure(
                with_changes(Config(), {"weights.height": 1, "gait.name": "gallop"})
            ),
            "unknown gait 'gallop'",
        ),
        (
            lambda mpc: mpc.configure(
                Config(solver={"segments": 51}, weights={"height": 1}, gait={"name": "pace"})
            ),
            "segments is 51",
        ),
    ],
)
def test_a_refused_request_changes_nothing(ask, message):
    plain, asked = (tick_until(start(1, trot(0.5)), 0.1) for _ in range(2))
    with pytest.raises(InputError, match=message):
        ask(asked.controller.parts.mpc)
    assert np.array_equal(cycle_at(plain, 0.2).torques, cycle_at(asked, 0.2).torques)


@pytest.mark.parametrize("seed", range(3))
def test_plans_hardly_pull_on_the_ground_in_a_kicked_jump(seed):
    pulls = []

    def note(simulation, _):
        if simulation.controller.policy:
            pulls.append(-simulation.controller.parts.mpc.plan().forces_world[:4, :, 2].min())

    succeed(Simulation(load_scenario("run_jump"), cheetah(), Config(), seed), note)
    assert max(pulls) < 5.0
