"""Clouds as real drivers send them, of rooms as they really are."""

import courses
import foreign
import numpy as np
import pinocchio as pin
import pytest
from control_helpers import succeed, tick_until

from msddp_mpc.control import Controller
from msddp_mpc.quadruped.signals import BodyState, Joints
from msddp_mpc.quadruped.terrain import cloud
from msddp_mpc.quadruped.terrain.cloud_input import CloudInput
from msddp_mpc.robot import load_robot
from msddp_mpc.sim.loop import run
from msddp_mpc.sim.scenarios.scenario import Scenario

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def walk(tmp_path, duration, boxes="", changes=None, **sensors):
    scene = f'<mujoco><worldbody><geom type="plane" size="0 0 1"/>{boxes}</worldbody></mujoco>'
    (tmp_path / "room.xml").write_text(scene)
    world, commands = {"scene": str(tmp_path / "room.xml")}, [{"time": 0, "vx": 0.5}]
    sensors = sensors or {"depth_sensor": {}}
    scenario = Scenario(duration=duration, commands=commands, world=world, **sensors)
    return foreign.start("gym go2", scenario, 0, changes)


def edit_clouds(finder, edit):
    look = finder.look
    finder.look = lambda: None if (points := look()) is None else edit(points)


def x_m(simulation):
    return simulation.plant.truth().position_world[0]


@pytest.mark.parametrize("rise_m", [0.15, -0.6])
@pytest.mark.parametrize("sensor", ["mid360", "16 rings"])
def test_with_a_lidar_it_climbs_stairs_and_stops_before_a_drop(sensor, rise_m):
    report = run(courses.simulation("gym go2", courses.seen_by(sensor, rise_m))).report
    assert report.success, report.failures


@pytest.mark.parametrize("frame", ["", "camera"])
def test_rays_with_no_echo_are_no_wall(tmp_path, frame):
    simulation = walk(tmp_path, 3, depth_sensor={"frame": frame, "dropout": 0.3})
    origin = 0 if frame else np.add(simulation.camera._place, (0.05, 0, 0.03))
    edit_clouds(simulation.camera, lambda points: np.where(np.isnan(points), origin, points))
    assert succeed(simulation).report.distance_m > 1.3 and not simulation.controller.warnings


def test_it_waits_for_a_person_and_goes_on_once_they_have_left(tmp_path):
    legs = "".join(f'<geom type="cylinder" size=".07 .9" pos="1.3 {y} .9"/>' for y in (-0.1, 0.1))
    simulation = tick_until(walk(tmp_path, 7, legs), 3.5)
    assert x_m(simulation) < 1 and "wall" in " ".join(simulation.controller.warnings)
    simulation.plant.model.geom_pos[1:3, 2] = simulation.plant.data.geom_xpos[1:3, 2] = -50
    assert x_m(tick_until(simulation, 6.5)) > 1.8


@pytest.mark.parametrize(
    ("top_m", "headroom_m", "passes"), [(0.7, 0.22, True), (0.45, 0.22, False), (0.7, 0.5, False)]
)
def test_it_walks_under_a_table_if_that_is_high_enough(tmp_path, top_m, headroom_m, passes):
    table = f'<geom type="box" size=".4 .6 .02" pos="1.6 0 {top_m}"/>'
    simulation = walk(tmp_path, 4.5, table, {"mpc.headroom_m": headroom_m}, lidar={"points": 6000})
    distance_m = succeed(simulation).report.distance_m
    assert distance_m > 2 if passes else distance_m < 1


def test_a_shiny_patch_stops_it_until_the_user_says_that_it_is_floor(tmp_path):
    simulation = walk(tmp_path, 8)

    def shine(points):
        points[np.abs(points[:, 0] + x_m(simulation) - 1.6) < 0.25] = np.nan
        return points

    edit_clouds(simulation.camera, shine)
    controller = tick_until(simulation, 3.5).controller
    assert x_m(simulation) < 1.2
    assert "mpc.missing_points_are_holes" in " ".join(controller.warnings.values())
    controller.configure({"mpc.missing_points_are_holes": False})
    assert x_m(tick_until(simulation, 6.5)) > 2


