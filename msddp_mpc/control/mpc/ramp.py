"""The velocity command, limited and ramped."""

import math

from msddp_mpc.control.config import CommandConfig

Twist = tuple[float, float, float]  # vx, vy, yaw rate, in the heading frame
STILL: Twist = (0.0, 0.0, 0.0)


class VelocityRamp:
    """Moves `twist` to `target` along a straight line, which takes `remaining_s` more."""

    def __init__(self, turning_radius_m: float) -> None:
        self._radius_m = turning_radius_m
        self.twist = self.target = STILL
        self.remaining_s = 0.0

    def aim(self, asked: Twist, limits: CommandConfig, max_foot_speed: float) -> None:
        vx = min(max(asked[0], -limits.max_backward_m_s), limits.max_forward_m_s)
        vy = min(max(asked[1], -limits.max_sideways_m_s), limits.max_sideways_m_s)
        yaw_rate = min(max(asked[2], -limits.max_yaw_rate_rad_s), limits.max_yaw_rate_rad_s)
        centripetal = math.hypot(vx, vy) * abs(yaw_rate)
        if centripetal > limits.max_centripetal_m_s2:
            slower = limits.max_centripetal_m_s2 / centripetal
            vx, vy = vx * slower, vy * slower
        factor = min(1.0, max_foot_speed / max(self.foot_speed((vx, vy, yaw_rate)), 1e-9))
        self.target = (factor * vx, factor * vy, factor * yaw_rate)
        dx, dy, dyaw = (goal - now for goal, now in zip(self.target, self.twist, strict=True))
        self.remaining_s = max(
            math.hypot(dx, dy) / limits.acceleration_m_s2,
            abs(dyaw) / limits.yaw_acceleration_rad_s2,
        )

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
