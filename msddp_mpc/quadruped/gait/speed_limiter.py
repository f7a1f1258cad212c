"""Slows a robot down whose legs cannot swing fast enough, before it trips over them."""

import math

from msddp_mpc.quadruped.dynamics.scaling import Scale

_CAUTIOUS = 0.2
_BEARABLE = 0.38  # the share of a swing that the motors may spend at their limits
_RESPONSE_M_S2 = 5.0  # per unit of saturation beyond that
_SLOWEST_M_S = 0.4


class SpeedLimiter:
    """`top_speed` is infinite until the legs first saturate."""

    REMEMBERS = ("saturation", "top_speed")

    def __init__(self, scale: Scale) -> None:
        self._slowest = _SLOWEST_M_S * scale.speed
        self.saturation = 0.0
        self.top_speed = math.inf

    def update(self, speed: float, asked_speed: float, elapsed_s: float) -> None:
        spare = _BEARABLE - self.saturation
        if self.saturation > _CAUTIOUS:
            self.top_speed = min(self.top_speed, speed)
        self.top_speed = max(self.top_speed + _RESPONSE_M_S2 * spare * elapsed_s, self._slowest)
        if self.saturation <= _CAUTIOUS and self.top_speed > asked_speed:
            self.top_speed = math.inf
