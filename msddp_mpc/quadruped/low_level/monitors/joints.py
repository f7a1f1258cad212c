"""Watches the joints' samples for an encoder that freezes or jumps."""

import math
from dataclasses import dataclass, field

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.mpc.records import Record
from msddp_mpc.quadruped.signals import FOLLOWING, LIMP, TIME_JUMP_S, Joints, Mode
from msddp_mpc.robot import Robot

_FROZEN_S, _FROZEN_RAD = 0.06, 0.03  # with no change; and how far it should have moved meanwhile
_ALL_FROZEN = "every joint's values are frozen"
_RESTING_RAD_S = 0.3  # a joint at rest may read a small, constant speed
_STEPPING_RAD_S = 0.25  # how fast any joint is taken to move while the robot steps
_STRAINED_S = 0.04  # with no change, while a leg strains: then the encoder is the cause
_LIFTED_LOAD = 0.05  # robot weights
_JUMP_RAD = 0.3  # beyond what the joint's top speed allows
_ALONE = 4.0  # times any other joint's step; after lost samples, several move far


@dataclass
class JointMonitorState(Record):
    last: Joints | None = None  # the last sample that was not a repeat
    unchanged: Array = field(default_factory=lambda: np.zeros((2, 12)))  # for so many s, and rad
    is_counting: bool = False  # whether any of `unchanged` is not zero
    jumped_rad: float = 0.0
    joint: int = 0  # that has the fault
    fault: str = ""


class JointMonitor:
    """Holds each joint's angle against its own speed, the other joints and the gait."""

    def __init__(self, robot: Robot) -> None:
        self._robot, self.state = robot, JointMonitorState()
        self.is_repeat = False  # whether the sample just checked is to count as a gap

    def check(self, joints: Joints, loads: Array, is_strained: bool, mode: Mode) -> str:
        """What is wrong with a finite sample, or nothing. `loads` are the feet's, in weights.

        A leg `is_strained` if it does not move as its torques should make it.
        """
        state, last, self.is_repeat = self.state, self.state.last, False
        if last is None or joints.time < last.time - TIME_JUMP_S:
            self.state = JointMonitorState(joints)
            return ""
        steps = (joints.positions - last.positions).tolist()
        is_usual = 0.0 not in steps and math.hypot(*steps) < _JUMP_RAD
        if is_usual and not (state.is_counting or state.fault):
            state.last = joints
        elif any(steps) or (joints.velocities != last.velocities).any():
            state.last, elapsed_s = joints, max(joints.time - last.time, 0.0)
            is_stepping = mode in FOLLOWING and loads.min() < _LIFTED_LOAD
            frozen = self._frozen(joints, last, elapsed_s, is_stepping, is_strained)
            state.fault = self._jumped(joints, np.array(steps), elapsed_s, mode in LIMP) or frozen
        elif joints.repeats(last.positions, last.velocities):
            self.is_repeat = joints.time - last.time <= _FROZEN_S
            state.fault = state.fault if self.is_repeat else _ALL_FROZEN
        return state.fault

    def usable_speeds(self, joints: Joints) -> Array:
        """The speeds, but zero for a faulty joint: damping on its reading would be a push."""
        if self.state.fault == _ALL_FROZEN:
            return np.zeros(12)
        if not self.state.fault or np.shape(joints.velocities) != (12,):
            return joints.velocities
        return np.where(np.arange(12) == self.state.joint, 0.0, joints.velocities)

    def _frozen(
        self, joints: Joints, last: Joints, elapsed_s: float, is_stepping: bool, is_strained: bool
    ) -> str:
        state, speeds = self.state, np.abs(joints.velocities)
        same = (joints.positions == last.positions) & (joints.velocities == last.velocities)
        # Friction in a simulator can hold a joint quite still, but then it reads no speed at all.
        due = speeds * (speeds > _RESTING_RAD_S) + _STEPPING_RAD_S * is_stepping * (speeds > 1e-6)
        state.unchanged = same * (state.unchanged + elapsed_s * np.array([np.ones(12), due]))
        state.is_counting = bool(same.any())
        frozen = (state.unchanged[0] > _FROZEN_S) & (state.unchanged[1] > _FROZEN_RAD)
        frozen |= is_strained & (state.unchanged[0] > _STRAINED_S) & (speeds > 1e-6)
        if not frozen.any() or state.jumped_rad:
            return ""
        state.joint = int(frozen.argmax())
        names = ", ".join(np.array(self._robot.joint_names)[frozen])
        return f"the encoder of {names} is frozen"

    def _jumped(self, joints: Joints, steps: Array, elapsed_s: float, is_limp: bool) -> str:
        state, robot = self.state, self._robot
        second, joint = np.argsort(np.abs(steps))[-2:].tolist()
        is_alone = abs(steps[joint]) > _ALONE * abs(steps[second])
        joint = state.joint if state.jumped_rad else joint
        is_far = abs(steps[joint]) > _JUMP_RAD + robot.speed_limits[joint] * elapsed_s
        if is_far and (is_alone or state.jumped_rad):
            state.joint, state.jumped_rad = joint, state.jumped_rad + steps.item(joint)
        joint, angle = state.joint, joints.positions[state.joint]
        excess_rad = max(robot.lower_limits[joint] - angle, angle - robot.upper_limits[joint])
        # It has jumped back; or the robot lies, where a joint may be given a new zero.
        if abs(state.jumped_rad) < _JUMP_RAD or (is_limp and excess_rad < _JUMP_RAD):
            state.jumped_rad = 0.0
            return ""
        return f"the angle of {robot.joint_names[joint]} has jumped by {state.jumped_rad:.2f} rad"
