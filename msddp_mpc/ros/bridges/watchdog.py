"""The last guard before the motors, for every bridge."""

import math
from typing import Any

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.quadruped import safety
from msddp_mpc.quadruped.signals import JointCommand
from msddp_mpc.robot import Robot

TIMEOUT_S = 0.03
_NO_CONTACTS = np.zeros(4)


class Watchdog:
    """Passes on sound, recent commands within the robot's limits, and otherwise damps.

    `now_s` may come from any clock, so long as it is always the same one.
    """

    def __init__(
        self, robot: Robot, timeout_s: float = TIMEOUT_S, motor_loop: bool = False
    ) -> None:
        self._robot, self._timeout_s, self._motor_loop = robot, timeout_s, motor_loop
        self._command = JointCommand(0.0, np.zeros(12), np.zeros(4))
        self._fed_at = -math.inf

    def feed(self, command: JointCommand, now_s: float) -> None:
        """Take a command, or raise InputError and keep the last."""
        has_loop = self._motor_loop
        values: Any = command.motor_loop if has_loop else command.torques
        if not np.isfinite(values).all():
            raise InputError(f"its {'values' if has_loop else 'torques'} are not finite")
        if has_loop:
            loop = safety.bound_loop(self._robot, values)
            self._command = JointCommand(now_s, loop[0], _NO_CONTACTS, loop)
        else:
            torques = safety.limit_torques(self._robot, values)
            self._command = JointCommand(now_s, torques, _NO_CONTACTS)
        self._fed_at = now_s

    def tripped(self, now_s: float) -> bool:
        """Whether the last command is too old, or from before the clock jumped back."""
        return not 0 <= now_s - self._fed_at <= self._timeout_s

    def command(self, now_s: float, joint_velocities: Array) -> JointCommand:
        """What the motors should do now, in the robot's order of joints."""
        if not self.tripped(now_s):
            return self._command
        loop = safety.damping_loop(self._robot, True) if self._motor_loop else None
        torques = safety.damping_torques(self._robot, joint_velocities)
        return JointCommand(now_s, torques, np.zeros(4), loop)
