"""The mode machine's guards, on samples made from those of a standing robot."""

import json
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from control_helpers import cheetah, start, tick_until

from msddp_mpc.errors import InputError
from msddp_mpc.mpc.records import load, to_data
from msddp_mpc.quadruped.low_level.controller import LowLevel
from msddp_mpc.quadruped.signals import TICK_S, Mode
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.keys import with_changes


@cache
def standing():
    simulation = tick_until(start(1, {"gait": "stand"}), 0.3)
    while not simulation.controller.policy:
        simulation.tick()
    return simulation.controller.body, simulation.joints, simulation.controller.policy


class Bench:
    """Feeds a `LowLevel` the same samples and policy again and again, with new stamps."""

    def __init__(self, mode=Mode.ACTIVE):
        self.body, self.joints, self.policy = standing()
        self.time = 0.0
        first = Mode.PASSIVE if mode is Mode.PASSIVE else Mode.HOLDING
        self.low_level = LowLevel(cheetah(), Config(), first)
        if mode is Mode.ACTIVE:
            assert self.run(0.2).mode is mode

    def run(self, duration_s=TICK_S, state_age_s=0.0):
        for _ in range(round(duration_s / TICK_S)):
            self.time += TICK_S
            if self.policy:
                self.low_level.set_policy(replace(self.policy, time=self.time - TICK_S))
            body = self.body and replace(self.body, time=self.time - state_age_s)
            self.command = self.low_level.step(body, replace(self.joints, time=self.time))
        return self.low_level

    def roll(self, angle):
        xyzw = np.array([math.sin(angle / 2), 0, 0, math.cos(angle / 2)])
        self.body = replace(self.body, quaternion_xyzw=xyzw)


def saved(low_level):
    return json.dumps(to_data(low_level.records()))


def test_a_driver_fault_makes_it_passive_and_bars_rising_until_it_is_cleared():
    bench = Bench()
    bench.low_level.set_driver_fault("")
    assert bench.run().mode is Mode.ACTIVE
    bench.low_level.set_driver_fault("sport mode is on")
    low_level = bench.run()
    assert (low_level.mode, low_level.reason) == (Mode.PASSIVE, "sport mode is on")
    before = saved(low_level)
    for name in ("stand_up", "recover"):
        with pytest.raises(InputError, match=f"^cannot {name}: sport mode is on$"):
            getattr(low_level, name)()
    assert saved(low_level) == before
    low_level.set_driver_fault("")
    assert bench.run().mode is Mode.PASSIVE
    low_level.stand_up()
    assert low_level.mode is Mode.STANDING_UP


def test_a_driver_fault_does_not_release_the_emergency_stop():
    low_level = Bench().low_level
    low_level.stop()
    low_level.set_driver_fault("sport mode is on")
    assert (low_level.mode, low_level.reason) == (Mode.STOPPED, "emergency stop")


def test_loaded_records_give_the_same_properties_and_commands_with_a_late_state():
    old, new = Bench(), Bench(Mode.PASSIVE)
    for _ in range(100):
        old.joints = replace(old.joints, positions=old.joints.positions + 1e-4)
        old.run(state_age_s=0.095)
    load(new.low_level.records(), json.loads(saved(old.low_level)))
    new.time, new.joints = old.time, old.joints
    for name in ("mode", "reason", "policy_age_s", "state_lateness_s", "delay_s", "leg_report"):
        assert getattr(new.low_level, name) == getattr(old.low_level, name)
    for _ in range(10):
        assert new.run(state_age_s=0.095).mode is old.run(state_age_s=0.095).mode is Mode.ACTIVE
        assert np.array_equal(new.command.torques, old.command.torques)


def leaping(policy):
    """With all four feet in the air, from now until 0.4 s on."""
    swings = policy.swings.copy()
    swings[:, 0, :2] = 0.0, 0.4
    return replace(policy, swings=swings)


@pytest.mark.parametrize(
    ("cause", "awaited"),
    [("moving", "still and level"), ("tilted", "still and level"), ("leaping", "four feet")],
)
def test_the_mpc_takes_over_only_from_a_calm_robot_on_four_feet(cause, awaited):
    bench = Bench(Mode.HOLDING)
    if cause == "moving":
        bench.body = replace(bench.body, linear_velocity_body=np.array([0, 0, 0.4]))
    elif cause == "tilted":
        bench.roll(0.6)
    else:
        bench.policy = leaping(bench.policy)
    low_level = bench.run(0.3)
    assert low_level.mode is Mode.HOLDING and awaited in low_level.reason
    bench.body, _, bench.policy = standing()
    assert bench.run().mode is Mode.ACTIVE


