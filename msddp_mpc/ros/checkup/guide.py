"""Has someone move each joint and the trunk by hand, which shows their order and signs."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.quadruped.dynamics.legs import standing_jacobians
from msddp_mpc.quadruped.safety import TURNED_IMU
from msddp_mpc.quadruped.signals import Imu, Joints
from msddp_mpc.robot import Robot
from msddp_mpc.ros.checkup.findings import Finding
from msddp_mpc.ros.checkup.pose import REVERSED, to_trunk

_LEGS = ("front right", "front left", "hind right", "hind left")
_MOVED_RAD, _STILL_RAD = 0.25, 0.02
_STILL_S, _PATIENCE_S = 0.7, 60.0


def motions(robot: Robot) -> list[tuple[str, float]]:
    """For each joint, what to ask for, and the sign with which its angle should then change."""
    asked = []
    for leg, jacobian in enumerate(standing_jacobians(robot)):
        for joint, lever in enumerate(jacobian.T):
            if joint == 2:
                words, sign = "Bend the {} knee further", lever[2]
            elif abs(lever[1]) > abs(lever[0]):
                words, sign = "Swing the {} leg outwards", lever[1] * robot.stand_feet[leg, 1]
            else:
                words, sign = "Swing the {} leg forwards, at its hip", lever[0]
            asked.append((words.format(_LEGS[leg]), math.copysign(1, sign)))
    return asked


def of_joints(
    robot: Robot, samples: Iterator[Joints], ask: Callable[[str], None]
) -> Iterator[Finding]:
    for index, (words, sign) in enumerate(motions(robot)):
        name, start = robot.joint_names[index], _when_still(samples)
        ask(f"{words}, by about 20 degrees, and let go.")
        for sample in samples if start else ():
            assert start is not None
            change = sample.positions - start.positions
            if np.abs(change).max() > _MOVED_RAD or sample.time > start.time + _PATIENCE_S:
                break
        else:
            yield Finding("fault", name, "joint_states has fallen silent")
            return
        if abs(change[moved := int(np.abs(change).argmax())]) <= _MOVED_RAD:
            yield Finding("fault", name, f"it did not move within {_PATIENCE_S:.0f} s")
        elif moved != index:
            text = f"{robot.joint_names[moved]} moved instead: the driver's names are mixed up"
            yield Finding("fault", name, text)
        elif change[index] * sign < 0:
            yield Finding("fault", name, f"it is reversed: {REVERSED}")
        else:
            yield Finding("ok", name, "it moves as the URDF says")


def _when_still(samples: Iterator[Joints]) -> Joints | None:
    first = since = next(samples, None)
    for sample in samples:
        assert first is not None and since is not None
        if np.abs(sample.positions - since.positions).max() > _STILL_RAD:
            since = sample
        if sample.time > min(since.time + _STILL_S, first.time + _PATIENCE_S):
            return sample
    return None


def of_imu(robot: Robot, samples: Iterator[Imu], ask: Callable[[str], None]) -> Finding:
    """Check the IMU's yaw mounting, which gravity cannot show, by having the nose lifted."""
    ask("Lift the robot's nose by about 20 degrees.")
    turned: Array = np.zeros(3)
    first = last = next(samples, None)
    for sample in samples:
        assert first is not None and last is not None
        elapsed_s, last = sample.time - last.time, sample
        turned += elapsed_s * (to_trunk(robot, sample) @ sample.angular_velocity_body - turned / 5)
        if np.linalg.norm(turned) > _MOVED_RAD / 2 or sample.time > first.time + _PATIENCE_S:
            break
    if (size := np.linalg.norm(turned)) <= _MOVED_RAD / 2:
        return Finding("fault", "IMU", "its gyro did not feel the nose being lifted")
    if -turned[1] / size > math.cos(math.radians(30)):
        return Finding("ok", "IMU", "it turns as the trunk does")
    axis = int(np.abs(turned).argmax())
    felt = f"{'-' if turned[axis] < 0 else '+'}{'xyz'[axis]}"
    text = f"it felt a turn about {felt} and not -y, so its axes are rotated: {TURNED_IMU}"
    return Finding("fault", "IMU", text)
