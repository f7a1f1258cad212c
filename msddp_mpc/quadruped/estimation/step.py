"""One step of the estimator, as CasADi expressions. Vectors are in the world frame.

Horizontally, planted feet are taken to stand still. Vertically they do not: they sink, rebound and
hop, by a few millimetres in every stance, and so do feet that are not quite where the URDF has
them. As a velocity, that is a bias. So the vertical filter leans on the accelerometer within a
stance, and on successive footprints lying in one plane, wherever they nearly do.
"""

from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi as ca

from msddp_mpc.basics import GRAVITY
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.body import ODOM
from msddp_mpc.quadruped.dynamics.legs import all_legs, fit_gradient
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.estimation.imu_check import CHECK, check_step
from msddp_mpc.quadruped.estimation.kalman import BIAS, FEET, POSITION, STATES, VELOCITY, Kalman
from msddp_mpc.robot import Robot

IMU = sym.Layout(quaternion_xyzw=4, angular_velocity=3, acceleration=3)  # no orientation: zeros
MOUNT = sym.Layout(position_trunk=3, quaternion_xyzw=4)
TUNING = sym.Layout(acceleration_variance=1, leg_velocity_variance=1, orientation_filter_s=1)
MEMORY = sym.Layout(
    quaternion_xyzw=4,  # the IMU's
    acceleration=3,
    level_mean=2 * STATES,
    level_covariance=STATES**2,
    vertical_mean=STATES,
    vertical_covariance=STATES**2,
    footprints_xy=8,
    lifted_s=4,
    gradient=2,
)

_FOOT_VARIANCE_M2 = 0.002**2  # of a foot's position by the encoders
_CREEP_M2_S = 1e-5  # how fast a planted foot's position becomes uncertain
_SWING_M2_S = 1.0
_HEIGHT_VARIANCE_M2 = 0.03**2  # of one sample; a whole stance is worth 4 mm
_SETTLING_M2_S = 1e-6
_UNEVEN_M = 0.005  # between two footprints on ground that counts as a plane
_STEP_M = 0.02  # a larger surprise is a step in the ground, and says nothing of the velocity
_SHORTEST_SWING_S = 0.03
_GRADIENT_FILTER_S = 0.3
_SLIP_M_S = 0.25  # a foot that disagrees by this much is trusted half
_LEVELLING_S = 0.3  # the time constant of the tilt's correction, if the IMU gives no orientation
_TILT_DRIFT_M2_S5 = 0.1
_JOLT = 0.1  # the part of a jump in the acceleration that sampling may get wrong


class _Foot(NamedTuple):
    """A foot as the encoders measure it."""

    place: ca.SX  # relative to the IMU
    imu_velocity: ca.SX  # if the sole stands still
    rolling: ca.SX  # the velocity of its centre over the sole
    trust: ca.SX


@sym.per_robot
def estimator_step(robot: Robot) -> ca.Function:
    return sym.trace(
        partial(_step, robot),
        elapsed_s=1,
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
    part = sym.lag(elapsed_s + 1e-9, tuned.orientation_filter_s)
    turned = sym.turn_quaternion(old.quaternion_xyzw, sensed.angular_velocity * elapsed_s)
    level = Kalman(old.level_mean, old.level_covariance)
    imu_xyzw = ca.if_else(
        ca.sumsqr(sensed.quaternion_xyzw) > 0,
        _blend(turned, sensed.quaternion_xyzw, part),
        _level_by_bias(turned, level, (ca.sumsqr(sensed.quaternion_xyzw) == 0) * elapsed_s),
    )
    trunk_xyzw = sym.quaternion_product(imu_xyzw, mounted_xyzw * ca.DM([-1, -1, -1, 1]))
    rotation = sym.rotation_from_quaternion(trunk_xyzw)
    omega = sym.rotation_from_quaternion(mounted_xyzw) @ sensed.angular_velocity

    feet, in_trunk = [], []
    for leg in all_legs(robot, given.angles):
        trust = sym.clip(given.contacts[leg.index], 0, 1)
        sole, centre = (
            rotation @ (ca.cross(omega, point - lever) + leg.jacobian(point) @ speeds[leg.joints])
            for point in (leg.sole(rotation.T @ sym.UP), leg.foot)
        )
        feet.append(_Foot(rotation @ (leg.foot - lever), -sole, centre - sole, trust))
        in_trunk.append((trust, leg.foot, leg.jacobian(leg.foot) @ speeds[leg.joints]))

    vertical = Kalman(old.vertical_mean, old.vertical_covariance)
    acceleration = sym.rotation_from_quaternion(imu_xyzw) @ sensed.acceleration - GRAVITY * sym.UP
    jolt = _JOLT**2 * (acceleration - old.acceleration) ** 2
    variance = tuned.acceleration_variance
    level.predict(elapsed_s, acceleration[:2], variance + jolt[0] + jolt[1], _CREEP_M2_S)
    vertical.predict(elapsed_s, acceleration[2], variance + jolt[2], _SETTLING_M2_S)
    _correct_level(level, vertical.mean[VELOCITY], feet, elapsed_s, tuned.leg_velocity_variance)
    ground = _correct_vertical(scale, vertical, level.mean[:, POSITION], feet, elapsed_s, old)
    level.pin_position()
    vertical.pin_position()

    mean = ca.vertcat(level.mean, vertical.mean)
    check, force_world = CHECK.split(given.check), acceleration + GRAVITY * sym.UP
    return {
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
        ),
        "check_next": check_step(check, elapsed_s, force_world, omega, in_trunk, robot.leg_length),
    }


