"""What the joints and the IMU of a robot at rest show."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pinocchio

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.quadruped import safety
from msddp_mpc.quadruped.dynamics.legs import beyond_usual_range, standing_jacobians
from msddp_mpc.quadruped.signals import Imu, Joints
from msddp_mpc.robot import Robot
from msddp_mpc.ros.checkup.findings import Finding, graded

REVERSED = "give it `reversed: true` under `joints` in the robot file"
_SLACK_RAD = 0.15  # a joint may lie on its stop: a Go2's knee folds 0.12 rad past its URDF's limit
_UNLIKE_RAD, _ALIKE_RAD = 0.6, 0.25


def of_joints(robot: Robot, samples: Sequence[Joints]) -> Iterator[Finding]:
    if fault := next(filter(None, map(safety.joints_fault, samples)), ""):
        yield Finding("fault", "joints", f"{fault}. Are they in radians?")
        return
    angles = np.median([sample.positions for sample in samples], axis=0)
    lower, upper = robot.lower_limits - _SLACK_RAD, robot.upper_limits + _SLACK_RAD
    outside = (angles < lower) | (angles > upper)
    for k in np.flatnonzero(outside).tolist():
        text = (
            f"is at {angles[k]:.2f} rad, outside its limits of {robot.lower_limits[k]:.2f} to "
            f"{robot.upper_limits[k]:.2f}"
        )
        fits = lower[k] <= -angles[k] <= upper[k]
        cause = f"it seems reversed: {REVERSED}" if fits else "check its zero and its unit"
        yield Finding("fault", robot.joint_names[k], f"{text}; {cause}")
    suspects = [k for k in _unlike_their_twins(robot, angles) if not outside[k]]
    for k in suspects:
        text = (
            f"is at {angles[k]:.2f} rad, the opposite of the leg on the other side. Unless the two "
            f"really lie differently, it is reversed: {REVERSED}"
        )
        yield Finding("fault", robot.joint_names[k], text)
    if not (suspects or outside.any()):
        yield Finding("ok", "joints", "all twelve are there, and within their limits")


def _unlike_their_twins(robot: Robot, angles: Array) -> Iterator[int]:
    """Left and right legs lie alike. Of two that do not, blame the one in the stranger pose."""
    levers, stand = standing_jacobians(robot).transpose(0, 2, 1).reshape(12, 3), robot.stand_angles
    for right in (0, 1, 2, 6, 7, 8):
        pair = [right, right + 3]
        mirrored = np.array([1, -np.sign(levers[right] * (1, -1, 1) @ levers[right + 3])])
        if abs((angles - stand)[pair] @ mirrored) < _UNLIKE_RAD:
            continue
        flips = [np.where(np.arange(12) == k, -angles, angles) for k in pair]
        strangeness = [beyond_usual_range(robot, x)[pair].sum() for x in flips]
        if abs((flips[0] - stand)[pair] @ mirrored) < _ALIKE_RAD:
            # Legs that fall over do so outwards.
            inward = [(x - stand)[pair] @ (levers[pair, 1] * (1, -1)) for x in flips]
            yield pair[int(np.argmin(np.add(strangeness, 0.1 * np.array(inward))))]


def to_trunk(robot: Robot, sample: Imu) -> Array:
    """The rotation from the sample's axes to the trunk's."""
    return np.eye(3) if sample.frame == robot.base_link else robot.imu_pose[:3, :3]


def of_imu(robot: Robot, samples: Sequence[Imu]) -> Iterator[Finding]:
    if fault := next(filter(None, map(safety.imu_fault, samples)), ""):
        yield Finding("fault", "IMU", fault)
        return
    turning = math.hypot(*np.median([each.angular_velocity_body for each in samples], axis=0))
    if turning > 0.05:
        text = f"its gyro reads {turning:.2f} rad/s: the robot moves, or the gyro has a bias"
        yield Finding(graded(turning, 0.05, 0.3), "IMU", text)
    force = np.median([each.acceleration_body for each in samples], axis=0)
    size = float(np.linalg.norm(force))
    yield _of_gravity(size)
    last, ups = samples[-1], {}
    if size > 0.7:
        ups["accelerometer"] = force / size
    if last.quaternion_xyzw is None:
        yield Finding("warning", "IMU", "it gives no orientation, so the tilt will be estimated")
    else:
        ups["orientation"] = pinocchio.Quaternion(last.quaternion_xyzw).normalized().matrix()[2]
    if len(ups) == 2 and (apart := _angle_deg(*ups.values())) > 5:
        text = (
            f"its orientation and its accelerometer are {apart:.0f} degrees apart on where up is. "
            "Is the quaternion in the order x, y, z, w, and the world's z up?"
        )
        yield Finding(graded(apart, 5, 15), "IMU", text)
    elif ups:
        up = to_trunk(robot, last) @ next(iter(ups.values()))
        level = graded(tilt := _angle_deg(up, np.array([0, 0, 1])), 10, 25)
        text = f"by gravity's direction, the trunk is tilted by {tilt:.0f} degrees"
        rotated = f". If it is level, its axes are rotated: {safety.TURNED_IMU}"
        yield Finding(level, "IMU", text + ("" if level == "ok" else rotated))


def _of_gravity(size: float) -> Finding:
    text = f"its accelerometer reads {size:.2f}"
    if 0.7 < size < 1.3:
        return Finding("fault", "IMU", f"{text}, so it is in g; it must be in m/s^2")
    if size <= 0.7:
        return Finding("fault", "IMU", f"{text}, so gravity is taken out; it must be left in")
    return Finding(
        graded(abs(size - GRAVITY), 0.4, 1.5), "IMU", f"{text}; gravity is {GRAVITY} m/s^2"
    )


def _angle_deg(a: Array, b: Array) -> float:
    return math.degrees(math.acos(min(max(float(a @ b), -1.0), 1.0)))
