"""The state machine of docs/safety.md, with the robot in MuJoCo."""

from dataclasses import fields, replace

import numpy as np
import pytest
from control_helpers import cheetah, start, succeed, tick_until, trot

from msddp_mpc.errors import InputError
from msddp_mpc.quadruped.low_level.controller import LowLevel
from msddp_mpc.quadruped.safety import bound_loop, damping_torques, limit_torques
from msddp_mpc.quadruped.signals import Mode
from msddp_mpc.settings.config import Config
from msddp_mpc.sim.controller import Hooks
from msddp_mpc.sim.plants.plant import Plant
from msddp_mpc.sim.scenarios.world import World


class Modes(list):
    """An observer that lists the modes in turn."""

    def __call__(self, simulation, truth):
        mode = simulation.controller.parts.low_level.mode
        if mode not in self[-1:]:
            self.append(mode)


class Gap(Hooks):
    def __init__(self, begin, length):
        self.missing = lambda value: begin <= value.time < begin + length

    def policy(self, policy):
        return None if self.missing(policy) else policy


def passive(pose):
    simulation = start(10)
    simulation.plant = Plant(cheetah(), World(), 0, pose)
    controller = simulation.controller
    controller.parts = controller.parts._replace(low_level=LowLevel(cheetah(), Config()))
    return tick_until(simulation, 0.1), simulation.controller.parts.low_level


@pytest.mark.parametrize("begin", [1.0, 1.04, 1.08, 1.12])
def test_trot_rides_out_a_gap_of_100_ms(begin):
    succeed(start(2.5, trot(1), hooks=Gap(begin, 0.1)), modes := Modes())
    assert modes == [Mode.HOLDING, Mode.ACTIVE]


@pytest.mark.parametrize("begin", [1.0, 1.08])
def test_after_a_long_gap_it_stands_and_then_resumes(begin):
    truth = succeed(start(4.5, trot(1), hooks=Gap(begin, 1.2)), modes := Modes()).trace.truth
    assert modes == [Mode.HOLDING, Mode.ACTIVE, Mode.BRAKING, Mode.HOLDING, Mode.ACTIVE]
    waiting = (truth.time > 2.0) & (truth.time < 2.2)
    assert np.abs(truth.linear_velocity_body[waiting]).max() < 0.1
    assert truth.height[waiting].min() > 0.27


def test_without_a_state_it_stands_and_then_resumes():
    class Blind(Hooks):
        def estimate(self, body):
            return replace(body, quaternion_xyzw=np.zeros(4)) if 1 < body.time < 2 else body

    simulation = tick_until(start(4.5, trot(0.5), hooks=Blind()), 1.06)
    low_level = simulation.controller.parts.low_level
    assert low_level.mode is Mode.BRAKING and "odom" in low_level.warning
    tick_until(simulation, 1.9)
    assert low_level.mode is Mode.HOLDING and "odom" in low_level.reason
    assert tick_until(simulation, 2.1).controller.parts.low_level.mode is Mode.ACTIVE


def test_old_repeated_and_unsound_policies_and_flipped_quaternions_change_nothing():
    class Flipping(Hooks):
        def estimate(self, body):
            return replace(body, quaternion_xyzw=body.quaternion_xyzw * (-1) ** int(body.time * 99))

    plain, muddled, seen = start(1, trot(0.5)), start(1, trot(0.5), hooks=Flipping()), []
    while not plain.finished:
        plain.tick()
        muddled.tick()
        assert np.array_equal(plain.command.torques, muddled.command.torques)
        if muddled.controller.arrived:
            seen.append(newest := muddled.controller.arrived[0])
            later = replace(newest, time=newest.time + 0.001)
            low_level = muddled.controller.parts.low_level
            assert not any(map(low_level.set_policy, reversed(seen[-3:])))
            assert "gains" in low_level.set_policy(replace(later, gains=later.gains * np.nan))
            assert "torques" in low_level.set_policy(replace(later, torques=later.torques * 1e3))
            assert "times" in low_level.set_policy(replace(later, times=later.times[::-1]))
            assert "future" in low_level.set_policy(replace(newest, time=newest.time + 5))