def _correct_level(
    kalman: Kalman, climb: ca.SX, feet: list[_Foot], elapsed_s: ca.SX, variance: ca.SX
) -> None:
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


def _correct_vertical(
    scale: Scale, kalman: Kalman, imu_xy: ca.SX, feet: list[_Foot], elapsed_s: ca.SX, old: Any
) -> dict[str, Any]:
    """Fuse each foot's height with its last footprint's. Returns the ground's part of `MEMORY`."""
    footprints, lifted = [], []
    for leg, foot in enumerate(feet):
        i, planted, was_xy = FEET + leg, foot.trust > 0.5, old.footprints_xy[2 * leg : 2 * leg + 2]
        xy = ca.if_else(planted, imu_xy + foot.place[:2], was_xy)
        lands = planted * (old.lifted_s[leg] > _SHORTEST_SWING_S)
        kalman.mean[i] += ca.dot(old.gradient, xy - was_xy)
        surprise = kalman.mean[POSITION] + foot.place[2] - kalman.mean[i]
        steps = (surprise / (_STEP_M * scale.length)) ** 2
        kalman.covariance[i, i] += lands * (
            (_UNEVEN_M * scale.length) ** 2 + surprise**2 * ca.fmin(steps, 100)
        )
        variance = _HEIGHT_VARIANCE_M2 * scale.length**2 / (planted * foot.trust + 1e-9)
        kalman.correct({i: 1, POSITION: -1}, foot.place[2], variance)
        footprints.append(ca.vertcat(xy, kalman.mean[i]))
        lifted.append((1 - planted) * (old.lifted_s[leg] + elapsed_s))
    part = elapsed_s / (_GRADIENT_FILTER_S * scale.time)
    return {
        "footprints_xy": [footprint[:2] for footprint in footprints],
        "lifted_s": lifted,
        "gradient": fit_gradient(footprints, old.gradient, part, scale.length),
    }


def _level_by_bias(xyzw: ca.SX, level: Kalman, elapsed_s: ca.SX) -> ca.SX:
    """Correct the tilt by the horizontal bias, which is gravity that a wrong tilt leaks in."""
    leak = level.mean[:, BIAS] * elapsed_s / _LEVELLING_S
    level.mean[:, BIAS] -= leak
    level.covariance[BIAS, BIAS] += _TILT_DRIFT_M2_S5 * elapsed_s
    turn = ca.vertcat(leak[1], -leak[0], 0, 2 * GRAVITY)
    levelled = sym.quaternion_product(turn, xyzw)
    return levelled / ca.norm_2(levelled)


def _blend(xyzw: ca.SX, towards: ca.SX, part: ca.SX) -> ca.SX:
    """Move a quaternion `part` of the way to `towards`, whichever sign that has."""
    nearer = ca.if_else(ca.dot(xyzw, towards) < 0, -towards, towards)
    blended = xyzw + part * (nearer - xyzw)
    return blended / ca.norm_2(blended)
