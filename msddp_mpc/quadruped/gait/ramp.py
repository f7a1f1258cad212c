"""The velocity command, limited and ramped."""

import math
from collections.abc import Iterable

import numpy as np

from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import CommandConfig

Twist = tuple[float, float, float]  # vx, vy, yaw rate, in the heading frame
STILL: Twist = (0.0, 0.0, 0.0)
Cap = tuple[float, str]  # a limit, and what sets it
NO_CAP: Cap = (math.inf, "")


class VelocityRamp:
    """Moves `twist` to `target` along a straight line, which takes `remaining_s` more."""

    REMEMBERS = ("twist", "target", "remaining_s", "cut_by")

    def __init__(self, robot: Robot) -> None:
        self._radius_m = float(np.linalg.norm(robot.stand_feet[:, :2], axis=1).mean())
        self._reach_m = float(np.abs(robot.stand_feet[:, 0]).mean())
        self._sideways_cap = (
            Scale.of(robot).top_sideways_m_s,
            "the velocity limits of the joints that move the feet sideways",
        )
        self.halt()

    def halt(self) -> None:
        self.cut_by = ""  # the last limit that made `target` noticeably less than what was asked
        self.twist = self.target = STILL
        self.remaining_s = 0.0

    def aim(self, asked: Twist, limits: CommandConfig, cap: Cap, way: Cap = NO_CAP) -> None:
        """`cap` is on `foot_speed`, and `way` on the speed over the ground."""
        self.target, self.cut_by = asked, ""
        vx, vy, yaw_rate = asked
        if vx >= 0:
            self._cut((limits.max_forward_m_s, "command.max_forward_m_s"), vx, (0,))
        else:
            self._cut((limits.max_backward_m_s, "command.max_backward_m_s"), -vx, (0,))
        self._cut((limits.max_sideways_m_s, "command.max_sideways_m_s"), abs(vy), (1,))
        self._cut((limits.max_yaw_rate_rad_s, "command.max_yaw_rate_rad_s"), abs(yaw_rate), (2,))
        vx, vy, yaw_rate = self.target
        centripetal = math.hypot(vx, vy) * abs(yaw_rate)
        self._cut(
            (limits.max_centripetal_m_s2, "command.max_centripetal_m_s2"), centripetal, (0, 1)
        )
        self._cut(self._sideways_cap, abs(self.target[1]) + self._reach_m * abs(yaw_rate), (1, 2))
        self._cut(cap, self.foot_speed(self.target), (0, 1, 2))
        self._cut(way, math.hypot(*self.target[:2]), (0, 1))
        dx, dy, dyaw = (goal - now for goal, now in zip(self.target, self.twist, strict=True))
        self.remaining_s = max(
            math.hypot(dx, dy) / limits.acceleration_m_s2,
            abs(dyaw) / limits.yaw_acceleration_rad_s2,
        )

    def _cut(self, cap: Cap, value: float, axes: tuple[int, ...]) -> None:
        limit, reason = cap
        if value > limit:
            vx, vy, yaw_rate = (
                part / value * limit if axis in axes else part
                for axis, part in enumerate(self.target)
            )
            self.target = (vx, vy, yaw_rate)
            self.cut_by = reason if value > 1.03 * limit else self.cut_by

    def advance(self, elapsed_s: float) -> None:
        self.twist = self.after(elapsed_s)
        self.remaining_s = max(self.remaining_s - elapsed_s, 0.0)

    def after(self, seconds: float) -> Twist:
        if seconds >= self.remaining_s:
            return self.target
        part = seconds / self.remaining_s if seconds > 0 else 0.0
        vx, vy, yaw_rate = (
            a + part * (b - a) for a, b in zip(self.twist, self.target, strict=True)
        )
        return vx, vy, yaw_rate

    def foot_speed(self, twist: Twist) -> float:
        """How fast the ground passes under a foot, roughly."""
        return math.hypot(twist[0], twist[1], self._radius_m * twist[2])


def spell(command: Iterable[float]) -> str:
    """For a message, and with no minus zero."""
    return f"({', '.join(f'{part + 0.0:.3g}' for part in command)})"
