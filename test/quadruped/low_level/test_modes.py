"""The mode machine's guards, on samples made by hand from those of a standing robot."""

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
