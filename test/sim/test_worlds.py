import mujoco
import numpy as np
import pytest

from msddp_mpc.quadruped.terrain.cloud import pose_of
from msddp_mpc.sim.plants.plant import Plant
from msddp_mpc.sim.scenarios.world import Ground, World
from msddp_mpc.sim.sensors.depth import DepthSensor, RangeFinder

WORLDS = [
    World(step_height=0.16, steps=5, step_angle_deg=15, start_yaw=1.0),
    World(step_height=-0.12, steps=3, step_tread=0.4, gap=0.15),
    World(step_height=0.1, steps=3, flights=2, landing=0.9),
    World(roughness=0.05, step_angle_deg=-30),
]


@pytest.mark.parametrize("world", WORLDS)
def test_the_grounds_height_is_where_a_ray_meets_it(cheetah, world):
    plant, ground = Plant(cheetah, world, seed=3), Ground(world, 3)
    down, hit = np.array([0.0, 0.0, -1.0]), np.zeros(1, np.int32)
    for place in np.random.default_rng(0).uniform([0.6, -2, 0], [5, 2, 0], (300, 3)):
        x, y, _ = ground.rotation @ place
        depth = mujoco.mj_ray(plant.model, plant.data, [x, y, 5], down, None, 1, -1, hit)
        assert ground.height(x, y) == pytest.approx(5 - depth, abs=1e-6)


def test_a_landing_lies_between_two_flights():
    ground = Ground(World(step_height=0.1, steps=3, flights=2, landing=0.9))
    heights = [ground.height(x, 0) for x in (0.9, 1.1, 1.7, 2.4, 2.6, 3.2, 9)]
    assert heights == pytest.approx([0, 0.1, 0.3, 0.3, 0.4, 0.6, 0.6])


def seen_in_world(plant, **keys):
    points = RangeFinder(plant, DepthSensor(**keys), 0).look()
    pose = pose_of(plant.truth())
    return points[np.isfinite(points[:, 0])] @ pose[:3, :3].T + pose[:3, 3]


def test_an_edge_hides_the_ground_under_it(cheetah):
    plant = Plant(cheetah, World(step_height=-0.3, step_distance=0.8))
    x, _, z = seen_in_world(plant, noise=0, dropout=0).T
    assert np.allclose(z, np.where(x < 0.8, 0, -0.3), atol=1e-3)
    assert (x < 0.8).any() and (x > 1.4).any() and not ((x > 0.81) & (x < 1.2)).any()


def test_the_camera_has_its_view_noise_and_dropout(cheetah):
    plant, down = Plant(cheetah), {"pitch_deg": 90, "width_deg": 10, "height_deg": 10}
    _, y, z = seen_in_world(plant, **down, noise=0.02, dropout=0.25).T
    assert len(z) == pytest.approx(0.75 * 64 * 48, rel=0.05)
    assert z.std() == pytest.approx(0.02, rel=0.1) and np.abs(y).max() < 0.04


def test_the_camera_sees_as_far_as_its_range(cheetah):
    sensor = DepthSensor(range=1.0, noise=0, columns=1, rows=700)
    ahead = cheetah.stand_feet[:, 0].max() + 0.25 * cheetah.leg_length
    points = RangeFinder(Plant(cheetah), sensor, 0).look()
    assert 0.98 < np.nanmax(np.linalg.norm(points - (ahead, 0, 0), axis=1)) <= 1


def test_images_come_at_the_cameras_rate(cheetah):
    plant, ticks = Plant(cheetah), []
    camera = RangeFinder(plant, DepthSensor(rate_hz=25, columns=2, rows=2), 0)
    for tick in range(50):
        if camera.look() is not None:
            ticks.append(tick)
        plant.step(np.zeros(12))
    assert ticks == [0, 20, 40]
