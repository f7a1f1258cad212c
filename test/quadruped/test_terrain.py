"""Stairs, gaps and obstacles in closed loop. test/checks/check_terrain.py runs twenty seeds."""

import logging

import courses
import numpy as np
import pytest
from control_helpers import succeed, tick_until

from msddp_mpc.control import Controller
from msddp_mpc.sim.loop import run
from msddp_mpc.sim.scenarios.scenario import Command, Scenario


def on_course(name, plant="our cheetah", changes=None):
    return courses.simulation(plant, courses.course(*courses.COURSES[name]), changes=changes)


@pytest.mark.parametrize("plant", ["our cheetah", "gym go2"])
@pytest.mark.parametrize("name", courses.COURSES)
def test_the_course_is_passed(name, plant):
    assert run(on_course(name, plant), stop_at_fall=True).report.failures == []


@pytest.mark.parametrize("seed", [305, 316, 325])
def test_a_thigh_that_is_lifted_high_does_not_jam_on_the_trunk(seed):
    scenario = courses.course({"step_height": 0.145, "steps": 5}, False, 1.2, seed)
    succeed(courses.simulation("our cheetah", scenario, seed))


@pytest.mark.parametrize("name", ["wall", "drop"])
def test_it_says_why_it_has_stopped_and_can_back_away(name, caplog):
    with caplog.at_level(logging.WARNING):
        simulation = tick_until(on_course(name), 4.0)
    assert name in " ".join(simulation.controller.parts.mpc.warnings.values())
    assert name in caplog.text
    stopped_m = simulation.plant.truth().position_world[0]
    simulation.obey(Command(time=0, vx=-0.4))
    assert tick_until(simulation, 6.0).plant.truth().position_world[0] < stopped_m - 0.4


def test_a_lower_highest_step_makes_stairs_an_obstacle():
    result = run(on_course("16 cm up", changes={"mpc.highest_step_m": 0.1}), stop_at_fall=True)
    assert result.report.fell_at is None and result.report.distance_m < 1.1


def test_the_map_is_the_true_ground_as_seen_from_the_trunk():
    simulation = tick_until(on_course("16 cm up"), 4.0)
    cells = simulation.controller.parts.mpc.ground_map()
    drift = simulation.controller.body.position_world - simulation.plant.truth().position_world
    treads = cells[cells[:, 3] == 0, :3] - drift
    errors = [z - simulation.plant._ground.height(x, y) for x, y, z in treads]
    assert len(treads) > 1000 and np.ptp(treads[:, 2]) > 0.3
    assert np.percentile(np.abs(errors), 80) < 0.025


def test_the_map_is_forgotten_when_it_is_switched_off():
    simulation = tick_until(on_course("gap"), 0.5)
    controller = simulation.controller
    assert len(controller.parts.mpc.ground_map()) > 500
    controller.configure({"mpc.uses_ground_points": False})
    assert not len(controller.parts.mpc.ground_map())
    tick_until(simulation, 0.8)  # the camera goes on
    assert not len(controller.parts.mpc.ground_map())


NONSENSE = {
    "NaN": lambda random, points: np.full_like(points, np.nan),
    "huge": lambda random, points: random.choice([np.inf, -1e308, 1e30], points.shape),
    "empty": lambda random, points: [],
    "snow": lambda random, points: random.uniform(-1.5, 1.5, points.shape),
    "millimetres": lambda random, points: 1000 * points,
    "one point": lambda random, points: np.tile([0.6, 0.0, 0.0], (3000, 1)),
    "silence": lambda random, points: None,
}


@pytest.mark.parametrize("from_s", [0.0, 1.0])
@pytest.mark.parametrize("kind", NONSENSE)
def test_with_useless_points_it_goes_on_blind(kind, from_s):
    scenario = courses.course({"step_height": 0.08, "steps": 3}, True, 0.6)
    simulation, random = courses.simulation("our cheetah", scenario), np.random.default_rng(0)
    look = simulation.camera.look

    def spoilt():
        points = look()
        is_spoilt = points is not None and simulation.plant.time >= from_s
        return NONSENSE[kind](random, points) if is_spoilt else points

    simulation.camera.look = spoilt
    succeed(simulation)
    assert ("points" in simulation.controller.parts.mpc.warnings) == (kind != "silence")


def test_a_cloud_of_300000_points_with_nans_shows_a_wall():
    simulation, random = on_course("wall"), np.random.default_rng(0)
    look = simulation.camera.look

    def large():
        if (points := look()) is None:
            return None
        return points[random.integers(len(points), size=300_000)].astype(np.float32)

    simulation.camera.look = large
    succeed(simulation)


def test_a_lidar_that_also_sees_the_robot_finds_the_gap_and_no_wall():
    simulation, random = on_course("gap"), np.random.default_rng(0)
    around, up = random.uniform([-np.pi, -1.3], [np.pi, -0.1], (4000, 2)).T
    level = np.cos(up)
    simulation.camera._rays = np.c_[level * np.cos(around), level * np.sin(around), np.sin(up)]
    simulation.camera._place[2] += 0.05
    succeed(simulation)


@pytest.mark.parametrize(("uses_points", "speed"), [(True, 1.85), (False, 3.0)])
def test_with_a_map_it_runs_as_fast_as_it_can_stop_within_that(uses_points, speed):
    commands, changes = (
        [{"time": 0, "gait": "trot", "vx": 3.0}],
        {"mpc.uses_ground_points": uses_points},
    )
    scenario = Scenario(duration=4.5, commands=commands, depth_sensor={})
    truth = succeed(courses.simulation("our cheetah", scenario, changes=changes)).trace.truth
    assert truth.linear_velocity_body[-500:, 0].mean() == pytest.approx(speed, rel=0.08)


@pytest.mark.parametrize("points", [np.zeros((5, 2)), [[1, 2, 3], [1]], [["a", "b", "c"]], None])
def test_what_is_not_points_is_refused(points):
    with pytest.raises(ValueError, match=r"should be \(n, 3\) numbers"):
        Controller("mini_cheetah").see_ground(points)
