"""The estimate against the simulator's ground truth."""

import foreign
import numpy as np
import pytest
from control_helpers import start, succeed, tick_until, trot

from msddp_mpc.quadruped.estimation.estimator import Estimator
from msddp_mpc.robot import load_robot
from msddp_mpc.settings.config import Config
from msddp_mpc.sim.loop import Simulation

KICK = {"time": 1.0, "velocity": (0.0, 1.0, 0.0)}
RUNS = {
    "turning": lambda: start(4, trot(1.5, 0, 1), start_yaw=-2.0),
    "kicked": lambda: start(4, trot(0.5), pushes=[KICK]),
    "slope": lambda: start(4, trot(1), slope_deg=15.0),
    "slippery": lambda: start(4, trot(1), friction=0.3),
    "jump": lambda: start(4, {"gait": "bound", "vx": 1.5}, {"time": 1.5, "jump": 0.35}),
}


@pytest.mark.parametrize("name", RUNS)
def test_estimate_follows_the_truth(name):
    trace = succeed(RUNS[name]()).trace
    error = trace.estimate.linear_velocity_body - trace.truth.linear_velocity_body
    assert np.sqrt(np.mean(error**2)) < 0.03
    assert np.abs(trace.estimate.roll_pitch_yaw() - trace.truth.roll_pitch_yaw()).max() < 0.02
    moved = [
        motion.position_world[-1] - motion.position_world[0]
        for motion in (trace.estimate, trace.truth)
    ]
    assert np.linalg.norm(moved[0] - moved[1]) < 0.03 * np.linalg.norm(moved[1])


def test_position_carries_on_after_a_gap_in_the_sensors():
    simulation = tick_until(start(3, trot(1)), 2.0)
    before, (imu, joints) = simulation.controller.body, simulation.plant.sense()
    joints.time = imu.time = joints.time + 5.0
    after = simulation.controller.parts.estimator.step(imu, joints, None)
    assert before.position_world[0] > 1.0
    assert after.position_world == pytest.approx(before.position_world, abs=0.02)


def test_soft_feet_do_not_bias_the_vertical_velocity():
    trace = succeed(foreign.simulation("gym go2", "bound 2")).trace
    climbed = trace.estimate.position_world[:, 2] - trace.truth.position_world[:, 2]
    assert abs(climbed[-1] - climbed[-1001]) / 2 < 0.03


@pytest.mark.parametrize("frame_is_trunk", [False, True])
def test_an_imu_elsewhere_and_upside_down_gives_the_trunks_state(frame_is_trunk, tmp_path):
    (tmp_path / "r.yaml").write_text(
        "urdf: mini_cheetah\nimu: {xyz: [0.15, -0.05, 0.08], rpy: [3.14, 0.2, 1.57]}"
    )
    mounted = load_robot(tmp_path / "r.yaml")
    source = start(3, trot(1, 0, 1.5))
    if not frame_is_trunk:
        source = Simulation(source.scenario, mounted, Config())
    estimator, errors = Estimator(mounted, Config()), []
    while not source.finished:
        truth, contacts = source.plant.truth(), source.command.contacts
        source.tick()
        body = estimator.step(source.imu, source.joints, contacts)
        errors.append(body.linear_velocity_body - truth.linear_velocity_body)
    assert np.sqrt(np.mean(np.square(errors))) < 0.03
    assert abs(body.quaternion_xyzw @ truth.quaternion_xyzw) > 0.9999
    assert body.position_world == pytest.approx(truth.position_world, abs=0.06)
