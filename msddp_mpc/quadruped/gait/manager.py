"""Turns what is asked for (velocity, gait, jumps) into a velocity ramp and a contact schedule."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from msddp_mpc.mpc.records import Record, Records
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.envelope import UNEVEN, Twist, of_gait, of_jump, straddling
from msddp_mpc.quadruped.gait.horizon import STEP_S
from msddp_mpc.quadruped.gait.ramp import (
    CLIMBING_M_S,
    NO_CAP,
    NOTICEABLE,
    STILL,
    Bounds,
    Cap,
    VelocityRamp,
    spell,
)
from msddp_mpc.quadruped.gait.schedule import NEVER, Schedule, Swing
from msddp_mpc.quadruped.gait.speed_limiter import SpeedLimiter
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import CommandConfig
from msddp_mpc.settings.gaits import Gait, load_gaits

COMMITTED_KNOTS = 4  # the low-level law may follow the old policy for this long
_SETTLING_S = 0.5  # steps that a resting gait takes after it has stopped
_TIDYING_S = 0.2  # the same after braking, to bring the feet under the hips
_HALTS_M_S, _TOPPLES_M = 0.7, 0.25  # a speed and an imbalance that four planted feet can take up
_LANDING_S = 0.2  # after a jump, before the command may change
_FLYING_POSE = 0.3  # the share of a pose that is left in a gait that flies
_TOLD_KNOTS = 100
_IMBALANCE_M = 0.07  # any more, and a standing robot steps
_RETIMING_M_S = 0.25  # a command that has changed by this much gets new steps
_WALKING_M_S = 1.2
_JUMP_PATIENCE_S = 1.0  # a jump that has waited longer for a standing robot is forgotten
_BRAKING_DUTY = 0.6
_CAREFUL_SWING_S = 0.2
_CAREFUL_WIDTH = 1.15  # a folded leg needs room beside the trunk


@dataclass
class GaitState(Record):
    asked_gait: Gait
    asked_twist: Twist = STILL
    allowed_twist: Twist = STILL  # that, as the user's constraints change it
    gait: Gait | None = None  # the one being stepped; None while it stands
    knot: int = 0
    aimed: tuple[Twist, CommandConfig, Bounds] | None = None  # what the ramp was last given
    jump_flight_s: float = 0.0  # of a jump that is still to be scheduled
    jump_waited_s: float = 0.0
    settling_s: float = 0.0
    timed_for_m_s: float = 0.0  # the foot speed that the scheduled steps suit
    is_braking: bool = False  # it is to stop and stand, whatever is asked
    dropped_at: int = -NEVER  # the knot at which a jump was given up


class Situation(NamedTuple):
    """What the gait manager is told each cycle."""

    imbalance_m: float = 0.0  # from the middle of the feet to the capture point
    falls_in_s: float = 10.0  # how soon a robot in flight would be too low to land well
    is_uneven: bool = False
    ground_cap: Cap = NO_CAP  # on the speed, by the ground ahead
    barred_turn: float = 0.0  # the sign of the yaw rates that the ground rules out
    is_posed: bool = False  # whether a jump must wait for the trunk's normal stance
    # From a twist to the nearest one that the user's constraints allow, and what has changed it.
    govern: Callable[[Twist], tuple[Twist, str]] | None = None


class GaitManager:
    """Chooses when to step and in which gait, and owns the ramp and the schedule."""

    def __init__(self, robot: Robot, gait: Gait, limits: CommandConfig) -> None:
        self._scale, self._limits, self.state = Scale.of(robot), limits, GaitState(gait)
        self.ramp, self.speed_limiter = VelocityRamp(robot), SpeedLimiter(self._scale)
        self.schedule = Schedule(self._scale, self._foot_speed_at)

    def records(self) -> Records:
        return {
            "gait": self.state,
            "ramp": self.ramp.state,
            "schedule": self.schedule.state,
            "speed_limiter": self.speed_limiter.state,
        }

    def configure(self, gait: Gait, limits: CommandConfig) -> None:
        self.state.asked_gait, self._limits = gait, limits

    def ask_twist(self, twist: Twist) -> None:
        self.state.asked_twist = self.state.allowed_twist = twist

    def ask_jump(self, flight_s: float) -> None:
        self.state.jump_flight_s, self.state.jump_waited_s = flight_s, 0.0

    def halt(self) -> None:
        """Put all feet down at once, and start again from rest."""
        self.ramp.halt()
        self.schedule.clear()
        self.speed_limiter.reset()
        old = self.state
        self.state = replace(old, gait=None, knot=0, aimed=None, settling_s=0, timed_for_m_s=0)

    def resume(self, twist: Twist, swings: dict[int, Swing]) -> None:
        """After `halt`: it goes at `twist`, and these are the legs' next swings."""
        self.ramp.state.twist = self.ramp.state.target = twist
        for leg, swing in swings.items():
            self.schedule.state.legs[leg].append(swing)
        # It keeps its pairs of legs, since a change of gait at a run can trip it.
        lands = [swings.get(leg, (0, NEVER))[1] for leg in range(4)]
        partner = min((3, 1, 2), key=lambda leg: abs(lands[leg] - lands[0]))
        self.state.gait = load_gaits()[("bound", "pace", "trot")[partner - 1]]
        self.state.timed_for_m_s = math.inf

    @property
    def is_walking(self) -> bool:
        """Whether it goes slowly and always on some feet, so that a misstep tells of the ground."""
        state, speed = self.state, math.hypot(*self.ramp.state.twist[:2]) / self._scale.speed
        is_grounded = state.gait is not None and state.gait.duty >= 0.5
        has_landed = state.knot > self.schedule.state.jump_ends
        return is_grounded and has_landed and 0 < speed < _WALKING_M_S

    @property
    def is_jumping(self) -> bool:
        return self.state.knot < self.schedule.state.jump_ends

    @property
    def prepares_jump(self) -> bool:
        """Whether a jump is to come, or under way."""
        return bool(self.state.jump_flight_s) or self.is_jumping

    @property
    def is_standing(self) -> bool:
        """Whether it is on four feet, with nothing else to come."""
        is_busy = self.state.gait or self.state.jump_flight_s or any(self.state.asked_twist)
        return not (is_busy or any(self.schedule.upcoming()) or self.is_jumping)

    @property
    def warnings(self) -> dict[str, str]:
        state, found = self.state, {}
        if 0 <= state.knot - state.dropped_at < _TOLD_KNOTS:
            found["jump"] = "the jump is left out: the ground has become uneven"
        if cause := self.ramp.state.cut_by:
            asked, target = spell(state.asked_twist), spell(self.ramp.state.target)
            found[cause] = f"the velocity command {asked} is cut to {target} by {cause}"
        return found

    def pose_share(self, is_uneven: bool) -> float:
        """How much of its range a pose may use: what stepping leaves of the legs' reach."""
        state, ramp = self.state, self.ramp.state
        if self.prepares_jump or state.is_braking or is_uneven:
            return 0.0
        envelope = of_gait(state.gait or state.asked_gait, self._scale)
        demand = max(envelope.demand(twist, self._scale) for twist in (ramp.twist, ramp.target))
        flies = state.gait is not None and straddling(state.gait) < 1
        return min(max(round(1.6 - 2 * demand, 1), 0.0), _FLYING_POSE if flies else 1)

    def wait(self, knot: int, elapsed_s: float) -> None:
        """Pass a cycle in which the robot does not follow the plan."""
        self.halt()
        self.schedule.advance(knot)
        self.state.jump_waited_s += elapsed_s
        if self.state.jump_waited_s > _JUMP_PATIENCE_S:
            self.state.jump_flight_s = 0.0

    def update(self, knot: int, elapsed_s: float, situation: Situation) -> None:
        """Pass a cycle in which the robot follows the plan: ramp on, and schedule steps."""
        state, schedule, scale = self.state, self.schedule, self._scale
        state.knot = knot
        self._aim_ramp(elapsed_s, situation)
        gait = state.gait if self._holds_course else self._choose_gait(elapsed_s, situation)
        speed = self.ramp.foot_speed(self.ramp.state.target)
        retime = abs(speed - state.timed_for_m_s) > _RETIMING_M_S * scale.speed
        if retime or (gait is not state.gait and gait != state.gait):
            state.gait, state.timed_for_m_s = gait, speed
            schedule.change(gait, knot + COMMITTED_KNOTS)
        schedule.land_by(knot, knot + round(situation.falls_in_s / STEP_S))
        if state.jump_flight_s and (state.is_braking or situation.is_uneven):
            state.jump_flight_s, state.dropped_at = 0.0, -NEVER if state.is_braking else knot
        if state.jump_flight_s and self._can_jump(situation):
            schedule.advance(knot)
            clearance_m = state.asked_gait.clearance_m * scale.clearance
            schedule.jump(state.jump_flight_s, clearance_m, knot + COMMITTED_KNOTS)
            state.jump_flight_s = 0.0
        schedule.advance(knot)

    def _can_jump(self, situation: Situation) -> bool:
        state, scale = self.state, self._scale
        envelope = of_jump(state.jump_flight_s, state.asked_gait, scale)
        is_straight = envelope.demand(self.ramp.state.twist, scale) <= 1 + NOTICEABLE
        return is_straight and not (self.is_jumping or situation.is_posed)

    @property
    def _holds_course(self) -> bool:
        """From when a jump is scheduled until it has found its stride again, it changes nothing."""
        since_s = (self.state.knot - self.schedule.state.jump_ends) * STEP_S
        return since_s < _LANDING_S * self._scale.time

    def _aim_ramp(self, elapsed_s: float, situation: Situation) -> None:
        state, ramp, scale, cut_by = self.state, self.ramp, self._scale, ""
        ramp.advance(elapsed_s)
        speed, asked_speed = map(ramp.foot_speed, (ramp.state.twist, state.asked_twist))
        self.speed_limiter.update(speed, asked_speed, elapsed_s)
        slow = " and the joints' velocity limits" if scale.top_speed < scale.speed else ""
        cap = min(
            (state.asked_gait.max_speed_m_s * scale.top_speed, f"the gait's max_speed_m_s{slow}"),
            (
                self.speed_limiter.state.top_speed,
                "the motors, which cannot swing the legs any faster",
            ),
        )
        if situation.govern:
            ramp.aim(state.asked_twist, self._limits, Bounds(cap))
            limited = ramp.state.target
            allowed, by = situation.govern(limited)
            state.allowed_twist, state.aimed = allowed if by else state.asked_twist, None
            is_noticed = math.dist(allowed, limited) > NOTICEABLE * math.hypot(*limited)
            cut_by = by if is_noticed else ramp.state.cut_by
        twist, envelopes = state.allowed_twist, [of_gait(state.asked_gait, scale)]
        envelopes += [UNEVEN] * situation.is_uneven
        if state.jump_flight_s:
            envelopes.append(of_jump(state.jump_flight_s, state.asked_gait, scale))
        safe_m_s = max(situation.ground_cap[0], CLIMBING_M_S * scale.speed) * (1 + NOTICEABLE)
        is_urgent = state.is_braking or math.hypot(*ramp.state.twist[:2]) > safe_m_s
        if self._holds_course:
            twist = ramp.state.twist
        elif state.is_braking:
            twist, cut_by = STILL, ""
        elif twist[2] * situation.barred_turn > 0:
            twist, cut_by = (*twist[:2], 0.0), "the stairs, which it does not turn across"
        aimed = (twist, self._limits, Bounds(cap, situation.ground_cap, (*envelopes,), is_urgent))
        if aimed != state.aimed:
            state.aimed = aimed
            ramp.aim(*aimed, cut_by)

    def _choose_gait(self, elapsed_s: float, situation: Situation) -> Gait | None:
        state, ramp, scale, asked = self.state, self.ramp.state, self._scale, self.state.asked_gait
        moving = ramp.twist != STILL or ramp.target != STILL
        # Stepping on the spot, it would drift towards what has stopped it.
        rests = asked.rests or (not situation.ground_cap[0] and any(state.asked_twist[:2]))
        rests = rests or state.is_braking
        if rests and situation.is_uneven and ramp.target == STILL:  # here each step is a risk
            moving = self.ramp.foot_speed(ramp.twist) > (1 + NOTICEABLE) * _HALTS_M_S * scale.speed
            most_m = (_TOPPLES_M if state.is_braking else 2 * _IMBALANCE_M) * scale.length
            state.settling_s = float(moving or situation.imbalance_m > most_m)
        elif moving or not rests or situation.imbalance_m > _IMBALANCE_M * scale.length:
            state.settling_s = (_TIDYING_S if state.is_braking else _SETTLING_S) * scale.time
        else:
            state.settling_s -= elapsed_s
        top_m_s = asked.max_speed_m_s * scale.top_speed
        top_m_s = _WALKING_M_S * scale.speed if state.is_braking else top_m_s
        if state.gait and self.ramp.foot_speed(ramp.twist) > top_m_s + 1e-6:
            return state.gait
        if state.settling_s <= 0:
            return None
        gait = _careful(asked) if situation.is_uneven else asked
        return _braking(gait) if state.is_braking else gait

    def _foot_speed_at(self, knot: float) -> float:
        return self.ramp.foot_speed(self.ramp.after((knot - self.state.knot) * STEP_S))


@lru_cache(maxsize=8)
def _braking(gait: Gait) -> Gait:
    """A trot whose feet overlap on the ground, where they tell the trunk's motion with no IMU."""
    swing_s = gait.period_s * (1 - gait.duty)
    changes = {"duty": _BRAKING_DUTY, "period_s": swing_s / (1 - _BRAKING_DUTY)}
    return load_gaits()["trot"].model_copy(update=changes | {"width_ratio": _CAREFUL_WIDTH})


@lru_cache(maxsize=8)
def _careful(gait: Gait) -> Gait:
    """The gait for uneven ground, with time to lift a foot high, and feet down on both sides."""
    if straddling(gait) < 1:
        gait = load_gaits()["trot"]
    period_s = max(gait.period_s, _CAREFUL_SWING_S / (1 - gait.duty))
    width_ratio = _CAREFUL_WIDTH * gait.width_ratio
    return gait.model_copy(update={"period_s": min(period_s, 1.0), "width_ratio": width_ratio})
