"""A leg as a strut: how its knee turns torque and speed into force and extension."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.legs import Leg, straight_knee_angle, working_range
from msddp_mpc.robot import Robot

_TORQUE_FADE = 0.25  # a motor loses its torque over this last part of its speed range


def motor_strength(speed_share: Any) -> Any:
    """The share of its torque that a motor has at this share of its no-load speed."""
    return ca.fmin((1 - speed_share) / _TORQUE_FADE, 1)


@dataclass(frozen=True)
class Knee:
    """A knee's geometry and limits. The leg's length (m) is from the hip to the foot's centre."""

    hip: Array  # in the trunk frame
    points: float  # 1 forward, -1 backward
    thigh: float
    shank: float
    standing: float
    shortest: float
    longest: float
    torque_limit: float
    speed_limit: float

    def lever(self, length: Any) -> Any:
        """Metres of extension per radian, which is also torque per force along the leg."""
        length = sym.clip(length, self.shortest, self.longest)
        cosine = (self.thigh**2 + self.shank**2 - length**2) / (2 * self.thigh * self.shank)
        return self.thigh * self.shank * ca.sqrt(ca.fmax(1 - cosine**2, 1e-4)) / length


@sym.per_robot
def knees(robot: Robot) -> list[Knee]:
    found = []
    for i in range(4):
        j, stand = 3 * i + 2, robot.stand_angles[3 * i : 3 * i + 3]
        leg = Leg(robot, i, ca.SX(stand))
        knee = leg.links[2]
        thigh, shank = (
            float(ca.norm_2(ca.cross(knee.axis, end - knee.origin))) for end in (leg.hip, leg.foot)
        )
        straight = straight_knee_angle(robot, i)
        bends = np.clip([abs(end[j] - straight) for end in working_range(robot)], 0, 2.8)
        lengths = np.sqrt(thigh**2 + shank**2 + 2 * thigh * shank * np.cos(bends)).tolist()
        limits = float(robot.torque_limits[j]), float(robot.speed_limits[j])
        hip, standing = np.array(ca.DM(leg.hip)).ravel(), float(ca.norm_2(leg.foot - leg.hip))
        points = float(ca.sign(2 * knee.origin - leg.hip - leg.foot)[0])
        found.append(Knee(hip, points, thigh, shank, standing, min(lengths), max(lengths), *limits))
    return found
