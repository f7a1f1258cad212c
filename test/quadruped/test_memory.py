"""An object that is given another's records goes on exactly as that one does."""

import json

import courses
import numpy as np
import pytest
from control_helpers import start, tick_until, trot

from msddp_mpc.mpc.records import load, to_data
from msddp_mpc.quadruped.estimation.estimator import Estimator
from msddp_mpc.quadruped.low_level.controller import LowLevel
from msddp_mpc.quadruped.mpc.controller import Mpc
from msddp_mpc.sim.controller import Parts
from msddp_mpc.sim.scenarios.scenario import load_scenario

CHANGES = [{}, {"variant": "ss_ddp", "low_level.motor_loop": True}]


def hand_over(simulation):
    new = [kind(simulation.robot, simulation.config) for kind in (Estimator, Mpc, LowLevel)]
    for part, old in zip(new, simulation.controller.parts, strict=True):
        load(part.records(), json.loads(json.dumps(to_data(old.records()))))
    simulation.controller.parts = Parts(*new)


def torques(changes, handovers):
    commands = [trot(1, 0, 0.5), {"time": 0.6, "gait": "bound"}, {"time": 1.0, "jump": 0.3}]
    hardware = {"latency": (0.004, 0.008), "sample_loss": 0.02, "joint_damping": 0.3}
    simulation, sent = start(5, *commands, changes=changes, hardware=hardware), []
    controller = simulation.controller
    for tick in range(2300):
        if tick in (1100, 1400):
            (controller.lie_down if tick == 1100 else controller.stand_up)()
        if tick in handovers:
            hand_over(simulation)
        simulation.tick()
        sent.append(simulation.command.torques)
    assert controller.mode == "active"
    return np.array(sent)


@pytest.mark.parametrize("changes", CHANGES)
def test_new_objects_take_over_at_any_tick(changes):
    handovers = set(np.random.default_rng(0).integers(2300, size=60).tolist())
    assert np.array_equal(torques(changes, handovers), torques(changes, ()))


@pytest.mark.parametrize("name", ["stairs", "pose", "recover", "barrel_roll"])
def test_they_take_over_a_map_a_pose_a_recovery_and_a_roll(name):
    changes = {"mpc.model": "whole_body"} if name == "barrel_roll" else {}
    kept, renewed = (
        courses.simulation("our cheetah", load_scenario(name), 0, changes) for _ in range(2)
    )
    for tick in range(1700):
        if tick % 97 == 0:
            hand_over(renewed)
        kept.tick()
        renewed.tick()
        assert np.array_equal(kept.command.torques, renewed.command.torques), tick


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.pop("ramp"), "it has the records"),
        (lambda data: data["ramp"].update(version=2), "ramp is of version 2, not 1"),
        (lambda data: data["ramp"].update(speed=2), "speed"),
        (lambda data: data["ramp"].update(twist="fast"), "twist"),
        (lambda data: data["solver"].update(xs=data["solver"]["us"]), "reshape"),
        (lambda data: data["solver"]["xs"]["array"].__setitem__(0, "object"), "an array is of"),
    ],
)
def test_records_of_another_version_or_shape_are_refused(spoil, message):
    simulation = tick_until(start(1, trot(1)), 0.1)
    data = to_data(simulation.controller.parts.mpc.records())
    spoil(data)
    with pytest.raises(ValueError, match=message):
        load(Mpc(simulation.robot, simulation.config).records(), data)


def test_no_record_holds_a_private_name():
    simulation = tick_until(start(1, trot(1)), 0.1)
    text = json.dumps([to_data(part.records()) for part in simulation.controller.parts])
    assert '"version": 1' in text and '"_' not in text
