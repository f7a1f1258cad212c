"""Judged by the plant's truth. test/checks/check_terrain.py runs twenty seeds."""

import math

import courses
import numpy as np
import pytest
from control_helpers import start, succeed, tick_until, trot

from msddp_mpc.control import Controller
from msddp_mpc.sim.scenarios.scenario import Scenario


@pytest.mark.parametrize(("plant", "vx"), [("our cheetah", 0.5), ("gym go2", 0.0)])
@pytest.mark.parametrize("pose", courses.POSES[::2] + courses.POSES[-1:], ids=str)
def test_a_pose_is_met(pose, plant, vx):
    angle_rad, height_m, failures = courses.pose_errors(plant, pose, vx)
    assert angle_rad < 0.03 and height_m < 0.01 and not failures


@pytest.mark.parametrize("height", [-1.0, 1.0])
def test_a_pose_beyond_the_legs_is_cut_with_a_warning(height):
    pose = {"roll": 1.5, "pitch": -1.5, "yaw": 3.0, "height": height}
    simulation = start(4, trot(0.3), pose, expect={"tracking": None, "distance": (1.0, 1.3)})
    succeed(simulation)
    assert "is cut to" in simulation.controller.parts.mpc.warnings["pose"]


def test_a_pose_that_is_not_finite_is_refused():
    with pytest.raises(ValueError, match="should be finite"):
        Controller("mini_cheetah").set_pose(0, math.nan, 0, 0)


@pytest.mark.parametrize("plant", ["our cheetah", "gym go2"])
@pytest.mark.parametrize("side", ["left_side", "right_side", "back"])
def test_it_stands_again_within_six_seconds(side, plant):
    assert courses.seconds_to_stand(courses.fallen(plant, side)) <= 6


def test_it_never_recovers_unasked_and_stand_up_points_to_recover():
    simulation = courses.simulation("our cheetah", Scenario(duration=3, start="back"))
    controller = tick_until(simulation, 2.0).controller
    assert controller.mode == "passive" and np.abs(simulation.command.torques).max() < 0.5
    with pytest.raises(ValueError, match="Use recover"):
        controller.stand_up()


@pytest.mark.parametrize("time_s", [0.3, 0.9, 1.4])
def test_stop_ends_it_at_once_and_for_good(time_s):
    simulation = tick_until(courses.fallen("our cheetah", "back"), time_s)
    controller = simulation.controller
    assert controller.mode == "recovering"
    controller.stop()
    simulation.tick()
    assert (simulation.command.torques * simulation.joints.velocities <= 0).all()
    with pytest.raises(ValueError, match="released first"):
        controller.recover()
    controller.release()
    assert tick_until(simulation, 2.5).controller.mode == "passive"


def test_a_robot_that_is_knocked_over_gets_up_and_trots_on():
    simulation = tick_until(start(10, trot(0.5), {"time": 2.5, "recover": True}), 0.5)
    simulation.plant.data.qvel[2:4] = 2.0, 10.0  # it is thrown up, and rolls
    modes = set()
    succeed(simulation, lambda *_: modes.add(simulation.controller.mode))
    assert {"fallen", "recovering"} < modes
