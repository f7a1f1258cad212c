"""From a command to the torques in the joints: latency, the motors' own loop, lag and scale."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.quadruped.signals import TICK_S, JointCommand
from msddp_mpc.sim.plants.hardware import Hardware

_STREAM = 3  # keeps these draws apart from the others made with the same seed


class Motors:
    """The twelve motors. Call `torques` once for each physics step of `step_s`."""

    def __init__(self, hardware: Hardware, limits: Array, step_s: float, seed: int) -> None:
        self._hardware, self._limits, self._step_s = hardware, limits, step_s
        self._random = np.random.default_rng([seed, _STREAM])
        self._follows = -math.expm1(-step_s / hardware.torque_lag) if hardware.torque_lag else 1.0
        self._in_transit: deque[tuple[float, JointCommand]] = deque()
        self._acting = self._sent = JointCommand(0.0, np.zeros(12), np.zeros(4))
        self._torques, self._time = np.zeros(12), 0.0

    def send(self, command: JointCommand) -> None:
        """Queue a command, a tick after its sample. Commands take effect in order."""
        if command is not self._sent:
            latency = self._hardware.latency
            latency_s = self._random.uniform(*latency) if isinstance(latency, tuple) else latency
            self._in_transit.append((self._time + latency_s - TICK_S, command))
            self._sent = command

    def torques(self, read_joints: Callable[[], tuple[Array, Array]]) -> Array:
        """The torques for the next step. `read_joints` gives the true angles and speeds."""
        while self._in_transit and self._in_transit[0][0] <= self._time + self._step_s / 2 - 1e-9:
            self._acting = self._in_transit.popleft()[1]
        self._time += self._step_s
        asked = self._acting.torques
        if self._acting.motor_loop is not None:
            feedforward, positions, velocities, stiffness, damping = self._acting.motor_loop
            angles, speeds = read_joints()
            asked = feedforward + stiffness * (positions - angles) + damping * (velocities - speeds)
            asked = np.minimum(np.maximum(asked, -self._limits), self._limits)
        if self._follows < 1:
            asked = self._torques = self._torques + self._follows * (asked - self._torques)
        return self._hardware.torque_scale * asked
