"""Slows a robot down whose legs cannot swing fast enough, before it trips over them."""

import math
from dataclasses import dataclass

from msddp_mpc.mpc.records import Record
from msddp_mpc.quadruped.dynamics.scaling import Scale

_CAUTIOUS = 0.2
_BEARABLE = 0.38  # the share of a swing that the motors may spend at their limits
_RESPONSE_M_S2 = 5.0  # per unit of saturation beyond that
_SLOWEST_M_S = 0.4


@dataclass
class SpeedLimiterState(Record):
    saturation: float = 0.0  # as the low-level law has last reported it
    top_speed: float = math.inf  # m/s; infinite until the legs first saturate


class SpeedLimiter:
    """Lowers a limit on the feet's speed while swings saturate the motors, and raises it again."""

    def __init__(self, scale: Scale) -> None:
        self._slowest = _SLOWEST_M_S * scale.speed
        self.reset()

    def reset(self) -> None:
        self.state = SpeedLimiterState()

    @property
    def is_limiting(self) -> bool:
        """Whether the legs are at their limit, so that quicker steps would not help."""
        return self.state.top_speed < math.inf

    def set_saturation(self, saturation: float) -> None:
        self.state.saturation = saturation

    def update(self, speed: float, asked_speed: float, elapsed_s: float) -> None:
        state = self.state
        spare = _BEARABLE - state.saturation
        if state.saturation > _CAUTIOUS:
            state.top_speed = min(state.top_speed, speed)
        state.top_speed = max(state.top_speed + _RESPONSE_M_S2 * spare * elapsed_s, self._slowest)
        if state.saturation <= _CAUTIOUS and state.top_speed > asked_speed:
            state.top_speed = math.inf
