"""The estimate against the simulator's ground truth."""

import numpy as np
import pytest
from control_helpers import start, succeed, tick_until, trot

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
    before, joints = simulation.body, simulation.joints
    joints.time += 5.0
    after = simulation.controller.estimator.step(simulation.imu, joints, None)
    assert before.position_world[0] > 1.0
    assert after.position_world == pytest.approx(before.position_world, abs=0.02)
