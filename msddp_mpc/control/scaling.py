"""Dynamic similarity: one tuning serves robots of any size."""

import math
from dataclasses import dataclass

from msddp_mpc.control.signals import GRAVITY
from msddp_mpc.robot import Robot

_REFERENCE_LEG_M = 0.404  # Mini Cheetah


@dataclass(frozen=True)
class Scale:
    """Factors from Mini Cheetah to this robot, at equal Froude number."""

    length: float
    time: float
    speed: float
    weight_n: float

    @staticmethod
    def of(robot: Robot) -> "Scale":
        length = robot.leg_length / _REFERENCE_LEG_M
        return Scale(length, math.sqrt(length), math.sqrt(length), robot.mass * GRAVITY)
