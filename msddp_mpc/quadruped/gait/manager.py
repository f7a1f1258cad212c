"""Turns what is asked for (velocity, gait, jumps) into a velocity ramp and a contact schedule."""

import math
from functools import lru_cache

from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.horizon import STEP_S
from msddp_mpc.quadruped.gait.ramp import NO_CAP, STILL, VelocityRamp
from msddp_mpc.quadruped.gait.schedule import Schedule
from msddp_mpc.quadruped.gait.speed_limiter import SpeedLimiter
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import CommandConfig
from msddp_mpc.settings.gaits import Gait

COMMITTED_KNOTS = 4  # the low-level law may follow the old policy for this long
_SETTLING_S = 0.5  # steps that a resting gait takes after it has stopped
_IMBALANCE_M = 0.07  # from the middle of the feet to the capture point; further, and it steps
_RETIMING_M_S = 0.25  # a command that has changed by this much gets new steps
_WALKING_M_S = 1.2
_JUMP_PATIENCE_S = 1.0  # a jump that has waited longer for a standing robot is forgotten
_CAREFUL_SWING_S = 0.2
_CAREFUL_WIDTH = 1.15  # a folded leg needs room beside the trunk


class GaitManager:
    REMEMBERS = (
        *(
            "asked_gait",
            "asked_twist",
            "gait",
            "ramp",
            "schedule",
            "speed_limiter",
            "_knot",
            "_aim",
        ),
        *("_jump_flight_s", "_jump_waited_s", "_settling_s", "_timed_for_m_s", "is_uneven", "way"),
    )

    def __init__(self, robot: Robot, gait: Gait, limits: CommandConfig) -> None:
        self.asked_gait, self.limits, self.asked_twist = gait, limits, STILL
        self._scale = Scale.of(robot)
        self.ramp = VelocityRamp(robot)
        self._jump_flight_s = self._jump_waited_s = 0.0
        self.schedule = Schedule(self._scale, self._foot_speed_at)
        self.halt()

    def halt(self) -> None:
        """Put all feet down at once, and start again from rest."""
        self.ramp.halt()
        self.schedule.clear()
        self.speed_limiter = SpeedLimiter(self._scale)
        self.gait: Gait | None = None  # the one being stepped
        self._knot = 0
        self._aim: object = None
        self.is_uneven = False  # the ground
        self.way = NO_CAP  # on the speed, by what lies ahead
        self._settling_s = self._timed_for_m_s = 0.0

    @property
    def is_walking(self) -> bool:
        """Slowly, and always on some feet. Only then does a misstep tell of the ground."""
        speed = math.hypot(*self.ramp.twist[:2]) / self._scale.speed
        is_grounded = self.gait is not None and self.gait.duty >= 0.5
        return is_grounded and 0 < speed < _WALKING_M_S and self._knot > self.schedule.jump_ends

    @property
    def is_standing(self) -> bool:
        """On four feet, with nothing else to come."""
        is_busy = self.gait or self._jump_flight_s or any(self.asked_twist)
        return not (
            is_busy or any(self.schedule.upcoming()) or self._knot < self.schedule.jump_ends
        )

    def ask_jump(self, flight_s: float) -> None:
        self._jump_flight_s, self._jump_waited_s = flight_s, 0.0

    def wait(self, knot: int, elapsed_s: float) -> None:
        """A cycle in which the robot does not follow the plan."""
        self.halt()
        self.schedule.advance(knot)
        self._jump_waited_s += elapsed_s
        if self._jump_waited_s > _JUMP_PATIENCE_S:
            self._jump_flight_s = 0.0

    def update(
        self, knot: int, elapsed_s: float, imbalance_m: float, falls_in_s: float = 10.0
    ) -> None:
        """`falls_in_s` is how soon a robot in flight would be too low to land well."""
        self._knot, ramp, scale = knot, self.ramp, self._scale
        ramp.advance(elapsed_s)
        self.speed_limiter.update(
            ramp.foot_speed(ramp.twist), ramp.foot_speed(self.asked_twist), elapsed_s
        )
        slow = " and the joints' velocity limits" if scale.top_speed < scale.speed else ""
        cap = min(
            (self.asked_gait.max_speed_m_s * scale.top_speed, f"the gait's max_speed_m_s{slow}"),
            (self.speed_limiter.top_speed, "the motors, which cannot swing the legs any faster"),
        )
        aim = (self.asked_twist, self.limits, cap, self.way)
        if aim != self._aim:
            self._aim = aim
            ramp.aim(*aim)
        gait, speed = self._choose_gait(elapsed_s, imbalance_m), ramp.foot_speed(ramp.target)
        retime = abs(speed - self._timed_for_m_s) > _RETIMING_M_S * scale.speed
        if retime or (gait is not self.gait and gait != self.gait):
            self.gait, self._timed_for_m_s = gait, speed
            self.schedule.change(gait, knot + COMMITTED_KNOTS)
        self.schedule.land_by(knot, knot + round(falls_in_s / STEP_S))
        if self._jump_flight_s and knot >= self.schedule.jump_ends:
            self.schedule.advance(knot)
            clearance_m = self.asked_gait.clearance_m * scale.clearance
            self.schedule.jump(self._jump_flight_s, clearance_m, knot + COMMITTED_KNOTS)
            self._jump_flight_s = 0.0
        self.schedule.advance(knot)

    def _choose_gait(self, elapsed_s: float, imbalance_m: float) -> Gait | None:
        ramp, scale, asked = self.ramp, self._scale, self.asked_gait
        moving = ramp.twist != STILL or ramp.target != STILL
        # Stepping on the spot, it would drift towards what has stopped it.
        rests = asked.rests or (not self.way[0] and any(self.asked_twist[:2]))
        if moving or not rests or imbalance_m > _IMBALANCE_M * scale.length:
            self._settling_s = _SETTLING_S * scale.time
        else:
            self._settling_s -= elapsed_s
        too_fast = ramp.foot_speed(ramp.twist) - asked.max_speed_m_s * scale.top_speed > 1e-6
        if self.gait and too_fast:
            return self.gait
        if self._settling_s <= 0:
            return None
        return _careful(asked) if self.is_uneven else asked

    def _foot_speed_at(self, knot: float) -> float:
        return self.ramp.foot_speed(self.ramp.after((knot - self._knot) * STEP_S))


@lru_cache(maxsize=8)
def _careful(gait: Gait) -> Gait:
    """For uneven ground: with time to lift a foot high. Gaits that fly stay as they are."""
    if gait.duty < 0.5:
        return gait
    period_s = max(gait.period_s, _CAREFUL_SWING_S / (1 - gait.duty))
    width_ratio = _CAREFUL_WIDTH * gait.width_ratio
    return gait.model_copy(update={"period_s": min(period_s, 1.0), "width_ratio": width_ratio})