def test_stands_up_with_ramping_torques_then_lies_down_out_of_a_trot():
    simulation, low_level = passive("lying")
    low_level.stand_up()
    torques = []
    while low_level.mode is not Mode.ACTIVE and simulation.plant.time < 2:
        simulation.tick()
        torques.append(simulation.command.torques / cheetah().torque_limits)
    assert low_level.mode is Mode.ACTIVE
    assert np.abs(torques[0]).max() < 0.02 and np.abs(np.diff(torques, axis=0)).max() < 0.1
    simulation.controller.parts.mpc.set_velocity(1, 0, 0)
    assert tick_until(simulation, 3.0).plant.truth().linear_velocity_body[0] > 0.9
    low_level.lie_down()
    truth = tick_until(simulation, 5.3).plant.truth()
    assert low_level.mode is Mode.PASSIVE
    assert truth.position_world[2] < 0.1 and np.abs(truth.quaternion_xyzw[:2]).max() < 0.05


def test_held_in_the_air_it_takes_the_pose_gently_and_does_not_step():
    simulation, low_level = passive("hanging")
    simulation.controller.parts.mpc.set_velocity(1, 0, 0)
    low_level.stand_up()
    while simulation.plant.time < 3:
        simulation.tick()
        assert np.abs(simulation.joints.velocities).max() < 4
    assert (low_level.mode, low_level.reason) == (
        Mode.HOLDING,
        "waiting for the feet to bear the robot",
    )
    assert simulation.joints.positions == pytest.approx(cheetah().stand_angles, abs=0.12)


def test_a_fall_ends_in_damping_until_the_robot_is_upright_and_told_to_stand():
    simulation = tick_until(start(3, trot(), pushes=[{"time": 0.5, "velocity": (0, 6, 2)}]), 0.5)
    simulation.plant.data.qvel[3] = -12.0
    low_level = simulation.controller.parts.low_level
    while low_level.mode is not Mode.FALLEN:
        assert simulation.plant.time < 1.0
        simulation.tick()
    assert np.all(simulation.command.torques * simulation.joints.velocities <= 0)
    with pytest.raises(InputError, match="not upright"):
        low_level.stand_up()
    assert tick_until(simulation, 2).controller.parts.low_level.mode is Mode.FALLEN


def test_the_emergency_stop_latches():
    simulation = tick_until(start(3, trot(0.5)), 1.0)
    low_level = simulation.controller.parts.low_level
    low_level.stop()
    while simulation.plant.time < 2:
        simulation.tick()
        assert np.all(simulation.command.torques * simulation.joints.velocities <= 0)
    for command in (low_level.stand_up, low_level.lie_down, low_level.recover):
        with pytest.raises(InputError, match="released first"):
            command()
    low_level.release()
    assert tick_until(simulation, 2.2).controller.parts.low_level.mode is Mode.PASSIVE


def test_it_goes_on_after_the_simulator_is_reset():
    simulation = tick_until(start(9, trot(0.5, 0, 1)), 1.5)
    simulation.plant.reset()
    truth = tick_until(simulation, 2.0).plant.truth()
    assert simulation.controller.parts.low_level.mode is Mode.ACTIVE
    assert truth.linear_velocity_body[0] == pytest.approx(0.5, abs=0.15)


def test_one_bad_joint_sample_is_bridged_and_many_or_a_long_silence_make_it_passive():
    for fault in ("nan", "silence"):
        simulation = tick_until(start(2, trot(0.5)), 0.5)
        low_level, body, joints = (
            simulation.controller.parts.low_level,
            simulation.controller.body,
            simulation.joints,
        )
        bad = replace(joints, positions=joints.positions * np.nan)
        assert np.array_equal(low_level.step(body, bad).torques, simulation.command.torques)
        assert low_level.mode is Mode.ACTIVE
        for _ in range(5):
            low_level.step(body, bad if fault == "nan" else replace(joints, time=joints.time + 0.3))
        assert low_level.mode is Mode.PASSIVE


