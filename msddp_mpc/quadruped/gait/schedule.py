"""When each foot is in the air. Times are knots: whole steps of 10 ms from the MPC's start."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.mpc.records import Record, buffer
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.horizon import HORIZON, STEP_S
from msddp_mpc.settings.gaits import Gait

Swing = tuple[int, int, float]  # take-off, touchdown, clearance in metres
SWING_SLOTS = 6  # of a leg: the last finished swing, and all that the horizon can hold
FLIGHT_SLOTS = 6
NEVER = 10**12
_STOOD: Swing = (-NEVER, -NEVER, 0.0)
_SHORTEST = 6  # knots of stance or swing
_JUMP_PUSH_S = 0.16
_JUMP_TRAVEL_M = 0.14
_JUMP_STROKE = 0.8  # of the longest stance: at its end the legs must still be able to extend
_SOFT_GROUND_KNOTS = 1  # added to a flight; feet leave soft ground late, and meet it early
_HURRY = 0.75  # the shortest share of its time that a swing may get
_RUSH = 0.9  # the same for one that is under way when the robot is pushed
_OVERLAP_KNOTS = 3  # by which other feet may lift before a late one lands
_GATHER = 0.6  # the shortest share of a period in which a foot may land twice
_JUMP_NOTICE_S = 0.2  # to crouch, and for the MPC to see the jump coming


@dataclass(frozen=True)
class _Timing:
    stance: float
    swing: float
    longest_stance: float

    @property
    def period(self) -> float:
        return self.stance + self.swing


@dataclass
class ScheduleState(Record):
    """`swings` and `flights` are tables for compiled code, which are filled from `legs`."""

    swings: Array = buffer()  # (4, SWING_SLOTS, 3), each leg's from the last finished one on
    flights: Array = buffer()  # start and end of each time with no foot down, and its push's length
    legs: list[list[Swing]] = field(default_factory=lambda: [[_STOOD] for _ in range(4)])
    gait: Gait | None = None
    stride_start: float = 0.0  # of the first stride that is not planned yet
    period: float = 0.0
    earliest_takeoff: int = 0
    waits_until: int = 0  # no new swing begins before, however the gait changes
    stale_at: int = 0  # the knot at which the tables must be filled again
    jump_takeoff: int = -NEVER
    jump_touchdown: int = -NEVER
    jump_ends: int = -NEVER  # once the landing has been absorbed


class Schedule:
    """The contact schedule: each leg's swings, planned stride by stride."""

    def __init__(self, scale: Scale, foot_speed_at: Callable[[float], float]) -> None:
        self._scale, self._foot_speed_at = scale, foot_speed_at
        self.state = ScheduleState(np.zeros((4, SWING_SLOTS, 3)), np.zeros((FLIGHT_SLOTS, 3)))

    def clear(self) -> None:
        """Put all feet down, with no swing to come."""
        self.state = ScheduleState(self.state.swings, self.state.flights)

    def advance(self, now: int) -> None:
        """Plan far enough ahead of `now`, and forget the past."""
        state = self.state
        # A foothold depends on when its stance will end, so look a stride past the horizon.
        while state.gait and state.stride_start <= now + HORIZON + state.period:
            self._add_stride(state.gait)
            state.stale_at = now
        if now >= state.stale_at:
            for swings in state.legs:
                while len(swings) > 1 and swings[1][1] <= now:
                    del swings[0]
            self._fill_tables()
            state.stale_at = min((leg[1][1] for leg in state.legs if leg[1:]), default=NEVER)

    def upcoming(self) -> list[list[Swing]]:
        """Each leg's next two swings, counting one that is under way."""
        return [swings[1:3] for swings in self.state.legs]

    def change(self, gait: Gait | None, earliest: int, hurries: bool = False) -> None:
        """Replace the swings that start from `earliest` on. With no gait, the robot stands.

        If it `hurries`, those under way go on at the new gait's pace.
        """
        state = self.state
        if gait and not state.gait and len(set(vars(gait.phases).values())) == 1:
            # All feet leave together: push off first.
            state.waits_until = earliest + round(self._knots(_JUMP_PUSH_S))
        self._cut(earliest)
        state.gait = gait
        if gait:
            timing = self._timing(state.earliest_takeoff)
            if hurries:
                self._hurry(earliest - 1, _RUSH * timing.swing)
            # Of all phases of the new gait, take the one that disturbs the legs' rhythm least.
            first = state.earliest_takeoff - round(timing.period)
            starts = range(first, first + round(timing.period))
            state.stride_start = min(starts, key=lambda start: self._misfit(gait, start, timing))

    def jump(self, flight_s: float, clearance_m: float, earliest: int) -> None:
        """Gather all four feet, push off, fly, land on all four, and go on as before."""
        state = self.state
        # Legs that swing forward together tip the nose down, so the forelegs should push last.
        front, hind = (
            max(s[1] for leg in pair for s in leg if s[0] < earliest)
            for pair in (state.legs[:2], state.legs[2:])
        )
        later = [s[0] for leg in state.legs[:2] for s in leg if s[0] >= earliest]
        self._cut(min(later) + 1 if later and hind > front + _SHORTEST else earliest)
        earliest = state.earliest_takeoff
        timing = self._timing(earliest)
        longest_stance = _JUMP_STROKE * self._timing(earliest + timing.period).longest_stance
        push = round(min(self._push_knots(flight_s / STEP_S), longest_stance))
        landed = [swings[-1][1] for swings in state.legs]
        gather = max(earliest + round(self._knots(_JUMP_NOTICE_S)) - push // 2, *landed)
        if state.gait:
            gather = max(gather, earliest + round(0.7 * timing.swing))
            gather = max(gather, max(landed) + round(_GATHER * timing.period))
            for leg in range(4):
                self._add_swing(leg, gather, timing, clearance_m)
        takeoff = gather + push
        touchdown = takeoff + round(flight_s / STEP_S) + _SOFT_GROUND_KNOTS
        for swings in state.legs:
            swings.append((takeoff, touchdown, GRAVITY * flight_s**2 / 8 + clearance_m / 2))
        state.jump_takeoff, state.jump_touchdown = takeoff, touchdown
        state.jump_ends = touchdown + push
        self.change(state.gait, state.jump_ends)

    def leap(self, takeoffs: list[int], touchdown: int, ends: int) -> None:
        """From standing, one flight at these knots, which nothing retimes."""
        state = self.state
        clearance_m = GRAVITY * ((touchdown - max(takeoffs)) * STEP_S) ** 2 / 8
        for swings, takeoff in zip(state.legs, takeoffs, strict=True):
            swings.append((takeoff, touchdown, clearance_m))
        state.jump_ends, state.stale_at = ends, -NEVER

    def land_by(self, now: int, touchdown: int) -> None:
        """End the jump that is under way this early, if it would last longer."""
        state = self.state
        planned = state.jump_touchdown
        if not state.jump_takeoff <= now < planned - _SHORTEST or touchdown >= planned:
            return
        state.jump_touchdown = touchdown = max(touchdown, now + _SHORTEST)
        for swings in state.legs:
            swings[:] = [(s[0], touchdown if s[1] == planned else s[1], s[2]) for s in swings]
        state.jump_ends -= planned - touchdown
        self.change(state.gait, state.jump_ends)

    def postpone(self, leg: int, now: int, touchdown: int, earliest: int) -> None:
        """Let a leg's present swing end later. Those that would start from `earliest` on wait."""
        state = self.state
        begun = [swing for swing in state.legs[leg] if swing[0] <= now]
        takeoff, planned, clearance_m = begun[-1]
        if touchdown > planned > state.jump_ends:
            state.legs[leg] = [*begun[:-1], (takeoff, touchdown, clearance_m)]
            state.waits_until = max(state.waits_until, touchdown - _OVERLAP_KNOTS)
            self.change(state.gait, earliest)

    def _hurry(self, now: int, duration: float) -> None:
        """Shorten each leg's last swing. Its take-off moves too, so that the foot does not jump."""
        for swings in self.state.legs:
            takeoff, touchdown, clearance_m = swings[-1]
            if touchdown > max(now, self.state.jump_ends) and duration < touchdown - takeoff:
                done = max(now - takeoff, 0) / (touchdown - takeoff)
                takeoff = round(max(now, takeoff) - done * duration)
                swings[-1] = (takeoff, takeoff + round(duration), clearance_m)

    def _cut(self, earliest: int) -> None:
        state = self.state
        earliest = max(earliest, state.jump_ends)
        state.earliest_takeoff = max(earliest, state.waits_until)
        state.legs = [[swing for swing in leg if swing[0] < earliest] for leg in state.legs]
        state.stale_at = -NEVER

    def _knots(self, seconds: float) -> float:
        return seconds * self._scale.time / STEP_S

    def _push_knots(self, flight_knots: float) -> float:
        """The length of the push-off. A long flight needs a quick one, or the legs run out."""
        speed_m_s = GRAVITY * flight_knots * STEP_S / 2
        travel_m = _JUMP_TRAVEL_M * self._scale.length
        return min(self._knots(_JUMP_PUSH_S), 2 * travel_m / speed_m_s / STEP_S)

    def _timing(self, knot: float) -> _Timing:
        gait = self.state.gait
        if gait is None:
            return _Timing(0.0, 0.0, NEVER)
        travel_per_knot = max(self._foot_speed_at(knot), 1e-3) * STEP_S
        stroke = gait.stroke_m * self._scale.length / travel_per_knot
        period = gait.period_s * self._scale.period / STEP_S
        stance = max(min(period * gait.duty, stroke), _SHORTEST)
        swing = max(period * (1 - gait.duty), _SHORTEST)
        return _Timing(round(stance), round(swing), max(1.15 * stroke, _SHORTEST))

    def _add_stride(self, gait: Gait) -> None:
        state = self.state
        timing = self._timing(state.stride_start)
        for leg, touchdown in enumerate(_touchdowns(gait, state.stride_start, timing)):
            if touchdown >= self._soonest_touchdown(leg, timing):
                self._add_swing(leg, touchdown, timing, gait.clearance_m * self._scale.clearance)
        state.stride_start, state.period = state.stride_start + timing.period, timing.period

    def _began_stance(self, leg: int, timing: _Timing) -> float:
        """The knot at which a foot landed. One that has been resting is just due to lift."""
        return max(self.state.legs[leg][-1][1], self.state.earliest_takeoff - timing.stance)

    def _soonest_touchdown(self, leg: int, timing: _Timing) -> float:
        landed = self.state.legs[leg][-1][1]
        cycle = max(0.6 * timing.period, 2 * _SHORTEST)
        return max(
            landed + cycle, self.state.earliest_takeoff + max(_HURRY * timing.swing, _SHORTEST)
        )

    def _add_swing(self, leg: int, touchdown: int, timing: _Timing, clearance_m: float) -> None:
        state = self.state
        landed = state.legs[leg][-1][1]
        hurry = min(max((touchdown - landed) / timing.period, _HURRY), 1.0)
        takeoff = min(
            touchdown - hurry * timing.swing,
            self._began_stance(leg, timing) + timing.longest_stance,
        )
        takeoff = max(takeoff, touchdown - 2 * timing.swing, landed + _SHORTEST)
        state.legs[leg].append(
            (max(round(takeoff), state.earliest_takeoff), touchdown, clearance_m)
        )

    def _misfit(self, gait: Gait, start: int, timing: _Timing) -> float:
        misfit = 0.0
        for leg, touchdown in enumerate(_touchdowns(gait, start, timing)):
            soonest = self._soonest_touchdown(leg, timing)
            lands = soonest + (touchdown - soonest) % timing.period
            due = self._began_stance(leg, timing) + timing.period
            misfit += (lands - due) ** 2
        return misfit

    def _fill_tables(self) -> None:
        state = self.state
        padding = [(NEVER, NEVER, 0.0)] * SWING_SLOTS
        rows = chain.from_iterable((leg + padding)[:SWING_SLOTS] for leg in state.legs)
        state.swings.ravel()[:] = list(chain.from_iterable(rows))
        flights = [(-NEVER, NEVER)]
        for leg in state.legs:
            flights = [
                (max(start, takeoff), min(end, touchdown))
                for start, end in flights
                for takeoff, touchdown, _ in leg
                if takeoff < end and start < touchdown and takeoff < touchdown
            ]
        state.flights[:] = (NEVER, NEVER, 1.0)
        for i, (start, end) in enumerate(flights[:FLIGHT_SLOTS]):
            # Two flights share the support between them in proportion to their lengths.
            push = self._push_knots(end - start)
            for other_start, other_end in (*flights[max(i - 1, 0) : i], *flights[i + 1 : i + 2]):
                support = max(other_start - end, start - other_end)
                push = min(push, support * (end - start) / (end - start + other_end - other_start))
            state.flights[i] = (start, end, push)


def _touchdowns(gait: Gait, start: float, timing: _Timing) -> list[int]:
    phases = gait.phases
    ordered = (phases.front_right, phases.front_left, phases.hind_right, phases.hind_left)
    return [round(start) + round(phase * timing.period) for phase in ordered]
