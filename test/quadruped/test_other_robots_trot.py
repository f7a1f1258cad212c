import numpy as np
import pytest
import urdfs

from msddp_mpc.robot import load_robot
from msddp_mpc.settings.config import Config
from msddp_mpc.sim.loop import simulate
from msddp_mpc.sim.scenarios.scenario import Scenario

COMMANDS = [
    {"time": 0.0, "gait": "stand"},
    {"time": 0.6, "gait": "trot", "vx": 0.5},
    {"time": 2.6, "yaw_rate": 0.8},
    {"time": 4.4, "vx": 1.0, "yaw_rate": 0.0},
]
# Between these times, the mean vx, vy and yaw rate.
EXPECTED = {
    (0.2, 0.6): (0, 0, 0),
    (1.4, 2.6): (0.5, 0, 0),
    (3.2, 4.4): (0.5, 0, 0.8),
    (5.3, 6.5): (1, 0, 0),
}


@pytest.mark.parametrize("name", ["go2", "a1", "solo12", "anymal_c"])
def test_a_public_robot_stands_trots_and_turns_from_its_urdf_alone(name):
    robot = load_robot(urdfs.public(name))
    truth = simulate(Scenario(duration=6.5, commands=COMMANDS), robot, Config()).trace.truth
    assert not truth.body_touches.any()
    assert truth.height.min() > 0.85 * robot.stand_height
    for (start, end), expected in EXPECTED.items():
        velocities = truth.velocity_heading()[(truth.time >= start) & (truth.time < end)]
        np.testing.assert_allclose(velocities.mean(axis=0), expected, atol=0.1)
