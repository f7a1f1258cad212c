"""The estimator's checks, on samples of a robot that stands still."""

import json
from dataclasses import replace

import numpy as np
import pytest
from control_helpers import cheetah

from msddp_mpc.basics import GRAVITY
from msddp_mpc.mpc.records import load, to_data
from msddp_mpc.quadruped.estimation.estimator import Estimator
from msddp_mpc.quadruped.signals import TICK_S, Imu, Joints
from msddp_mpc.settings.config import Config


def samples(tick, g=1.0):
    imu = Imu(tick * TICK_S, np.array([0, 0, 0, 1.0]), np.zeros(3), np.array([0, 0, g * GRAVITY]))
    return imu, Joints(imu.time, cheetah().stand_angles, np.zeros(12))


def after(ticks, g=1.0):
    estimator = Estimator(cheetah(), Config())
    for tick in range(ticks):
        estimator.step(*samples(tick, g), None)
    return estimator


def test_unsound_joints_give_no_state_and_leave_no_trace():
    estimator, (imu, joints) = after(10), samples(10)
    before = to_data(estimator.records())
    assert estimator.step(imu, replace(joints, positions=np.full(12, np.nan)), None) is None
    assert to_data(estimator.records()) == before


@pytest.mark.parametrize("change", [{"acceleration_body": np.full(3, 1e5)}, {"time": -1.0}])
def test_the_legs_stand_in_for_an_unusable_imu_sample_but_cannot_start_the_filter(change):
    imu, joints = samples(10)
    assert after(0).step(replace(imu, **change), joints, None) is None
    body = after(10).step(replace(imu, **change), joints, None)
    assert body.linear_velocity_body == pytest.approx(np.zeros(3), abs=1e-3)


@pytest.mark.parametrize("contacts", [np.array([1, np.nan, 0, 1]), np.ones(3)])
def test_unsound_contacts_count_as_four_planted_feet(contacts):
    given, told_nothing = after(10), after(10)
    given.step(*samples(10), contacts)
    told_nothing.step(*samples(10), None)
    assert to_data(given.records()) == to_data(told_nothing.records())


def test_an_accelerometer_that_reads_too_much_is_named_also_after_loading():
    assert after(500).fault == ""
    old, new = after(500, g=GRAVITY), after(0)
    load(new.records(), json.loads(json.dumps(to_data(old.records()))))
    assert "another unit" in old.fault and new.fault == old.fault
