"""The quadrotor and the acrobot, in closed loop on MuJoCo's plants."""

import numpy as np
import pytest
from flyers import swing_acrobot, throw_quadrotor

from msddp_mpc.mpc import TaskController
from msddp_mpc.tasks import quadrotor


@pytest.mark.parametrize(("seed", "spin"), [(0, 0), (2, 1)], ids=["at rest", "thrown"])
def test_the_quadrotor_recovers_from_upside_down(seed, spin):
    distance_m, tilt_rad, _ = throw_quadrotor(seed, spin=spin)
    assert distance_m < 0.1 and tilt_rad < 0.02


def test_with_no_policy_the_quadrotor_levels_off_and_hovers():
    controller = TaskController(quadrotor())
    controller._cycle = lambda _: None
    _, tilt_rad, data = throw_quadrotor(1, 30, controller.step)
    assert tilt_rad < 0.05 and np.linalg.norm(data.qvel[:3]) < 1.5


def test_the_acrobot_swings_up_and_balances():
    assert swing_acrobot(0) < 0.1
