"""The estimate against the simulator's ground truth."""

import foreign
import numpy as np
import pytest
from control_helpers import start, succeed, tick_until, trot

from msddp_mpc.quadruped.estimation.estimator import Estimator
from msddp_mpc.quadruped.estimation.step import MEMORY
from msddp_mpc.robot import load_robot
from msddp_mpc.settings.config import Config
from msddp_mpc.sim.loop import Simulation, run
from msddp_mpc.sim.scenarios.scenario import Scenario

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


@pytest.mark.parametrize("start_s", [1.5, 1.56, 1.62])
def test_the_estimate_catches_up_after_a_short_gap(start_s):
    source = start(2, trot(1.5))
    estimator = Estimator(source.robot, Config())
    while source.plant.time < start_s + 0.16:
        truth, contacts = source.plant.truth(), source.command.contacts
        source.tick()
        if not start_s < source.plant.time < start_s + 0.06:
            body = estimator.step(source.imu, source.joints, contacts)
    off_m = body.position_world - source.controller.body.position_world
    assert (np.abs(off_m) < (0.01, 0.01, 0.03)).all()
    off_m_s = body.linear_velocity_body - truth.linear_velocity_body
    assert (np.abs(off_m_s) < (0.04, 0.04, 0.12)).all()  # widest if the feet change just after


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


REAL_IMU = {"gyro_bias": 0.009, "accelerometer_bias": 0.38}


def with_a_real_imu(plant, duration, *commands, **hardware):
    """The trace, and the standard deviations that are published with each estimate."""
    scenario = Scenario(duration=duration, commands=commands, hardware=REAL_IMU | hardware)
    simulation, sigmas = foreign.start(plant, scenario, 3), []
    variances = simulation.controller.parts.estimator.variances
    return run(simulation, [lambda *_: sigmas.append(np.sqrt(variances))]).trace, np.array(sigmas)


@pytest.mark.parametrize(("plant", "gyro_noise"), [("gym go2", 0.005), ("gym cheetah", 0.05)])
def test_the_published_deviations_are_honest(plant, gyro_noise):
    commands = [{"time": 1, "vx": 0.5}, {"time": 3, "vx": 1.5}, {"time": 5, "yaw_rate": 1}]
    trace, sigmas = with_a_real_imu(plant, 7, *commands, gyro_noise=gyro_noise)
    parts = ("linear_velocity_body", "angular_velocity_body")
    errors = np.hstack([getattr(trace.estimate, k) - getattr(trace.truth, k) for k in parts])
    assert (np.abs(errors) < 3 * sigmas[:, 6:]).mean(axis=0).min() > 0.95
    assert (np.square(sigmas[:, 6:]).mean(axis=0) < 9 * np.square(errors).mean(axis=0)).all()
    drift = (trace.estimate.position_world - trace.truth.position_world)[[0, -1]]
    assert (np.abs(drift[1] - drift[0]) < 3 * sigmas[-1, :3]).all() and sigmas.min() > 0


def test_the_drift_of_the_imus_heading_is_learnt_and_taken_out():
    scenario = Scenario(duration=10, hardware={"gyro_bias": 0.02})
    simulation, headings = foreign.start("gym go2", scenario, 3), []
    for time in (5, 10):
        tick_until(simulation, time)
        quaternions = simulation.imu.quaternion_xyzw, simulation.controller.body.quaternion_xyzw
        headings.append([2 * np.arctan2(z, w) for _, _, z, w in quaternions])
    raw, ours = np.abs(np.diff(headings, axis=0)[0])
    assert raw > 0.04 and ours < 0.2 * raw
    rates = [
        tick_until(simulation, simulation.plant.time + 0.002).controller.body for _ in range(200)
    ]
    assert np.abs(np.mean([body.angular_velocity_body for body in rates], axis=0)).max() < 0.004


@pytest.mark.parametrize("trust", [0.3, 0.45, 0.5, 1.0])
def test_feet_that_bear_little_cast_no_doubt_on_the_accelerometer(trust):
    simulation = tick_until(start(1), 0.5)
    estimator, (imu, joints) = simulation.controller.parts.estimator, simulation.plant.sense()
    for _ in range(10):
        imu.time = joints.time = joints.time + 0.002
        estimator.step(imu, joints, np.full(4, trust))
        assert MEMORY.views(estimator.state.memory).doubt_s[0] == 0
