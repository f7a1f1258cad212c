"""The output stage: every command for the motors is limited here."""

from dataclasses import dataclass

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.mpc.records import Record
from msddp_mpc.quadruped import safety
from msddp_mpc.quadruped.signals import JointCommand, Joints
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config


@dataclass
class OutputState(Record):
    torques: Array  # N m, of the last command
    loop: Array | None = None  # its `motor_loop`


class Output:
    def __init__(self, robot: Robot) -> None:
        self._robot, self.state = robot, OutputState(np.zeros(12))

    def configure(self, config: Config) -> None:
        self._in_motors = config.low_level.motor_loop
        self._limits = config.safety.torque_ratio * self._robot.torque_limits

    def command(self, joints: Joints, loop: Array, contacts: Array) -> JointCommand:
        """The command for a finite `JointCommand.motor_loop`, within the robot's limits."""
        state = self.state
        if self._in_motors:
            state.torques, state.loop = safety.limit_loop(self._robot, loop, joints, self._limits)
        else:
            torques = loop[0]
            if loop[4, 0]:  # it has gains, and the motors take only torques
                spring = loop[3] * (loop[1] - joints.positions)
                torques = torques + spring - loop[4] * joints.velocities
            state.torques = np.minimum(np.maximum(torques, -self._limits), self._limits)
        return self.repeat(joints.time, contacts)

    def ease(self, joints: Joints, loop: Array, contacts: Array) -> JointCommand:
        """As `command`, but only as much of the loop as keeps the torques from jumping."""
        last, step = self.state.torques, safety.TORQUE_STEP * self._robot.torque_limits
        asked = loop[0] + loop[3] * (loop[1] - joints.positions) - loop[4] * joints.velocities
        share = step / np.maximum(np.abs(asked - last), step)
        loop[0], loop[3:] = last + share * (loop[0] - last), share * loop[3:]
        return self.command(joints, loop, contacts)

    def damp(self, joints: Joints, contacts: Array) -> JointCommand:
        return self.command(joints, safety.damping_loop(self._robot, self._in_motors), contacts)

    def repeat(self, time: float, contacts: Array) -> JointCommand:
        """A copy of the last command, with a new stamp."""
        loop = None if self.state.loop is None else self.state.loop.copy()
        return JointCommand(time, self.state.torques.copy(), contacts, loop)