def test_a_drop_whose_floor_is_seen_still_stops_it_then():
    scenario = courses.course({"step_height": -0.3}, True, None)
    succeed(
        courses.simulation("gym go2", scenario, changes={"mpc.missing_points_are_holes": False})
    )


def test_two_sensors_make_one_map_and_a_frozen_one_is_named(tmp_path):
    sensors = {"depth_sensor": {"frame": "camera"}, "lidar": {"points": 6000, "clock_offset": 9e5}}
    simulation, first = walk(tmp_path, 3, **sensors), []
    cells = tick_until(simulation, 1).controller.parts.mpc.ground_map()
    assert np.abs(cells[:, 2]).max() < 0.05 and not simulation.controller.warnings
    assert (cells[:, 0] < 0.8).any() and (np.abs(cells[:, 1]) > 1.3).any()
    edit_clouds(simulation.camera, lambda points: (first.append(points), first[0])[1])
    assert "the same points" in tick_until(simulation, 2).controller.warnings["points"]


@pytest.fixture(scope="module")
def with_a_camera(tmp_path_factory):
    link = """<link name="eye"/><joint name="to_eye" type="fixed"><parent link="{}"/>
        <child link="eye"/><origin xyz="0.3 0.02 0.05" rpy="-2.2 0 -1.5708"/></joint></robot>"""
    robot, path = load_robot(), tmp_path_factory.mktemp("robot") / "dog.urdf"
    path.write_text(robot.urdf.replace("</robot>", link.format(robot.base_link)))
    return load_robot(path)


def moving(robot, until_s):
    """States of a robot that goes along x at 1 m/s."""
    clouds, level = CloudInput(robot), np.array([0, 0, 0, 1.0])
    for time in np.arange(until_s - 1, until_s + 0.01, 0.02).tolist():
        body = BodyState(time, np.array([time, 0, 0.3]), level, np.eye(3)[0], np.zeros(3))
        clouds.add(body, Joints(time, robot.stand_angles, np.zeros(12)))
    return clouds


@pytest.mark.parametrize("frame", ["eye", "dog/eye"])
def test_a_cloud_is_placed_by_its_frame_and_its_stamp(with_a_camera, frame):
    points = np.random.default_rng(0).uniform(0.2, 1, (50, 3))
    thinned, body, _ = moving(with_a_camera, 5).place(points, 4.867, frame)
    echoes, eye = cloud.find_sensor(thinned, with_a_camera.leg_length)
    place = np.array([4.867 + 0.3, 0.02, 0.35])
    expected = points @ pin.rpy.rpyToMatrix(-2.2, 0, -1.5708).T + place
    assert echoes + body.position_world == pytest.approx(expected, abs=0.001)
    assert eye + body.position_world == pytest.approx(place, abs=0.001)


@pytest.mark.parametrize("offset_s", [-1e6, 3.0, 1.7e9])
def test_a_sensors_own_clock_is_followed_through_jitter_and_a_restart(with_a_camera, offset_s):
    clouds, random = moving(with_a_camera, 1), np.random.default_rng(0)
    for k, taken_s in enumerate(np.arange(1, 5, 0.1).tolist()):
        delay_s = 0.0 if k in (0, 20) else random.uniform(0, 0.09)
        clouds._samples = moving(with_a_camera, taken_s + delay_s)._samples
        stamp = taken_s + offset_s - 50 * (k >= 20)
        assert clouds.place(np.ones((1, 3)), stamp, "eye")[1].time == pytest.approx(
            taken_s, abs=0.015
        )


def test_a_cloud_in_anothers_odom_is_refused(with_a_camera):
    clouds = moving(with_a_camera, 5)
    assert clouds.place(np.array([[6.0, 0, 0]]), 4.0, "odom")[0].tolist() == [[1000, 0, -300]]
    with pytest.raises(ValueError, match="another's odom"):
        clouds.place(np.zeros((1, 3)), 5 + 11 * 86400, "odom")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"frame": "eyes"}, "its frame is 'eyes'.*eye"),
        ({"time": np.nan}, "time"),
        ({"frame": 3}, "3"),
    ],
)
def test_a_frame_or_time_that_cannot_be_is_refused(with_a_camera, given, message):
    with pytest.raises(ValueError, match=message):
        Controller(with_a_camera).see_ground(np.zeros((1, 3)), **given)
