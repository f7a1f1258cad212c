"""The velocity command, limited and ramped."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msddp_mpc.basics import GRAVITY
from msddp_mpc.mpc.records import Record
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.envelope import Envelope, Twist
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import CommandConfig

STILL: Twist = (0.0, 0.0, 0.0)
Cap = tuple[float, str]  # a limit, and what sets it
NO_CAP: Cap = (math.inf, "")
NOTICEABLE = 0.03  # the share of a command that may be cut with no warning
BRAKING_SHARE = 0.6  # of command.acceleration_m_s2 to plan a stop with; the robot lags the ramp
HARD_BRAKING_M_S2 = 2.5  # for a fault or an obstacle; a friction of 0.3 allows it
CLIMBING_M_S = 0.6  # the speed on uneven ground
_GRIP_SHARE = 0.6  # of the friction that a command may use; the rest is for balance


class Bounds(NamedTuple):
    """What limits a command now, beside the configuration."""

    feet: Cap = NO_CAP  # on `VelocityRamp.foot_speed`
    ground: Cap = NO_CAP  # on the speed over the ground
    envelopes: tuple[Envelope, ...] = ()
    braking_m_s2: float = 0.0  # in place of the usual ramp, if it is steeper
    friction: float = math.inf  # of the ground, where slips have shown it


@dataclass
class RampState(Record):
    twist: Twist = STILL
    target: Twist = STILL
    remaining_s: float = 0.0
    cut_by: str = ""  # the last limit that made `target` noticeably less than what was asked


class VelocityRamp:
    """Limits the velocity command, and moves the twist to that target along a straight line."""

    def __init__(self, robot: Robot) -> None:
        self._radius_m = float(np.linalg.norm(robot.stand_feet[:, :2], axis=1).mean())
        self._reach_m = float(np.abs(robot.stand_feet[:, 0]).mean())
        self._scale = Scale.of(robot)
        self._sideways_cap = (
            self._scale.top_sideways_m_s,
            "the velocity limits of the joints that move the feet sideways",
        )
        self.halt()

    def halt(self) -> None:
        self.state = RampState()

    def aim(self, asked: Twist, limits: CommandConfig, bounds: Bounds, cut_by: str = "") -> None:
        """Head for `asked`, within the limits. `cut_by` names what has changed it already."""
        state = self.state
        state.target, state.cut_by = asked, cut_by
        vx, vy, yaw_rate = asked
        if vx >= 0:
            self._cut((limits.max_forward_m_s, "command.max_forward_m_s"), vx, (0,))
        else:
            self._cut((limits.max_backward_m_s, "command.max_backward_m_s"), -vx, (0,))
        self._cut((limits.max_sideways_m_s, "command.max_sideways_m_s"), abs(vy), (1,))
        self._cut((limits.max_yaw_rate_rad_s, "command.max_yaw_rate_rad_s"), abs(yaw_rate), (2,))
        vx, vy, yaw_rate = state.target
        centripetal = math.hypot(vx, vy) * abs(yaw_rate)
        grip_m_s2 = _GRIP_SHARE * bounds.friction * GRAVITY
        turning = (limits.max_centripetal_m_s2, "command.max_centripetal_m_s2")
        self._cut(min(turning, (grip_m_s2, "slippery ground")), centripetal, (0, 1))
        self._cut(self._sideways_cap, abs(state.target[1]) + self._reach_m * abs(yaw_rate), (1, 2))
        self._cut(bounds.feet, self.foot_speed(state.target), (0, 1, 2))
        self._cut(bounds.ground, math.hypot(*state.target[:2]), (0, 1))
        for envelope in bounds.envelopes:
            if envelope.demand(state.target, self._scale) > 1 + NOTICEABLE:
                state.cut_by = envelope.cause
            state.target = envelope.fit(state.target, self._scale)
        dx, dy, dyaw = (goal - now for goal, now in zip(state.target, state.twist, strict=True))
        acceleration = max(limits.acceleration_m_s2, bounds.braking_m_s2)
        state.remaining_s = max(
            math.hypot(dx, dy) / min(acceleration, grip_m_s2),
            abs(dyaw) / min(limits.yaw_acceleration_rad_s2, grip_m_s2 / self._radius_m),
        )

    def _cut(self, cap: Cap, value: float, axes: tuple[int, ...]) -> None:
        state = self.state
        limit, reason = cap
        if value > limit:
            vx, vy, yaw_rate = (
                part / value * limit if axis in axes else part
                for axis, part in enumerate(state.target)
            )
            state.target = (vx, vy, yaw_rate)
            state.cut_by = reason if value > (1 + NOTICEABLE) * limit else state.cut_by

    def advance(self, elapsed_s: float) -> None:
        state = self.state
        state.twist = self.after(elapsed_s)
        state.remaining_s = max(state.remaining_s - elapsed_s, 0.0)

    def follow(self, velocity: complex, slack_m_s: float) -> None:
        """Bring the twist to within so much of this velocity. Then `aim` again."""
        vx, vy, yaw_rate = self.state.twist
        error = velocity - complex(vx, vy)
        near = velocity - error * min(slack_m_s / abs(error), 1.0)
        self.state.twist = (near.real, near.imag, yaw_rate)

    def after(self, seconds: float) -> Twist:
        """The twist so many seconds from now."""
        state = self.state
        if seconds >= state.remaining_s:
            return state.target
        part = seconds / state.remaining_s if seconds > 0 else 0.0
        vx, vy, yaw_rate = (
            a + part * (b - a) for a, b in zip(state.twist, state.target, strict=True)
        )
        return vx, vy, yaw_rate

    def foot_speed(self, twist: Twist) -> float:
        """How fast the ground passes under a foot, roughly."""
        return math.hypot(twist[0], twist[1], self._radius_m * twist[2])


def spell(command: Iterable[float]) -> str:
    """A command's numbers as text for a message, with no minus zero."""
    return f"({', '.join(f'{round(part, 3) + 0.0:.3g}' for part in command)})"
