"""Each flaw of a scenario's `hardware`, and the `world` keys that change contacts."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from msddp_mpc import files
from msddp_mpc.errors import InputError
from msddp_mpc.quadruped.signals import JointCommand
from msddp_mpc.sim.plants.hardware import Hardware
from msddp_mpc.sim.plants.motors import Motors
from msddp_mpc.sim.plants.plant import Plant
from msddp_mpc.sim.scenarios.scenario import Scenario
from msddp_mpc.sim.scenarios.world import World
from msddp_mpc.sim.sensors.imu_and_encoders import Sensors


def responses(asked, **flaws):
    """The first joint's torque in each millisecond, counted from the first command's sample."""
    motors, torques = Motors(Hardware(**flaws), np.full(12, 1e9), 0.001, 0), [0.0, 0.0]
    for value in asked:
        motors.send(JointCommand(0.0, np.full(12, float(value)), np.zeros(4)))
        torques += [motors.torques(None)[0] for _ in range(2)]
    return np.array(torques)


def stand(plant, seconds):
    for _ in range(round(seconds / 0.002)):
        plant.step(
            150 * (plant.robot.stand_angles - plant.data.qpos[7:]) - 1.2 * plant.data.qvel[6:]
        )


@pytest.mark.parametrize("latency_ms", [2, 5, 15])
def test_latency_counts_from_the_sample(latency_ms):
    assert responses([1] * 20, latency=latency_ms / 1000).argmax() == latency_ms


def test_jitter_stays_within_its_window_and_keeps_the_order():
    torques = responses(range(1, 500), latency=(0.004, 0.008))
    values, first = np.unique(torques, return_index=True)
    assert set((first - 2 * (values - 1))[1:]) == {4, 5, 6, 7, 8}
    assert np.all(np.diff(torques) >= 0)


def test_torque_lags_and_is_scaled():
    torques = responses([10] * 50, torque_lag=0.005, torque_scale=0.9)
    assert torques[[6, -1]] == pytest.approx([9 * (1 - np.exp(-1)), 9])


def test_the_motors_close_their_own_loop_within_their_limits():
    motors = Motors(Hardware(), np.full(12, 20.0), 0.001, 0)
    motors.send(
        JointCommand(0.0, np.zeros(12), np.zeros(4), np.outer([1, 0.5, 2, 30, 3], np.ones(12)))
    )
    assert motors.torques(lambda: (0.4, 1.0)) == pytest.approx(1 + 3 + 3)
    assert motors.torques(lambda: (-9.0, 1.0)) == pytest.approx(20)
    assert motors.torques(lambda: (9.0, 1.0)) == pytest.approx(-20)


def test_the_joints_take_the_hardwares_damping_friction_and_armature(cheetah):
    flaws = Hardware(joint_damping=0.3, joint_friction=0.0, joint_armature=0.05)
    model = Plant(cheetah, hardware=flaws).model
    values = np.column_stack([model.dof_damping, model.dof_frictionloss, model.dof_armature])
    assert values.tolist() == [[0, 0, 0]] * 6 + [[0.3, 0, 0.05]] * 12


def test_sensors_are_offset_tilted_filtered_and_lost(cheetah):
    flaws = Hardware(encoder_offset=0.02, imu_tilt_deg=3, speed_filter=0.006, sample_loss=0.1)
    plant, rows = Plant(cheetah, hardware=flaws, start="hanging"), []
    for tick in range(1000):
        plant.step([0, 0, np.sin(tick / 10)] * 4)
        imu, joints = plant.sense()
        offsets = joints.positions - plant.data.qpos[7:]
        rows.append(
            (plant.sample_lost, joints.velocities[2], plant.data.qvel[8], *imu.acceleration_body)
        )
    lost, filtered, true, *acceleration = np.array(rows).T
    assert 0.01 < np.abs(offsets).max() < 0.021
    assert np.mean(lost) == pytest.approx(0.1, abs=0.03)
    assert np.argmin([np.std(filtered[k : k - 9] - true[:-9]) for k in range(9)]) == 3
    gravity = np.median(acceleration, axis=1)
    assert np.degrees(np.arccos(gravity[2] / np.linalg.norm(gravity))) == pytest.approx(3, abs=0.3)
    assert Rotation.from_quat(imu.quaternion_xyzw).apply(gravity)[:2] == pytest.approx(0, abs=0.15)


def spinning_imu(mount, rate, ticks, seed=0):
    """Gyro and accelerometer in each tick, on a trunk that turns about the vertical."""
    sensors, twist, rows = Sensors(Hardware(), mount, "imu", seed), np.r_[np.zeros(5), rate], []
    for tick in range(ticks + 1):
        half = rate * tick * 0.002 / 2
        pose = np.array([0, 0, 0, np.cos(half), 0, 0, np.sin(half)])
        sensors.measure(pose, twist, np.zeros(12), np.zeros(12))
        imu, _ = sensors.read()
        rows.append(np.r_[imu.angular_velocity_body, imu.acceleration_body])
    return np.array(rows[1:])


def test_an_imu_off_the_centre_feels_the_turning_in_its_own_axes():
    mount = np.array([[1, 0, 0, 0.2], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])  # its y is up
    mean = spinning_imu(mount, 3.0, 100).mean(axis=0)
    assert mean == pytest.approx([0, 3, 0, -0.2 * 3**2, 9.81, 0], abs=0.05)


def test_the_imus_noise_does_not_repeat_and_its_bias_lasts():
    runs = np.array([spinning_imu(np.eye(4), 0.0, 1000, seed) for seed in range(12)])
    errors = runs - (0, 0, 0, 0, 0, 9.81)
    assert len(np.unique(errors[0], axis=0)) == 1000
    for part, bias in ((errors[..., :3], 0.001), (errors[..., 3:], 0.01)):
        assert part.mean(axis=1).std() == pytest.approx(bias, rel=0.3)


def test_odometry_comes_at_its_rate_and_late(cheetah):
    plant, ages = Plant(cheetah, hardware=Hardware(odom_rate_hz=30, odom_delay=0.03)), []
    for _ in range(515):
        if odom := plant.odom():
            ages.append(plant.time - odom.time)
        stand(plant, 0.002)
    assert ages == pytest.approx([0.03] * 30)


@pytest.mark.parametrize("sinkage", [0.003, 0.02])
def test_a_standing_robot_sinks_as_far_as_is_asked(sinkage, cheetah):
    plant = Plant(cheetah, World(sinkage=sinkage))
    stand(plant, 2.0)
    heights = [plant.data.geom(name).xpos[2] for name in ("FR", "FL", "HR", "HL")]
    assert cheetah.foot_radius - np.mean(heights) == pytest.approx(sinkage, rel=0.1)


def test_the_legs_collide_with_each_other_which_is_no_touch_of_the_ground(cheetah):
    plant = Plant(cheetah, start="hanging")
    for _ in range(300):
        pull = 60 * (cheetah.stand_angles - plant.data.qpos[7:])
        pull[0::3] = (3, -3, 3, -3)
        plant.step(pull - 0.5 * plant.data.qvel[6:])
    assert plant.data.geom("FR").xpos[1] < plant.data.geom("FL").xpos[1] and plant.data.ncon
    assert not plant.touches()[0].any() and not plant.touches()[1]


@pytest.mark.parametrize(
    ("hardware", "message"),
    [
        ({"latency": 5}, "latency is 5.*0.002 to 0.2 s"),
        ({"latency": [0.006, 0.004]}, "earliest, latest"),
        ({"sample_los": 0.1}, "did you mean 'sample_loss'"),
    ],
)
def test_a_wrong_flaw_is_named(hardware, message):
    with pytest.raises(InputError, match=message):
        files.validate(Scenario, {"duration": 1, "hardware": hardware}, "s.yaml")
