"""Poses, clouds and `recover` on the running nodes."""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pinocchio
import pytest
from geometry_msgs.msg import Pose, TransformStamped
from harness import shared, simulation
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String

from msddp_mpc.messages.clouds import write_cloud
from msddp_mpc.messages.convert import write_stamp, write_xyz, write_xyzw
from msddp_mpc.quadruped.terrain.cloud import pose_of
from msddp_mpc.ros.nodes.base import LATCHED
from msddp_mpc.ros.nodes.transforms import TFMessage


def test_body_pose_tilts_the_trunk(trotting):
    message = Pose()
    message.orientation.y, message.orientation.w = np.sin(0.1), np.cos(0.1)
    publisher = trotting.publisher(Pose, "body_pose")

    def pitch():
        publisher.publish(message)  # again each time, since a best-effort reader can miss one
        samples = trotting.run_for(0.4)
        return np.mean([pinocchio.rpy.matrixToRpy(pose_of(s)[:3, :3])[1] for s in samples])

    trotting.wait(lambda: pitch() == pytest.approx(0.2, abs=0.03), "the pitch")


def floor_and_wall(frame, ground_z):
    """300,000 points, a tenth of them NaN."""
    random = np.random.default_rng(0)
    points = random.uniform([0.3, -0.8, 0], [1.5, 0.8, 0], (300_000, 3))
    points[:, 2] = ground_z + 0.4 * (points[:, 0] > 1.0)
    points[::10] = np.nan
    return deserialize_message(write_cloud(0.0, frame, "xyz", points), PointCloud2)


@pytest.mark.parametrize("in_odom", [True, False])
def test_a_large_cloud_becomes_a_map(domain, cheetah, in_odom):
    robot = domain.robot(*shared(simulation()))
    robot.wait_for_mode("active")
    maps = robot.collect(PointCloud2, "ground_map")
    publisher = robot.publisher(PointCloud2, "ground_points", qos=1)
    message = floor_and_wall("camera", 0.0 if in_odom else -cheetah.stand_height)
    robot.node.create_timer(0.1, partial(publisher.publish, message))
    robot.wait_for_problem("mpc", "its frame is 'camera'")
    message.header.frame_id = "odom" if in_odom else cheetah.base_link
    robot.wait(lambda: maps and maps[-1].width > 1000, "a map")
    x, _, z, _ = np.frombuffer(maps[-1].data, "<f4").reshape(-1, 4).T
    assert np.median(z[x < 0.9]) == pytest.approx(0, abs=0.03)
    assert np.median(z[x > 1.1]) == pytest.approx(0.4, abs=0.03)


def test_recover_gets_it_off_its_back(domain):
    nodes = simulation(start="back")
    robot = domain.robot(*shared(nodes))
    robot.wait_for_mode("passive")
    robot.run_for(0.5)
    assert not robot.call("stand_up").success
    assert robot.call("recover").success
    robot.wait_for_mode("active")
    assert pose_of(robot.truth)[2, 2] > 0.95


def transform(parent, child, xyz, yaw=0.0):
    stamped = TransformStamped(child_frame_id=child)
    stamped.header.frame_id = parent
    write_xyz(stamped.transform.translation, np.array(xyz, float))
    write_xyzw(stamped.transform.rotation, np.array([0, 0, np.sin(yaw / 2), np.cos(yaw / 2)]))
    return stamped


def test_two_sensors_on_their_own_topics_clocks_and_frames_of_tf_make_one_map(domain, cheetah):
    nodes = simulation()
    nodes["mpc"] = nodes["mpc"].given(ground_topics=["front", "rear"])
    robot = domain.robot(*shared(nodes))
    robot.wait_for_mode("active")
    maps = robot.collect(PointCloud2, "ground_map")
    front, rear = (robot.publisher(PointCloud2, name, qos=1) for name in ("front", "rear"))
    robot.wait_for_problem("mpc", "/rear has a publisher, but 0.0 clouds a second arrive")
    mast = transform(cheetah.base_link, "mast", (0, 0, 0.1))
    static = TFMessage(transforms=[mast, transform("mast", "front_eye", (0.2, 0, 0))])
    robot.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(static)
    turning = robot.node.create_publisher(TFMessage, "/tf", 10)
    clouds = [
        floor_and_wall(name, -0.1 - cheetah.stand_height) for name in ("front_eye", "rear_eye")
    ]

    def send():
        turning.publish(TFMessage(transforms=[transform("mast", "rear_eye", (0, 0, 0), np.pi)]))
        for publisher, cloud, offset_s in zip((front, rear), clouds, (1e6, 77), strict=True):
            write_stamp(cloud.header.stamp, time.monotonic() + offset_s)
            publisher.publish(cloud)

    def walls_at():
        x, _, z, _ = np.frombuffer(maps[-1].data if maps else b"", "<f4").reshape(-1, 4).T
        return [np.abs(x[(z > 0.1) & (side * x > 0)]).min(initial=9) for side in (1, -1)]

    robot.node.create_timer(0.2, send)
    robot.wait(lambda: walls_at() == pytest.approx([1.2, 1.0], abs=0.05), "both walls")


def test_the_simulation_describes_its_robot_and_the_estimate_its_errors(domain, cheetah):
    robot = domain.robot(*shared(simulation(scenario="indoor")))
    descriptions = robot.collect(String, "robot_description", LATCHED)
    statics = robot.collect(TFMessage, "/tf_static", LATCHED)
    odoms, maps = robot.collect(Odometry, "odom"), robot.collect(PointCloud2, "ground_map")
    robot.wait(lambda: descriptions and statics and odoms and maps, "all four topics")
    assert descriptions[0].data == cheetah.urdf
    parents = {each.child_frame_id: each.header.frame_id for each in statics[0].transforms}
    assert parents["lidar"] == parents["camera"] == cheetah.base_link
    for part in (odoms[-1].pose, odoms[-1].twist):
        assert np.linalg.eigvalsh(np.reshape(part.covariance, (6, 6))).min() > 0


def test_the_example_drives_through_the_indoor_scene(domain):
    robot = domain.robot(*shared(simulation(scenario="indoor")))
    example = Path(__file__).parents[3] / "examples/drive_indoors.py"
    with subprocess.Popen([sys.executable, example], env=domain.environment) as driver:
        try:
            for _ in range(40):
                if driver.poll() is None:
                    robot.run_for(1)
            assert driver.poll() == 0, robot.log
        finally:
            driver.kill()
    assert robot.truth.position_world == pytest.approx([5.2, 3.2, 0.9], abs=0.35)
    assert robot.mode == "active"
