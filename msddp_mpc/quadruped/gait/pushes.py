"""Lets the command give way to a push, and ramp back. A robot that fights a push rolls over."""

from dataclasses import dataclass

from msddp_mpc.mpc.records import Record
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.ramp import VelocityRamp

# Errors of the velocity: one that ends a calm walk, and one that the command gives way to.
_UPSET_M_S, _PUSHED_M_S = 0.4, 0.6
_FOLLOWS_M_S = 0.2  # once it has, as the robot slows
_SLACK_ON_STEPS_M_S = 0.5
_UPSET_S = 1.5


@dataclass
class PushState(Record):
    upset_s: float = 0.0  # for how much longer it keeps from a calm walk
    gives_way: bool = False  # until the ramp is back at its target


class PushResponse:
    """Holds the robot's velocity, in the heading frame, against the ramp's."""

    def __init__(self, scale: Scale, ramp: VelocityRamp) -> None:
        self._scale, self._ramp = scale, ramp
        self.reset()

    def reset(self) -> None:
        self.state = PushState()

    def watch(self, elapsed_s: float, velocity: complex, is_strained: bool) -> None:
        """Note an upset. A robot `is_strained` by a load or by slippery ground."""
        is_upset = is_strained or self._error(velocity) > _UPSET_M_S
        left_s = max(self.state.upset_s - elapsed_s, 0.0)
        self.state.upset_s = _UPSET_S * self._scale.time if is_upset else left_s

    def keep_course(self) -> None:
        self.state.gives_way = False

    def give_way(self, velocity: complex, is_uneven: bool, can_hurry: bool) -> bool:
        """Move the ramp's twist towards the robot's velocity if need be, and say whether it did."""
        state, ramp, error = self.state, self._ramp, self._error(velocity)
        state.gives_way &= ramp.state.remaining_s > 0 and not is_uneven
        if error <= _FOLLOWS_M_S:
            return False
        if is_uneven and error > _SLACK_ON_STEPS_M_S:
            ramp.follow(velocity, _SLACK_ON_STEPS_M_S * self._scale.speed)
            return True
        twist, target = complex(*ramp.state.twist[:2]), complex(*ramp.state.target[:2])
        is_pushed = error > _PUSHED_M_S and abs(velocity) > abs(twist)  # and does not just lag
        has_slowed = abs(velocity - target) < abs(twist - target)
        if not (is_pushed or has_slowed if state.gives_way else is_pushed and can_hurry):
            return False
        ramp.follow(velocity, 0.0)
        state.gives_way = True
        return True

    def _error(self, velocity: complex) -> float:
        """In m/s at Mini Cheetah's size, but less in a sprint, whose speed swings by more."""
        ramp = self._ramp.state
        return abs(velocity - complex(*ramp.twist[:2])) / max(self._scale.speed, ramp.target[0] / 2)
