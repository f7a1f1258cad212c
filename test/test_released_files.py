"""Files of each released format, which must open whole for ever. Never edit `released/`."""

import importlib
from itertools import islice
from pathlib import Path

import pytest

from msddp_mpc.bags.reader import read_bag
from msddp_mpc.bags.replay import replay
from msddp_mpc.quadruped.estimation.imu_check import PLANTED
from msddp_mpc.robot import load_robot
from msddp_mpc.settings.gaits import load_gaits
from msddp_mpc.settings.sources import load_config
from msddp_mpc.sim.scenarios.scenario import load_scenario

RELEASED = Path(__file__).parent / "released"
RELEASED_NAMES = [
    *("__version__", "control.Controller"),
    *(f"robot.{name}" for name in ("LEGS", "Robot", "load_robot", "robot_from_urdf")),
    *(f"solver.{name}" for name in ("Options", "Problem", "RecedingSolver", "Result", "Solver")),
]


@pytest.mark.parametrize("name", ["bag_1", "bag_2"])
def test_a_bag_of_each_format_is_read_whole(name):
    comparison = replay(read_bag(RELEASED / name))
    assert comparison.compared == {"odom": 250, "policy": 25, "joint_command": 250}
    assert comparison.warnings == []


def test_a_bag_of_format_2_that_began_late_goes_on_from_its_saved_state():
    """It was cut from a trot up a stair, with a pose and a map."""
    comparison = replay(bag := read_bag(RELEASED / "bag_2_begun_late"))
    assert comparison.compared == {"odom": 140, "policy": 4, "joint_command": 140}
    assert all("where its state was recorded" in text for text in comparison.warnings)
    # Today's controller climbs differently. But it starts from the same state, on the same feet.
    assert max(size for key, size in comparison.largest.items() if key.startswith("odom")) < 0.01
    assert not comparison.largest["policy.times"]
    start = replay(bag, progress=lambda _, calls: islice(calls, 200))
    assert start.compared["joint_command"] == 80 and start.largest["joint_command.contacts"] < 0.01
    # Later, a leg that ignores today's torques seems caught. The others are then trusted less.
    assert comparison.largest["joint_command.contacts"] <= 1 - PLANTED


@pytest.mark.parametrize("name", RELEASED_NAMES)
def test_every_released_name_still_imports(name):
    package, _, member = name.rpartition(".")
    module = importlib.import_module(f"msddp_mpc.{package}".rstrip("."))
    assert member in module.__all__ and getattr(module, member)


def test_scenario_robot_config_and_gait_files_keep_their_meaning(caplog):
    scenario = load_scenario(RELEASED / "scenario.yaml")
    assert (scenario.commands[1].jump, scenario.pushes[0].time) == (0.3, (1.0, 1.5))
    assert (scenario.world.friction, scenario.world.step_height) == (0.7, 0.04)
    assert scenario.expect.flight_time == 0.25
    robot = load_robot(RELEASED / "robot.yaml")
    assert (round(robot.mass, 6), robot.torque_limits[2]) == (10, 24)
    config = load_config(config_file=RELEASED / "config.yaml", robot=robot)
    assert (config.solver.order, config.weights.height, config.weights.roll) == (1, 800, 7)
    assert (config.safety.torque_ratio, config.mpc.rate_hz) == (0.8, 100)
    assert load_gaits(config.gait.file)[config.gait.name].duty == 0.75
    assert not caplog.text
