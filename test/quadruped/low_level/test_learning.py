"""What the low-level law learns, against the values that the plant was given."""

import numpy as np
import pytest
from control_helpers import cheetah, start, succeed, trot

from msddp_mpc.codegen.symbolic import Layout
from msddp_mpc.quadruped.low_level.forecast import History
from msddp_mpc.quadruped.low_level.learning import CORRECTIONS


def learnt(simulation):
    succeed(simulation)
    return simulation.controller.parts.low_level._tracker.learner.state


@pytest.mark.parametrize("motor_loop", [False, True])
@pytest.mark.parametrize("latency", [0.002, 0.007, 0.014])
def test_it_finds_the_delay(latency, motor_loop):
    changes = {"low_level.motor_loop": motor_loop}
    learner = learnt(start(2.5, trot(1), hardware={"latency": latency}, changes=changes))
    assert learner.delay_s == pytest.approx(latency, abs=0.001)


def test_it_finds_the_joints_inertia_and_damping():
    hardware = {"joint_armature": 0.015, "joint_damping": 0.4}
    found = CORRECTIONS.views(learnt(start(3, trot(1.5), hardware=hardware)).corrections)
    armature = found.armature + cheetah().armature.reshape(4, 3)
    damping = found.damping + cheetah().joint_damping.reshape(4, 3)
    assert armature[:, 1:] == pytest.approx(0.015, rel=0.15)  # the abduction joints hardly move
    assert damping[:, 1:] == pytest.approx(0.4, rel=0.1)


def test_it_finds_heavier_feet_and_tells_the_mpc():
    simulation = start(3, trot(1))
    model = simulation.plant.model
    for leg, offset in zip(("FR", "FL", "HR", "HL"), cheetah().foot_offsets, strict=True):
        shank = model.body(f"{leg}2")
        mass, arm = shank.mass[0], np.linalg.norm(offset - shank.ipos)
        shank.ipos[:] = (mass * shank.ipos + 0.2 * offset) / (mass + 0.2)
        shank.inertia[shank.inertia > shank.inertia.min()] += mass * 0.2 / (mass + 0.2) * arm**2
        shank.mass += 0.2
    assert learnt(simulation).foot_mass == pytest.approx(0.2, abs=0.04)
    assert simulation.controller.parts.mpc.records()["feedback"].foot_mass == pytest.approx(
        0.2, abs=0.04
    )


def test_what_it_is_told_it_does_not_learn():
    changes = {"low_level.delay_s": 0.005, "low_level.learns_joints": False}
    learner = learnt(start(2.5, trot(1), hardware={"joint_damping": 0.1}, changes=changes))
    assert learner.delay_s == 0.005 and not learner.corrections.any()


@pytest.mark.parametrize("period_s", [0.001, 0.002, 0.0025, 0.004])
def test_the_history_keeps_to_its_grid_at_any_rate(period_s):
    history = History(Layout(time=1))
    for tick in range(200):
        history.add(np.array([tick * period_s]), period_s)
    ages = 200 * period_s - history.state.rows[:, 0]
    assert ages == pytest.approx(0.002 * np.arange(1, len(ages) + 1), abs=1.01 * period_s)