def corrupted(value, random, rate):
    """A copy, some of whose numbers are extreme, merely wrong, or missing."""
    changes = {}
    for field in fields(value):
        if random.random() < rate and field.name not in ("frame", "motor_loop"):
            part = np.array(getattr(value, field.name))
            extreme = random.choice([np.nan, np.inf, -np.inf, 0, 1e-300, 1e30, -1e6, 30, 1])
            wrong = random.choice([extreme, random.normal() * 10 ** random.uniform(-2, 2)])
            part[random.random(part.shape) < random.choice([0.1, 1])] = wrong
            short = part.ndim and random.random() < 0.1
            changes[field.name] = part[:-1] if short else part if part.ndim else float(part)
    return replace(value, **changes)


@pytest.mark.parametrize("seed", range(6))
def test_no_input_gives_a_command_that_is_not_finite_or_is_past_the_limits(seed):
    random, robot, ratio = np.random.default_rng(seed), cheetah(), [1.0, 0.5][seed % 2]
    changes = {"safety.torque_ratio": ratio, "low_level.motor_loop": seed > 2}
    source, victim = start(3, trot(1)), start(3, trot(1), changes=changes)
    estimator, mpc, low_level = victim.controller.parts
    active = 0
    while not source.finished:
        source.tick()
        rate = random.choice([0, 0.05, 0.5], p=[0.5, 0.4, 0.1])
        imu, joints, body = (
            corrupted(v, random, rate) for v in (source.imu, source.joints, source.controller.body)
        )
        estimate = estimator.step(imu, joints, corrupted(source.command, random, rate).contacts)
        assert estimate is None or np.isfinite(estimate.linear_velocity_body).all()
        if source.controller.policy:
            low_level.set_policy(corrupted(source.controller.policy, random, 0.1))
            own = mpc.step(body, joints)
            assert own is None or np.isfinite(own.gains).all() & np.isfinite(own.torques).all()
        if random.random() < 0.2:  # come back to the law with the most arithmetic
            low_level._modes.state.mode = random.choice([Mode.ACTIVE] * 9 + list(Mode))
        command = low_level.step(body, joints)
        active += low_level.mode is Mode.ACTIVE
        assert np.all(np.abs(command.torques) <= ratio * robot.torque_limits)
        assert np.all(np.abs(command.feedforward) <= ratio * robot.torque_limits)
        if command.motor_loop is not None:
            assert np.array_equal(command.motor_loop, bound_loop(robot, command.motor_loop))
        assert np.all((command.contacts >= 0) & (command.contacts <= 1))
        if joints.velocities.shape == (12,):
            for guard in (damping_torques, limit_torques):
                assert np.all(np.abs(guard(robot, joints.velocities)) <= robot.torque_limits)
    assert active > 100


def test_lifted_while_active_it_stops_stepping():
    simulation = tick_until(start(5, trot(0.5)), 1.0)
    data = simulation.plant.data
    while simulation.plant.time < 2.6:
        data.qpos[:7], data.qvel[:6] = (0, 0, 1, 1, 0, 0, 0), 0
        simulation.tick()
    assert simulation.controller.parts.low_level.mode is Mode.HOLDING
    assert np.abs(simulation.joints.velocities).max() < 1


@pytest.mark.parametrize("motor_loop", [False, True])
@pytest.mark.parametrize("then_repeats", [False, True])
def test_a_law_that_gives_nonsense_on_a_slope_leaves_finite_commands(motor_loop, then_repeats):
    changes = {"low_level.motor_loop": motor_loop}
    simulation = tick_until(start(3, trot(0.3), slope_deg=18.0, changes=changes), 1.5)
    low_level = simulation.controller.parts.low_level
    low_level._tracker._expected.state.rows[:] = np.nan
    for tick in range(50):
        simulation.tick()
        command = simulation.command
        if then_repeats and tick == 0:
            command = low_level.step(simulation.controller.body, simulation.joints)
        assert np.isfinite(command.torques).all()
        assert not motor_loop or np.isfinite(command.motor_loop).all()
    assert low_level.mode.value == "holding"


def test_it_keeps_following_however_wrong_the_past_of_the_forecast():
    simulation = tick_until(start(2, trot(1), changes={"low_level.delay_s": 0.04}), 0.5)
    low_level = simulation.controller.parts.low_level
    low_level._tracker._expected.state.rows[:] = 1e4
    for _ in range(30):
        simulation.tick()
        assert low_level._inputs.state.policy is not None  # an answer that overflows drops it
