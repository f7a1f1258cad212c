"""One step of the estimator, as CasADi expressions. Vectors are in the world frame."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import casadi as ca

from msddp_mpc.basics import GRAVITY
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.body import ODOM
from msddp_mpc.quadruped.dynamics.legs import all_legs
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.estimation.gyro_bias import GYRO, next_gyro, without_drift
from msddp_mpc.quadruped.estimation.imu_check import CHECK, check_step, lacks_gravity
from msddp_mpc.quadruped.estimation.kalman import BIAS, FEET, POSITION, STATES, VELOCITY, Kalman
from msddp_mpc.quadruped.estimation.uncertainty import UNCERTAINTY, next_uncertainty
from msddp_mpc.quadruped.estimation.vertical import Foot, correct_vertical, predict_vertical
from msddp_mpc.robot import Robot

IMU = sym.Layout(quaternion_xyzw=4, angular_velocity=3, acceleration=3)  # no orientation: zeros
MOUNT = sym.Layout(position_trunk=3, quaternion_xyzw=4)
TUNING = sym.Layout(acceleration_variance=1, leg_velocity_variance=1, orientation_filter_s=1)
MEMORY = sym.Layout(
    quaternion_xyzw=4,  # the IMU's, with its drift
    acceleration=3,
    level_mean=2 * STATES,
    level_covariance=STATES**2,
    vertical_mean=STATES,
    vertical_covariance=STATES**2,
    footprints_xy=8,
    lifted_s=4,
    gradient=2,
    stepped=1,  # the share of the last footprints that were off the plane
    riser_m=1,  # by which those were higher or lower than the one before
    sunk_m=1,  # by all planted feet, as the estimate has it
    doubt_s=1,  # how much longer the legs stand in for the accelerometer, vertically
    gyro=GYRO.size,
    uncertainty=UNCERTAINTY.size,
)

_FOOT_VARIANCE_M2 = 0.002**2  # of a foot's position by the encoders
_CREEP_M2_S = 1e-5  # how fast a planted foot's position becomes uncertain
_SWING_M2_S = 1.0
_SLIP_M_S = 0.25  # a foot that disagrees by this much is trusted half
_LEVELLING_S = 0.3  # the time constant of the tilt's correction, if the IMU gives no orientation
_TILT_DRIFT_M2_S5 = 0.1
_INVERSE = ca.DM([-1, -1, -1, 1])  # of a quaternion
_JOLT = 0.1  # the part of a jump in the acceleration that sampling may get wrong


@sym.per_robot
def estimator_step(robot: Robot) -> ca.Function:
    return sym.trace(
        partial(_step, robot),
        elapsed_s=1,
        missed_s=1,  # before that, with no samples
        imu=IMU.size,
        mount=MOUNT.size,
        angles=12,
        speeds=12,
        contacts=4,
        tuning=TUNING.size,
        memory=MEMORY.size,
        check=CHECK.size,
    )


def _step(robot: Robot, **inputs: ca.SX) -> dict[str, Any]:
    given = SimpleNamespace(**inputs)
    elapsed_s, speeds, scale = given.elapsed_s, given.speeds, Scale.of(robot)
    sensed, old = IMU.split(given.imu), MEMORY.split(given.memory)
    tuned = TUNING.split(given.tuning)
    lever, mounted_xyzw = vars(MOUNT.split(given.mount)).values()
    part = sym.lag(elapsed_s + given.missed_s + 1e-9, tuned.orientation_filter_s)
    gyro = GYRO.split(old.gyro)
    rates = sensed.angular_velocity - gyro.bias
    turned = sym.turn_quaternion(old.quaternion_xyzw, rates * elapsed_s)
    level = Kalman(old.level_mean, old.level_covariance)
    imu_xyzw = ca.if_else(
        ca.sumsqr(sensed.quaternion_xyzw) > 0,
        _blend(turned, sensed.quaternion_xyzw, part),
        _level_by_bias(turned, gyro, level, (ca.sumsqr(sensed.quaternion_xyzw) == 0) * elapsed_s),
    )
    world_xyzw = without_drift(gyro, imu_xyzw)
    trunk_xyzw = sym.quaternion_product(world_xyzw, mounted_xyzw * _INVERSE)
    rotation = sym.rotation_from_quaternion(trunk_xyzw)
    omega = sym.rotation_from_quaternion(mounted_xyzw) @ rates - gyro.drift_rad_s * rotation[2, :].T
    yaw_rate = (rotation @ omega)[2]

    feet, in_trunk = [], []
    for leg in all_legs(robot, given.angles):
        trust = sym.clip(given.contacts[leg.index], 0, 1)
        sole, centre = (
            rotation @ (ca.cross(omega, point - lever) + leg.jacobian(point) @ speeds[leg.joints])
            for point in (leg.sole(rotation.T @ sym.UP), leg.foot)
        )
        feet.append(Foot(rotation @ (leg.foot - lever), -sole, centre - sole, trust))
        in_trunk.append((trust, leg.foot, leg.jacobian(leg.foot) @ speeds[leg.joints]))

    vertical = Kalman(old.vertical_mean, old.vertical_covariance)
    acceleration = sym.rotation_from_quaternion(world_xyzw) @ sensed.acceleration - GRAVITY * sym.UP
    check, force_world = CHECK.split(given.check), acceleration + GRAVITY * sym.UP
    jolt = _JOLT**2 * (acceleration - old.acceleration) ** 2
    variance = tuned.acceleration_variance
    level.coast(given.missed_s, _SWING_M2_S)
    vertical.coast(given.missed_s, 0)  # there, a foot is doubted when it lands
    level.mean[:, BIAS] = sym.turn(yaw_rate * elapsed_s, level.mean[:, BIAS])  # with the sensor
    level.predict(elapsed_s, acceleration[:2], variance + jolt[0] + jolt[1], _CREEP_M2_S)
    doubts = predict_vertical(
        scale,
        vertical,
        feet,
        elapsed_s,
        old,
        acceleration[2],
        variance + jolt[2],
        lacks_gravity(check.force_world[2]),
    )
    _correct_level(level, vertical.mean[VELOCITY], feet, elapsed_s, tuned.leg_velocity_variance)
    ground = correct_vertical(scale, vertical, level.mean[:, POSITION], feet, elapsed_s, old)
    level.pin_position()
    vertical.pin_position()

    mean = ca.vertcat(level.mean, vertical.mean)
    slides = [mean[:, VELOCITY] - foot.imu_velocity for foot in feet]
    trusts, places = [foot.trust for foot in feet], [foot.place for foot in feet]
    correction_xyzw = sym.quaternion_product(turned * _INVERSE, imu_xyzw)
    planted = list(zip(trusts, places, slides, strict=True))
    uncertainty, variances = next_uncertainty(
        UNCERTAINTY.split(old.uncertainty),
        gyro,
        elapsed_s,
        omega,
        mean[:, VELOCITY],
        acceleration - mean[:, BIAS],
        [(trust, rotation.T @ slide) for trust, _, slide in planted],
    )
    return {
        "variances": variances,
        "odom": ODOM.join(
            position_world=mean[:, POSITION] - rotation @ lever,
            quaternion_xyzw=trunk_xyzw,
            linear_velocity_body=rotation.T @ mean[:, VELOCITY] - ca.cross(omega, lever),
            angular_velocity_body=omega,
        ),
        "memory_next": MEMORY.join(
            quaternion_xyzw=imu_xyzw,
            acceleration=acceleration,
            level_mean=level.mean,
            level_covariance=level.covariance,
            vertical_mean=vertical.mean,
            vertical_covariance=vertical.covariance,
            **ground,
            **doubts,
            gyro=next_gyro(gyro, elapsed_s, correction_xyzw, planted, speeds, yaw_rate),
            uncertainty=uncertainty,
        ),
        "check_next": check_step(
            check, elapsed_s, force_world, omega, in_trunk, old.doubt_s > 0, robot.leg_length
        ),
    }


def _correct_level(
    kalman: Kalman, climb: ca.SX, feet: list[Foot], elapsed_s: ca.SX, variance: ca.SX
) -> None:
    """Horizontally, planted feet are taken to stand still."""
    for i, foot in enumerate(feet, FEET):
        kalman.mean[:, i] += elapsed_s * foot.rolling[:2]
        # A foot that disagrees with the estimate is probably slipping.
        slip = ca.sumsqr(foot.imu_velocity - ca.vertcat(kalman.mean[:, VELOCITY], climb))
        doubt = (1 + slip / _SLIP_M_S**2) / (foot.trust + 1e-6)
        kalman.covariance[i, i] += (
            elapsed_s * _CREEP_M2_S * (doubt - 1) ** 2 / (1 + _CREEP_M2_S / _SWING_M2_S * doubt**2)
        )
        kalman.correct({VELOCITY: 1}, foot.imu_velocity[:2], variance * doubt)
        kalman.correct({i: 1, POSITION: -1}, foot.place[:2], _FOOT_VARIANCE_M2)


def _level_by_bias(xyzw: ca.SX, gyro: SimpleNamespace, level: Kalman, elapsed_s: ca.SX) -> ca.SX:
    """Correct the tilt by the horizontal bias, which is gravity that a wrong tilt leaks in."""
    leak = level.mean[:, BIAS] * elapsed_s / _LEVELLING_S
    level.mean[:, BIAS] -= leak
    level.covariance[BIAS, BIAS] += _TILT_DRIFT_M2_S5 * elapsed_s
    turn = ca.vertcat(sym.turn(-gyro.heading_rad, ca.vertcat(leak[1], -leak[0])), 0, 2 * GRAVITY)
    levelled = sym.quaternion_product(turn, xyzw)
    return levelled / ca.norm_2(levelled)


def _blend(xyzw: ca.SX, towards: ca.SX, part: ca.SX) -> ca.SX:
    """Move a quaternion `part` of the way to `towards`, whichever sign that has."""
    nearer = ca.if_else(ca.dot(xyzw, towards) < 0, -towards, towards)
    blended = xyzw + part * (nearer - xyzw)
    return blended / ca.norm_2(blended)
