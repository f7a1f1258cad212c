"""Dynamic similarity: one tuning serves robots of any size."""

import math
from dataclasses import dataclass

from msddp_mpc.basics import GRAVITY
from msddp_mpc.robot import Robot

_REFERENCE_LEG_M = 0.404  # Mini Cheetah
_ENOUGH_JOINT_RAD_S = 17.0  # what the built-in gaits ask of its knees


@dataclass(frozen=True)
class Scale:
    """Factors from Mini Cheetah to this robot, at equal Froude number."""

    length: float
    time: float
    speed: float
    weight_n: float
    clearance: float  # length, and less for a robot whose joints are slow for its size
    period: float  # time, and more for such a robot
    top_speed: float  # speed, and less for such a robot

    @staticmethod
    def of(robot: Robot) -> "Scale":
        length = robot.leg_length / _REFERENCE_LEG_M
        root = math.sqrt(length)
        agility = min(float(robot.speed_limits.min()) * root / _ENOUGH_JOINT_RAD_S, 1.0)
        return Scale(
            length=length,
            time=root,
            speed=root,
            weight_n=robot.mass * GRAVITY,
            clearance=length * agility,
            period=root / math.sqrt(max(agility, 0.4)),
            top_speed=root * agility**2.5,  # fitted in simulation, on the safe side
        )
