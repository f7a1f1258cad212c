"""IMUs as drivers really publish them, on a robot that is told nothing of it."""

import incidents
import numpy as np
import pinocchio as pin
import pytest
from control_helpers import cheetah, start, succeed, tick_until, trot

from msddp_mpc.control import Controller
from msddp_mpc.quadruped.safety import tilt_rad
from msddp_mpc.sim.plants.plant import Plant


def spoil(simulation, change):
    sense = simulation.plant.sense

    def spoilt():
        imu, joints = sense()
        change(imu)
        return imu, joints

    simulation.plant.sense = spoilt
    return simulation


def without_orientation(imu):
    imu.quaternion_xyzw = None
    imu.angular_velocity_body += (0.01, -0.01, 0.0)  # a cheap gyro's bias


def without_gravity(imu):
    imu.acceleration_body -= pin.Quaternion(imu.quaternion_xyzw).inverse() * np.array([0, 0, 9.81])


def in_g(imu):
    imu.acceleration_body /= 9.81


def turned(*rpy):
    mount = pin.rpy.rpyToMatrix(*rpy)

    def change(imu):
        imu.quaternion_xyzw = (pin.Quaternion(imu.quaternion_xyzw) * pin.Quaternion(mount)).coeffs()
        imu.angular_velocity_body = imu.angular_velocity_body @ mount
        imu.acceleration_body = imu.acceleration_body @ mount

    return change


RUNS = {
    "slope": lambda: start(6, trot(1, 0, 0.3), slope_deg=10.0),
    "jump": lambda: start(5, {"gait": "bound", "vx": 2}, {"time": 2.5, "jump": 0.35}),
}


@pytest.mark.parametrize("name", RUNS)
def test_tilt_is_estimated_where_the_imu_gives_no_orientation(name):
    trace = succeed(spoil(RUNS[name](), without_orientation)).trace
    error = trace.estimate.roll_pitch_yaw() - trace.truth.roll_pitch_yaw()
    assert np.abs(error[:, :2]).max() < 0.05


@pytest.mark.parametrize("falls_first", [False, True])
def test_a_robot_on_its_back_is_not_taken_for_level(falls_first):
    controller, still = Controller(standing=True), np.zeros(12)
    for tick in range(500):
        force = (0, 0, 0 if falls_first and tick < 50 else -9.81)
        controller.step(tick * 0.002, None, (0, 0, 0), force, cheetah().stand_angles, still)
    assert controller.mode == "fallen"


FAULTS = {
    "no gravity": (without_gravity, "gravity"),
    "in g": (in_g, "such as g"),
    "quarter about z": (turned(0, 0, np.pi / 2), "by 90 degrees about z"),
    "quarter back": (turned(0, 0, -np.pi / 2), "by -90 degrees about z"),
    "half about z": (turned(0, 0, np.pi), "by 180 degrees about z"),
}


@pytest.mark.parametrize(("change", "named"), FAULTS.values(), ids=FAULTS)
@pytest.mark.parametrize("trots_at", [0, 1])
def test_a_wrong_imu_stops_the_robot_on_its_feet_and_is_named(change, named, trots_at, caplog):
    simulation = tick_until(spoil(start(3, {"time": trots_at, **trot(0.5)}), change), 3.0)
    low_level, truth = simulation.controller.parts.low_level, simulation.plant.truth()
    assert (low_level.mode.value, named in low_level.reason) == ("holding", True)
    assert tilt_rad(truth.quaternion_xyzw) < 0.2
    assert named in caplog.text


@pytest.mark.parametrize(
    ("change", "named"), [(without_gravity, "gravity"), (turned(np.pi / 2, 0, 0), "mounted turned")]
)
def test_a_lying_robot_with_a_wrong_imu_refuses_to_stand(change, named):
    plant, controller = Plant(cheetah(), start="lying"), Controller()
    for _ in range(200):
        imu, joints = plant.sense()
        change(imu)
        sensed = (imu.quaternion_xyzw, imu.angular_velocity_body, imu.acceleration_body)
        plant.step(controller.step(imu.time, *sensed, joints.positions, joints.velocities))
    with pytest.raises(ValueError, match=named):
        controller.stand_up()
    assert controller.mode == "passive"


@pytest.mark.parametrize("lost_s", [2.9, 3.2])
def test_without_the_imu_the_tilt_is_found_on_stairs(lost_s):
    ride = incidents.Ride("gym go2")
    ride.start({"gait": "trot", "vx": 0.5}, world=incidents.STAIRS)
    ride.run(lost_s)
    ride.fault = incidents.lose_imu
    ride.run(1.5)
    estimate = pin.Quaternion(ride.controller.body.quaternion_xyzw).matrix()
    assert estimate[2] == pytest.approx(
        pin.Quaternion(ride.truth.quaternion_xyzw).matrix()[2], abs=0.04
    )
