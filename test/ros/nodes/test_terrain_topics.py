"""Poses, clouds and `recover` on the running nodes."""

from functools import partial

import numpy as np
import pinocchio
import pytest
from geometry_msgs.msg import Pose
from harness import shared, simulation
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2

from msddp_mpc.messages.clouds import write_cloud
from msddp_mpc.quadruped.terrain.cloud import pose_of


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
    points[:, 2] = ground_z + 0.5 * (points[:, 0] > 1.0)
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
    assert np.median(z[x > 1.1]) == pytest.approx(0.5, abs=0.03)


def test_recover_gets_it_off_its_back(domain):
    nodes = simulation(start="back")
    robot = domain.robot(*shared(nodes))
    robot.wait_for_mode("passive")
    robot.run_for(0.5)
    assert not robot.call("stand_up").success
    assert robot.call("recover").success
    robot.wait_for_mode("active")
    assert pose_of(robot.truth)[2, 2] > 0.95