def test_when_time_jumps_back_it_gathers_its_legs_and_says_why():
    bench = Bench()
    bench.time -= 1.0
    low_level = bench.run()
    assert (low_level.mode, low_level.reason) == (Mode.HOLDING, "time jumped back")
    assert bench.run(0.3).mode is Mode.ACTIVE


def test_with_the_hkd_model_a_tilt_in_a_leap_is_a_fall():
    bench = Bench()
    bench.policy = leaping(bench.policy)
    bench.roll(1.2)
    assert bench.run().mode is Mode.FALLEN


@pytest.mark.parametrize(
    ("mode", "command"),
    [
        (Mode.ACTIVE, "release"),
        (Mode.ACTIVE, "stand_up"),
        (Mode.ACTIVE, "recover"),
        (Mode.PASSIVE, "lie_down"),
    ],
)
def test_a_command_with_nothing_to_do_changes_nothing(mode, command):
    low_level = Bench(mode).run()
    before = saved(low_level)
    getattr(low_level, command)()
    assert saved(low_level) == before


def on_its_back():
    bench = Bench(Mode.PASSIVE)
    bench.roll(math.pi)
    bench.run()
    return bench


def test_it_does_not_recover_without_a_state_or_with_a_faulty_sensor():
    bench = on_its_back()
    bench.low_level.set_sensor_fault("the IMU is wrong")
    with pytest.raises(InputError, match="cannot recover: the IMU is wrong"):
        bench.low_level.recover()
    bench.low_level.set_sensor_fault("")
    bench.body = None
    with pytest.raises(InputError, match="cannot recover: no fresh, sound state"):
        bench.run(0.1).recover()


def test_lie_down_ends_a_recovery_at_once():
    bench = on_its_back()
    bench.low_level.recover()
    assert bench.run(0.1).mode is Mode.RECOVERING
    bench.low_level.lie_down()
    assert bench.low_level.mode is Mode.PASSIVE


def test_a_recovery_that_does_not_roll_the_robot_ends_after_three_tries():
    bench = on_its_back()
    bench.low_level.recover()
    assert bench.run(5.5).mode is Mode.RECOVERING  # 0.6 s to fold, and 1.75 s a try
    low_level = bench.run(0.6)
    assert (low_level.mode, low_level.reason) == (Mode.FALLEN, "it could not roll over")


@pytest.mark.parametrize(("outward_rad", "mode"), [(0.0, Mode.HOLDING), (1.2, Mode.STANDING_UP)])
def test_sprawled_legs_are_folded_first_which_takes_a_second_move(outward_rad, mode):
    bench = Bench(Mode.PASSIVE)
    bench.joints = replace(
        bench.joints, positions=cheetah().rest_angles - outward_rad * np.eye(12)[0]
    )
    bench.policy = None
    bench.run().stand_up()
    assert bench.run(1.5 * Config().low_level.stand_up_s).mode is mode


def test_a_state_from_the_future_is_not_used():
    low_level = Bench().run(0.1, state_age_s=-0.06)
    assert low_level.mode is Mode.HOLDING and "odom" in low_level.reason


def test_bad_joint_samples_count_only_in_a_row():
    bench = Bench()
    good, bad = bench.joints, replace(bench.joints, positions=np.full(12, np.nan))
    for joints in 10 * [bad, good]:
        bench.joints = joints
        assert bench.run().mode is Mode.ACTIVE


def test_a_saturated_motor_loop_gives_the_torques_that_the_command_states():
    robot, (_, joints, _) = cheetah(), standing()
    config = with_changes(Config(), {"low_level.motor_loop": True, "safety.torque_ratio": 0.5})
    fast = replace(joints, velocities=np.full(12, 30.0))
    command = LowLevel(robot, config).step(None, fast)
    spring = command.stiffness * (command.positions - fast.positions)
    applied = (
        command.feedforward + spring + command.damping * (command.velocities - fast.velocities)
    )
    assert command.torques == pytest.approx(-0.5 * robot.torque_limits)
    assert applied == pytest.approx(command.torques)
