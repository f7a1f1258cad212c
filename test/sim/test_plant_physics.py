import mujoco
import numpy as np
import pinocchio as pin
import pytest
import urdfs
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from msddp_mpc.errors import InputError
from msddp_mpc.robot import load_robot
from msddp_mpc.sim.plants.plant import Plant
from msddp_mpc.sim.scenarios.world import World


def hold(plant, duration_s):
    """Stand on stiff joints."""
    robot, data = plant.robot, plant.data
    for _ in range(round(duration_s / 0.002)):
        plant.step(150 * (robot.stand_angles - data.qpos[7:]) - 1.2 * data.qvel[6:])


@pytest.mark.parametrize("name", [None, "anymal_c", "hyq"])
def test_its_mass_matrix_and_forces_are_pinocchios_plus_armature(name, cheetah):
    robot = load_robot(urdfs.public(name)) if name else cheetah
    plant, model, random = Plant(robot), robot.model, np.random.default_rng(0)
    rows = [*range(6), *(model.idx_vs[model.getJointId(x)] for x in robot.joint_names)]
    angles, speeds = pin.neutral(model), np.zeros(18)
    plant.data.qpos[7:] = angles[np.array(rows[6:]) + 1] = random.uniform(-1, 1, 12)
    plant.data.qvel[3:] = speeds[rows[3:]] = random.uniform(-3, 3, 15)
    mujoco.mj_forward(plant.model, plant.data)
    inverse = np.zeros((18, 18))
    mujoco.mj_solveM(plant.model, plant.data, inverse, np.eye(18))
    upper = np.triu(pin.crba(model, model.createData(), angles))
    expected = (upper + np.triu(upper, 1).T)[np.ix_(rows, rows)]
    expected[6:, 6:] += np.diag(robot.armature)
    assert_allclose(np.linalg.inv(inverse), expected, atol=1e-5)
    forces = pin.nonLinearEffects(model, model.createData(), angles, speeds)[rows]
    assert_allclose(plant.data.qfrc_bias, forces, atol=1e-4)


@pytest.mark.parametrize("speed", [0, 20, 28, 33, 39, 45, -35])
@pytest.mark.parametrize("asked", [5.0, 100.0, -100.0])
def test_the_hip_motor_follows_ohms_law_and_the_boards_clamp(speed, asked, cheetah):
    plant = Plant(cheetah, start="hanging")
    plant.data.ctrl[1], plant.data.qvel[7] = asked, speed
    mujoco.mj_forward(plant.model, plant.data)
    per_volt, back_emf = 6 * 1.5 * 0.05 / 0.173, 2 * 0.05 * 6 * speed
    volts = np.clip(np.clip(asked, -17, 17) / per_volt + back_emf, -24, 24)
    expected = np.clip(per_volt * (volts - back_emf), -17, 17)
    assert plant.data.qfrc_actuator[7] == pytest.approx(expected, abs=0.02)


def test_joints_have_dry_friction_and_limits(cheetah):
    moved = []
    for torque in (0.0, 0.08, 3.0):
        plant = Plant(cheetah, start="hanging")
        plant.model.opt.gravity[:] = 0
        for _ in range(250):
            plant.step([0, 0, torque] * 4)
        moved.append(plant.data.qpos[9] - 1.6)
    assert_allclose(moved, [0, 0, 2.8 - 1.6], atol=0.02)
    assert not plant.touches()[0].any()
    assert plant.truth().position_world[2] == pytest.approx(0.703, abs=1e-3)


@pytest.mark.parametrize("yaw", [0.0, 0.8, 2.0])
def test_it_starts_standing_on_a_slope_and_does_not_creep(yaw, cheetah):
    plant = Plant(cheetah, World(slope_deg=10, start_yaw=yaw))
    assert plant.touches()[0].all() and not plant.touches()[1]
    assert Rotation.from_quat(plant.truth().quaternion_xyzw).as_euler("ZYX")[0] == pytest.approx(
        yaw
    )
    hold(plant, 1.5)
    before = plant.data.geom("FR").xpos.copy()
    hold(plant, 1.0)
    x, y, z = foot = plant.data.geom("FR").xpos
    assert np.linalg.norm(foot - before) < 2e-4
    clearance = (z - plant.ground_height(x, y)) * np.cos(np.radians(10)) - cheetah.foot_radius
    assert -1e-3 < clearance <= 0


