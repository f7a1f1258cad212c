"""Turns what is asked for (velocity, gait, jumps) into a velocity ramp and a contact schedule."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from msddp_mpc.mpc.records import Record, Records
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait import falls, stall, variants
from msddp_mpc.quadruped.gait.envelope import UNEVEN, Twist, of_gait, of_jump, straddling
from msddp_mpc.quadruped.gait.horizon import STEP_S
from msddp_mpc.quadruped.gait.pushes import PushResponse
from msddp_mpc.quadruped.gait.ramp import (
    CLIMBING_M_S,
    HARD_BRAKING_M_S2,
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
from msddp_mpc.quadruped.signals import NO_SLIP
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
_JUMP_ROLL_RAD = 0.08  # a roll at take-off goes on in the air
_URGENT_KNOTS = 2  # in place of the committed ones, when balance cannot wait
_SIDEWAYS_STROKE = 0.5  # of the stroke forwards
_CALM_FRICTION, _CALM_OFFSET_M = 0.3, 0.03
_SPRINT_M_S = 2.5  # from here on, the legs cannot swing any quicker
_TRIPPED_M_S2 = 4.0  # braking, before the trunk runs over feet that an edge holds back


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
    is_calm: bool = False
    braces_s: float = 0.0  # how much longer all legs are held out for a landing


class Situation(NamedTuple):
    """What the gait manager is told each cycle."""

    imbalance_m: float = 0.0  # from the middle of the feet to the capture point
    falls_in_s: float = 10.0  # how soon a robot in flight would be too low to land well
    position_world: complex = 0j
    velocity: complex | None = None  # in the heading frame; None at a start
    climb_m_s: float = 0.0
    roll_rad: float = 0.0  # from the ground's
    load_offset_m: float = 0.0  # how far a load has moved the centre of pressure
    friction: float = NO_SLIP
    late_touchdowns: tuple[tuple[int, int], ...] = ()  # each a leg and a knot
    is_uneven: bool = False
    descends: bool = False
    steps_high: bool = False
    ground_cap: Cap = NO_CAP  # on the speed, by the ground ahead
    barred_turn: float = 0.0  # the sign of the yaw rates that the ground rules out
    is_posed: bool = False  # whether the trunk is out of its normal stance
    # From a twist to the nearest one that the user's constraints allow, and what has changed it.
    govern: Callable[[Twist], tuple[Twist, str]] | None = None


class GaitManager:
    """Chooses when to step and in which gait, and owns the ramp and the schedule."""

    def __init__(self, robot: Robot, gait: Gait, limits: CommandConfig) -> None:
        self._robot, self._scale = robot, Scale.of(robot)
        self._limits, self.state = limits, GaitState(gait)
        self.ramp, self.speed_limiter = VelocityRamp(robot), SpeedLimiter(self._scale)
        self._pushes = PushResponse(self._scale, self.ramp)
        self._stall = stall.StallGuard(self._scale)
        self.schedule = Schedule(self._scale, self._foot_speed_at)

    def records(self) -> Records:
        return {
            "gait": self.state,
            "ramp": self.ramp.state,
            "schedule": self.schedule.state,
            "speed_limiter": self.speed_limiter.state,
            "pushes": self._pushes.state,
            "stall": self._stall.state,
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
        self._stall.reset()
        self._pushes.reset()
        old = replace(self.state, is_calm=False, braces_s=0.0)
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
    def is_grounded(self) -> bool:
        """Whether it is always on some feet: in no jump, and in no gait that flies."""
        state = self.state
        flies = state.gait is not None and state.gait.duty < 0.5
        return not flies and state.knot > self.schedule.state.jump_ends

    @property
    def is_walking(self) -> bool:
        """Whether it neither sprints nor flies, so that a misstep tells of the ground."""
        speed = math.hypot(*self.ramp.state.twist[:2]) / self._scale.speed
        return self.state.gait is not None and self.is_grounded and 0 < speed < _SPRINT_M_S

    @property
    def gives_way(self) -> bool:
        """Whether it is running out a push."""
        return self._pushes.state.gives_way

    @property
    def _is_upset(self) -> bool:
        return self._pushes.state.upset_s > 0

    @property
    def height_ratio(self) -> float:
        """The trunk's height in the present gait, over its standing height."""
        calm = self.state.asked_gait.calm
        return calm.height_ratio if calm and self.state.is_calm else 1.0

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
        gait = None if self._braces(elapsed_s, situation) else gait
        ramp = self.ramp.state
        speed = self._stroke_speed(ramp.twist if self.gives_way else ramp.target)
        faster = speed - state.timed_for_m_s
        retime = (faster if self.gives_way else abs(faster)) > _RETIMING_M_S * scale.speed
        is_urgent = self._is_upset or situation.is_uneven
        if retime or (gait is not state.gait and gait != state.gait):
            state.gait, state.timed_for_m_s = gait, speed
            earliest = knot + (_URGENT_KNOTS if is_urgent else COMMITTED_KNOTS)
            schedule.change(gait, earliest, hurries=is_urgent and not situation.is_uneven)
        for leg, touchdown in situation.late_touchdowns:
            schedule.postpone(leg, knot, touchdown, knot + _URGENT_KNOTS)
        schedule.land_by(knot, knot + round(situation.falls_in_s / STEP_S))
        if state.jump_flight_s and (state.is_braking or situation.is_uneven):
            state.jump_flight_s, state.dropped_at = 0.0, -NEVER if state.is_braking else knot
        if state.jump_flight_s and self._can_jump(situation):
            schedule.advance(knot)
            clearance_m = state.asked_gait.clearance_m * scale.clearance
            schedule.jump(state.jump_flight_s, clearance_m, knot + COMMITTED_KNOTS)
            state.jump_flight_s = 0.0
        schedule.advance(knot)

    def _braces(self, elapsed_s: float, situation: Situation) -> bool:
        """In a fall that was not planned, each cycle plans a landing on four feet, now."""
        state, scale = self.state, self._scale
        level_m_s = abs(situation.velocity or 0)
        if falls.is_falling(scale, situation.climb_m_s, level_m_s) and not self._holds_course:
            if not state.braces_s:
                self.schedule.clear()
            state.braces_s = falls.ABSORBING_S * scale.time
        else:
            state.braces_s = max(state.braces_s - elapsed_s, 0.0)
        return state.braces_s > 0

    def _can_jump(self, situation: Situation) -> bool:
        state, scale = self.state, self._scale
        envelope = of_jump(state.jump_flight_s, state.asked_gait, scale)
        is_straight = envelope.demand(self.ramp.state.twist, scale) <= 1 + NOTICEABLE
        is_level = abs(situation.roll_rad) < _JUMP_ROLL_RAD and not situation.is_posed
        return is_straight and is_level and not self.is_jumping

    @property
    def _holds_course(self) -> bool:
        """From when a jump is scheduled until it has found its stride again, it changes nothing."""
        since_s = (self.state.knot - self.schedule.state.jump_ends) * STEP_S
        return since_s < _LANDING_S * self._scale.time

    def _heed(self, elapsed_s: float, velocity: complex, situation: Situation) -> None:
        """Answer to how the robot really moves: give way to a push, and notice a stall."""
        state, is_slippery = self.state, situation.friction < _CALM_FRICTION
        is_loaded = situation.load_offset_m > _CALM_OFFSET_M * self._scale.length
        self._pushes.watch(elapsed_s, velocity, is_loaded or is_slippery)
        can_hurry = not self.speed_limiter.is_limiting
        # A gait that flies or paces could not change its steps in time.
        if self._holds_course or state.is_braking or (state.gait and straddling(state.gait) < 1):
            self._pushes.keep_course()
        elif self._pushes.give_way(velocity, situation.is_uneven, can_hurry):
            state.aimed = None
        twists = (state.allowed_twist, self.ramp.state.twist)
        is_hard = situation.is_uneven or is_slippery
        self._stall.update(elapsed_s, *twists, situation.position_world, is_hard)

    def _aim_ramp(self, elapsed_s: float, situation: Situation) -> None:
        state, ramp, scale, cut_by = self.state, self.ramp, self._scale, ""
        ramp.advance(elapsed_s)
        if situation.velocity is not None:
            self._heed(elapsed_s, situation.velocity, situation)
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
        walking_m_s = 0.0 if situation.is_uneven else CLIMBING_M_S * scale.speed
        safe_m_s = max(situation.ground_cap[0], walking_m_s)
        is_fast = math.hypot(*ramp.state.twist[:2]) > safe_m_s * (1 + NOTICEABLE)
        is_urgent = state.is_braking or is_fast or self._stall.velocity is not None
        if self._holds_course:
            twist = ramp.state.twist
        elif state.is_braking:
            twist, cut_by = STILL, ""
        elif twist[2] * situation.barred_turn > 0:
            twist, cut_by = (*twist[:2], 0.0), "the stairs, which it does not turn across"
        if self._stall.velocity and not state.is_braking:
            twist, cut_by = (*self._stall.velocity, twist[2]), stall.CAUSE
        is_tripped = situation.is_uneven and not (situation.descends or state.is_braking)
        braking = is_urgent * (_TRIPPED_M_S2 if is_tripped else HARD_BRAKING_M_S2)
        bounds = Bounds(cap, situation.ground_cap, (*envelopes,), braking, situation.friction)
        aimed = (twist, self._limits, bounds)
        if aimed != state.aimed:
            state.aimed = aimed
            ramp.aim(*aimed, cut_by)

    def _choose_gait(self, elapsed_s: float, situation: Situation) -> Gait | None:
        state, ramp, scale, asked = self.state, self.ramp.state, self._scale, self.state.asked_gait
        moving = ramp.twist != STILL or ramp.target != STILL
        # Stepping on the spot, it would drift towards what has stopped it.
        rests = asked.rests or (not situation.ground_cap[0] and any(state.asked_twist[:2]))
        rests = rests or state.is_braking or self._stall.velocity is not None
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
        speed, was_calm, state.is_calm = self.ramp.foot_speed(ramp.twist), state.is_calm, False
        if state.gait and speed > top_m_s + 1e-6 and not self.gives_way:
            return variants.widened(state.gait) if state.is_braking else state.gait
        if state.settling_s <= 0:
            return None
        gait = asked
        if situation.is_uneven:
            gait = variants.careful(asked, self._robot, situation.steps_high)
        if state.is_braking:
            return variants.braking(gait)
        if self.gives_way and ramp.target[0] < _SPRINT_M_S * scale.speed:
            return variants.quick()
        is_slow = max(variants.CALM.demand(each, scale) for each in {ramp.twist, ramp.target}) <= 1
        is_busy = situation.is_uneven or situation.is_posed or self._is_upset or self.prepares_jump
        # Steps that only keep its balance are brisk.
        state.is_calm = bool(asked.calm and is_slow and not is_busy and (moving or was_calm))
        return variants.calm(gait) if state.is_calm else gait

    def _stroke_speed(self, twist: Twist) -> float:
        """The feet's speed, with the sideways part counted more: a leg has less room that way."""
        return self.ramp.foot_speed((twist[0], twist[1] / _SIDEWAYS_STROKE, twist[2]))

    def _foot_speed_at(self, knot: float) -> float:
        return self._stroke_speed(self.ramp.after((knot - self.state.knot) * STEP_S))
