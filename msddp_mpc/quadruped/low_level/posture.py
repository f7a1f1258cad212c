"""Joint control for the times with no policy: standing up, holding the stand, lying down."""

from dataclasses import dataclass

import numpy as np

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.mpc.records import Record
from msddp_mpc.quadruped.dynamics.legs import bearing_torques, standing_jacobians
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.safety import joint_inertias
from msddp_mpc.quadruped.signals import BodyState, Joints, Move
from msddp_mpc.robot import Robot

_FREQUENCY_RAD_S = 100.0  # a free joint's natural frequency: the most that 500 Hz allows
_DAMPING_PER_S = 130.0
_BRACE_M = 0.15  # the furthest that the feet shift towards the capture point


@dataclass
class PostureState(Record):
    moves: list[Move]  # the present one first
    start: Joints | None = None  # when and where it began
    arrived: bool = False  # at the end of the last move
    strength: float = 1.0  # in the last tick
    bearing: Array | None = None  # the torques for its weight, if not those of the standing pose


class Posture:
    """Moves the joints smoothly to a pose, with torques for the robot's weight added."""

    def __init__(self, robot: Robot) -> None:
        self._robot, scale = robot, Scale.of(robot)
        inertias = joint_inertias(robot)
        self._stiffness = _FREQUENCY_RAD_S**2 * inertias
        self._damping = _DAMPING_PER_S * inertias
        self._foot_to_joints = np.linalg.pinv(standing_jacobians(robot)).reshape(12, 3)
        self._bearing = bearing_torques(robot)
        self._torques_to_load = -self._foot_to_joints[:, 2] / scale.weight_n
        self._capture_s = float(np.sqrt(robot.stand_height / GRAVITY))
        self._brace_m = _BRACE_M * scale.length
        self.state = PostureState([Move(robot.stand_angles, 0.0)])

    def plan(self, moves: list[Move], bearing: Array | None = None) -> None:
        """Make these moves in turn, from where the joints are next seen. With none, stand."""
        self.state.moves = moves or [Move(self._robot.stand_angles, 0.0)]
        self.state.bearing = bearing
        self.restart()

    def restart(self) -> None:
        """Begin the present move again, as after a jump in time."""
        self.state.start, self.state.arrived = None, False

    def motor_loop(self, joints: Joints, body: BodyState | None) -> Array:
        """This tick's `JointCommand.motor_loop`. Given `body`, the feet brace to stop it."""
        state = self.state
        if state.start is None:
            state.start = Joints(joints.time, joints.positions.copy(), joints.velocities)
        move, start = state.moves[0], state.start
        s = min(max((joints.time - start.time) / move.duration_s, 0), 1) if move.duration_s else 1
        state.arrived = s == 1 and len(state.moves) == 1
        if s == 1 and not state.arrived:
            del state.moves[0]
            state.start = Joints(joints.time, move.angles, joints.velocities)
        target = start.positions + s * s * (3 - 2 * s) * (move.angles - start.positions)
        if body is not None:
            capture_m = self._capture_s * body.linear_velocity_body[:2]
            ahead = np.clip(capture_m, -self._brace_m, self._brace_m)
            target += self._foot_to_joints[:, :2] @ ahead
        first, last = move.strength
        # Strength comes in the first third of a move, and goes in the last third.
        change = min(3 * s, 1) if last > first else max(3 * s - 2, 0)
        strength = state.strength = first + change * (last - first)
        bearing = self._bearing if state.bearing is None else state.bearing
        feedforward = strength * move.bears_weight * bearing
        stiffness = strength * self._stiffness
        return np.array((feedforward, target, np.zeros(12), stiffness, self._damping))

    def load(self, torques: Array) -> float:
        """The part of the robot's weight that these torques bear, near the standing pose."""
        return float(self._torques_to_load @ torques)
