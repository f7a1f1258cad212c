"""Rolls a fallen robot onto its belly.

The legs of the upper side reach over the back and push on the ground, while those of the lower
side get out of the way. Poses are angles of any leg, whatever its joints' zeros and signs.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.mpc.records import Record
from msddp_mpc.quadruped.dynamics.knees import knees
from msddp_mpc.quadruped.dynamics.legs import straight_knee_angle
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.signals import BodyState, Move
from msddp_mpc.robot import Robot
from msddp_mpc.robot.pose import chains_of


class LegPose(NamedTuple):
    """A leg's angles, in radians. With all at zero, it points straight down from the trunk."""

    outward: float
    thigh: float  # towards the side that its knee points to
    bend: float


class Stage(NamedTuple):
    upper: LegPose
    lower: LegPose
    duration_s: float
    until_roll: float = 0.0  # it ends early once the trunk is this near to upright


_FOLDED = LegPose(0.0, 1.4, 2.7)
_FOLD = Stage(_FOLDED, _FOLDED, 0.6)
# Found by a search over six simulated robots, at frictions of 0.4 and 1 and 80% of their torque.
_ROLL = (
    Stage(LegPose(-0.05, 3.25, 2.05), LegPose(-0.15, 2.15, 2.7), 0.55),
    Stage(LegPose(0.85, 3.3, 1.0), LegPose(-0.15, 2.15, 2.7), 0.4, 0.7),
    Stage(LegPose(1.2, 1.95, 1.9), LegPose(-1.0, 2.5, 2.7), 0.3),
    Stage(_FOLDED, _FOLDED, 0.5),
)
UPRIGHT_RAD = 0.45
_STILL_RAD_S = 1.0
_SETTLING_S = 0.1
_MOST_TRIES, _MOST_WAITS = 3, 15
_MARGIN_RAD = 0.03


@dataclass
class RecoveryState(Record):
    stage: int = len(_ROLL)  # an index of `_ROLL`; past its end while the legs first fold
    left_is_up: bool = True
    tries: int = 0  # rolls begun
    waits: int = 0  # pauses for the trunk to settle, since the last roll


class Recovery:
    """Gives the joint moves one at a time, choosing each by how the trunk lies."""

    def __init__(self, robot: Robot) -> None:
        self._robot, self._time = robot, Scale.of(robot).time
        signs, standing = [], []
        for leg, (chain, knee) in enumerate(zip(chains_of(robot), knees(robot), strict=True)):
            stand = robot.stand_angles[3 * leg : 3 * leg + 3]
            (_, hip, knee_at, _), axes = chain.kinematics(stand)
            bend = stand[2] - straight_knee_angle(robot, leg)
            signs += [axes[0, 0] * np.sign(hip[1]), -axes[1, 1] * knee.points, np.sign(bend)]
            forward, _, up = knee_at - hip
            standing += [0.0, math.atan2(forward * knee.points, -up), abs(bend)]
        # The first joint must roll the leg, and the second pitch it.
        self.is_possible = bool(np.abs(signs).min() > 0.8)
        self._signs, self._standing = np.sign(signs), np.array(standing)
        self.state = RecoveryState()

    def start(self) -> Move:
        self.state = RecoveryState()
        return self._move(_FOLD, (0.0, 1.0))

    def is_ahead(self, body: BodyState) -> bool:
        """Whether the trunk has rolled as far as the present move was to take it."""
        stage = self.state.stage
        return stage < len(_ROLL) and abs(_roll(body)) < _ROLL[stage].until_roll

    def next_move(self, body: BodyState, is_upright: bool) -> Move | None:
        """The next move, or None once the robot lies still and upright or has tried enough."""
        state = self.state
        if state.stage + 1 < len(_ROLL):
            state.stage += 1
            return self._move(_ROLL[state.stage])
        is_moving = math.hypot(*body.angular_velocity_body) * self._time > _STILL_RAD_S
        if is_moving and state.waits < _MOST_WAITS:
            state.waits += 1
            return self._move(_FOLD._replace(duration_s=_SETTLING_S))
        if is_upright or state.tries == _MOST_TRIES:
            return None
        state.stage, state.left_is_up, state.waits = 0, _roll(body) > 0, 0
        state.tries += 1
        return self._move(_ROLL[0])

    def _move(self, stage: Stage, strength: tuple[float, float] = (1.0, 1.0)) -> Move:
        robot = self._robot
        pair = (stage.lower, stage.upper) if self.state.left_is_up else (stage.upper, stage.lower)
        angles: Array = robot.stand_angles + self._signs * (np.ravel(2 * pair) - self._standing)
        angles = angles.clip(robot.lower_limits + _MARGIN_RAD, robot.upper_limits - _MARGIN_RAD)
        return Move(angles, stage.duration_s * self._time, strength, bears_weight=False)


def _roll(body: BodyState) -> float:
    x, y, z, w = body.quaternion_xyzw.tolist()
    return math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z)
