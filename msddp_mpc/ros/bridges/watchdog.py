"""The last guard before the motors, for every bridge."""

import math
from typing import Any

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.control.safety import damping_torques, limit_torques
from msddp_mpc.errors import InputError
from msddp_mpc.robot import Robot

TIMEOUT_S = 0.03


class Watchdog:
    """Passes on sound, recent commands within the robot's limits, and otherwise damps.

    `now_s` may come from any clock, so long as it is always the same one.
    """

    def __init__(self, robot: Robot, timeout_s: float = TIMEOUT_S) -> None:
        self._robot, self._timeout_s = robot, timeout_s
        self._names = list(robot.joint_names)
        self._torques = np.zeros(len(self._names))
        self._fed_at = -math.inf

    def feed(self, command: Any, now_s: float) -> None:
        """Take a JointCommand message, or raise InputError and keep the last one."""
        torques = np.array(command.torques)
        names = list(command.joint_names)
        if names != self._names:
            if sorted(names) != sorted(self._names):
                raise InputError(f"its joints are {names}, not {self._names}")
            torques = torques[[names.index(name) for name in self._names]]
        if not np.isfinite(torques).all():
            raise InputError("its torques are not finite")
        self._torques, self._fed_at = limit_torques(self._robot, torques), now_s

    def tripped(self, now_s: float) -> bool:
        """Whether the last command is too old, or from before the clock jumped back."""
        return not 0 <= now_s - self._fed_at <= self._timeout_s

    def torques(self, now_s: float, joint_velocities: Array) -> Array:
        """What the motors should do now, in the robot's order of joints."""
        if self.tripped(now_s):
            return damping_torques(self._robot, joint_velocities)
        return self._torques