@pytest.mark.parametrize("yaw", [0.0, np.pi / 4])
def test_it_slides_as_coulombs_cone_says(yaw, cheetah):
    plant = Plant(cheetah, World(slope_deg=15, friction=0.2, start_yaw=yaw))
    hold(plant, 0.5)
    before = plant.data.qvel[0]
    hold(plant, 1.0)
    slope = np.radians(15)
    expected = 9.81 * (np.sin(slope) - 0.2 * np.cos(slope))
    assert (before - plant.data.qvel[0]) / np.cos(slope) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("height", [0.04, -0.04])
def test_ground_height_is_where_the_geometry_is(height, cheetah):
    plant = Plant(cheetah, World(slope_deg=-8, start_yaw=2, step_height=height, step_distance=1.5))
    heights = []
    for x, y in np.random.default_rng(0).uniform(0.5, 4, (50, 2)) * (-1, 1) - (0, 1.5):
        start, down = np.array([x, y, 9.0]), np.array([0, 0, -1.0])
        drop = mujoco.mj_ray(
            plant.model, plant.data, start, down, None, 1, -1, np.zeros(1, np.int32)
        )
        assert 9 - drop == pytest.approx(plant.ground_height(x, y), abs=1e-6)
        heights.append(9 - drop + x * np.tan(np.radians(8)))
    assert np.ptp(heights) == pytest.approx(0.04, abs=1e-3)
    assert plant.touches()[0].all() and not plant.touches()[1]


def test_a_step_under_the_robot_is_refused(cheetah):
    with pytest.raises(InputError, match=r"step_distance is 0.1.*at least 0.39"):
        Plant(cheetah, World(step_height=0.04, step_distance=0.1))


def test_a_payload_adds_mass_above_the_trunk(cheetah):
    bare, loaded = Plant(cheetah), Plant(cheetah, World(payload=2))
    assert loaded.model.body_mass.sum() == pytest.approx(10.912)
    assert loaded.data.subtree_com[1, 2] > bare.data.subtree_com[1, 2] + 0.01


def test_a_robot_on_its_back_touches_with_its_body(cheetah):
    plant = Plant(cheetah)
    plant.data.qpos[3:7] = (0, 1, 0, 0)
    hold(plant, 0.6)
    assert plant.touches()[1] and not plant.touches()[0].any()
    assert plant.truth().position_world[2] == pytest.approx(0.05, abs=2e-3)


def test_a_lying_robot_is_at_rest(cheetah):
    plant = Plant(cheetah, start="lying")
    before = plant.truth().position_world
    for _ in range(100):
        plant.step(np.zeros(12))
    assert before[2] < 0.1
    assert_allclose(plant.truth().position_world, before, atol=0.01)


def test_the_imu_integrates_to_the_true_velocity_through_a_push(cheetah):
    plant = Plant(cheetah, World(start_yaw=1.0))
    plant.push([0, 0.4, 0])
    velocity = np.zeros(3)
    for tick in range(100):
        hold(plant, 0.002)
        imu, _ = plant.sense()
        turn = Rotation.from_quat(imu.quaternion_xyzw)
        velocity += 0.002 * (turn.apply(imu.acceleration_body) - (0, 0, 9.81))
        if tick == 0:
            assert plant.truth().linear_velocity_body[1] == pytest.approx(0.4, abs=0.05)
    assert_allclose(turn.inv().apply(velocity), plant.truth().linear_velocity_body, atol=0.015)


def errors(plant, ticks):
    rows = []
    for _ in range(ticks):
        (imu, joints), truth = plant.sense(), plant.truth()
        turn = Rotation.from_quat(truth.quaternion_xyzw).inv() * Rotation.from_quat(
            imu.quaternion_xyzw
        )
        rate = imu.angular_velocity_body - truth.angular_velocity_body
        angle, speed = (
            joints.positions - plant.data.qpos[7:],
            joints.velocities - plant.data.qvel[6:],
        )
        rows.append([turn.as_rotvec()[0], rate[0], imu.acceleration_body[0], angle[0], speed[0]])
        hold(plant, 0.002)
    return np.array(rows)


def test_sensor_noise_is_as_stated_and_follows_the_seed(cheetah):
    plant = Plant(cheetah, seed=1, start="hanging")
    first = errors(plant, 700)
    assert_allclose(first[200:].std(axis=0), [0.0035, 0.005, 0.02, 0.0002, 0.03], rtol=0.12)
    plant.reset()
    assert_array_equal(errors(plant, 20), first[:20])
    assert (errors(Plant(cheetah, seed=2, start="hanging"), 20) != first[:20]).all()
