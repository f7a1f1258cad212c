"""Dynamic similarity: one tuning serves robots of any size."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from msddp_mpc.basics import GRAVITY
from msddp_mpc.quadruped.dynamics.legs import standing_jacobians
from msddp_mpc.robot import Robot

_REFERENCE_LEG_M = 0.404  # Mini Cheetah
_ENOUGH_JOINT_RAD_S = 17.0  # what the built-in gaits ask of its knees
_SIDEWAYS_SHARE = 0.3  # a swing peaks at over twice the robot's speed, and needs torque left


@dataclass(frozen=True, eq=False)
class Scale:
    """Factors from Mini Cheetah to this robot, at equal Froude number."""

    length: float
    time: float
    speed: float
    weight_n: float
    clearance: float  # as `length`, but less for a robot whose joints are slow for its size
    period: float  # as `time`, but more for such a robot
    top_speed: float  # as `speed`, but less for such a robot
    top_sideways_m_s: float  # of a foot, by the joint that moves it sideways

    @staticmethod
    @lru_cache(maxsize=8)
    def of(robot: Robot) -> "Scale":
        length = robot.leg_length / _REFERENCE_LEG_M
        root = math.sqrt(length)
        stride_rad_s, sideways_m_s = _slowest(robot)
        agility = min(stride_rad_s * root / _ENOUGH_JOINT_RAD_S, 1.0)
        return Scale(
            length=length,
            time=root,
            speed=root,
            weight_n=robot.mass * GRAVITY,
            clearance=length * agility,
            period=root / math.sqrt(max(agility, 0.4)),
            top_speed=root * agility**2.5,  # fitted in simulation, on the safe side
            top_sideways_m_s=_SIDEWAYS_SHARE * sideways_m_s,
        )


def _slowest(robot: Robot) -> tuple[float, float]:
    """The lowest speed limit of the joints that stride (rad/s), and of a foot sideways (m/s)."""
    jacobians, limits = standing_jacobians(robot), robot.speed_limits.reshape(4, 3)
    levers = np.abs(jacobians[:, 1])
    sideways = np.eye(3, dtype=bool)[(levers / np.linalg.norm(jacobians, axis=1)).argmax(axis=1)]
    return float(limits[~sideways].min()), float((levers * limits)[sideways].min())
