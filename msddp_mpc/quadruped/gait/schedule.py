"""When each foot is in the air. Times are knots: whole steps of 10 ms from the MPC's start."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from msddp_mpc.basics import GRAVITY
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.horizon import HORIZON, STEP_S
from msddp_mpc.settings.gaits import Gait

Swing = tuple[int, int, float]  # take-off, touchdown, clearance in metres
SWING_SLOTS = 6  # of a leg: the last finished swing, and all that the horizon can hold
FLIGHT_SLOTS = 6
NEVER = 10**12
_SHORTEST = 6  # knots of stance or swing
_JUMP_PUSH_S = 0.16
_JUMP_TRAVEL_M = 0.14
_JUMP_STROKE = 0.8  # of the longest stance: at its end the legs must still be able to extend
_SOFT_GROUND_KNOTS = 1  # added to a flight; feet leave soft ground late, and meet it early
_HURRY = 0.75  # the shortest share of its time that a swing may get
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


class Schedule:
    """Each leg's swings, planned stride by stride, and two tables of them for compiled code.

    `swings[leg]` starts with the last finished swing. `flights` holds the start and end of the
    times with no foot down, and the length of the push before and after.
    """

    REMEMBERS = (
        *("swings", "flights", "jump_ends", "_legs", "_gait", "_stride_start", "_period"),
        *("_earliest_takeoff", "_stale_at", "_jump_takeoff", "_jump_touchdown"),
    )

    def __init__(self, scale: Scale, foot_speed_at: Callable[[float], float]) -> None:
        self._scale, self._foot_speed_at = scale, foot_speed_at
        self.swings = np.zeros((4, SWING_SLOTS, 3))
        self.flights = np.zeros((FLIGHT_SLOTS, 3))
        self.clear()

    def clear(self) -> None:
        """All feet are down, and stay so."""
        self._legs: list[list[Swing]] = [[(-NEVER, -NEVER, 0.0)] for _ in range(4)]
        self._gait: Gait | None = None
        self._stride_start = self._period = 0.0
        self._earliest_takeoff = 0
        self._stale_at = 0
        self.jump_ends = self._jump_takeoff = self._jump_touchdown = -NEVER

    def advance(self, now: int) -> None:
        """Plan far enough ahead of `now`, and forget the past."""
        # A foothold depends on when its stance will end, so look a stride past the horizon.
        while self._gait and self._stride_start <= now + HORIZON + self._period:
            self._add_stride(self._gait)
            self._stale_at = now
        if now >= self._stale_at:
            for swings in self._legs:
                while len(swings) > 1 and swings[1][1] <= now:
                    del swings[0]
            self._fill_tables()
            self._stale_at = min((leg[1][1] for leg in self._legs if leg[1:]), default=NEVER)

    def upcoming(self) -> list[list[Swing]]:
        """Each leg's next two swings, counting one that is under way."""
        return [swings[1:3] for swings in self._legs]

    def change(self, gait: Gait | None, earliest: int) -> None:
        """Replace the swings that start from `earliest` on. With no gait, the robot stands."""
        if gait and not self._gait and len(set(vars(gait.phases).values())) == 1:
            earliest += round(self._knots(_JUMP_PUSH_S))  # all feet leave together: push off first
        self._cut(earliest)
        self._gait = gait
        if gait:
            # Of all phases of the new gait, take the one that disturbs the legs' rhythm least.
            timing = self._timing(self._earliest_takeoff)
            first = self._earliest_takeoff - round(timing.period)
            starts = range(first, first + round(timing.period))
            self._stride_start = min(starts, key=lambda start: self._misfit(gait, start, timing))

    def jump(self, flight_s: float, clearance_m: float, earliest: int) -> None:
        """Gather all four feet, push off, fly, land on all four, and go on as before."""
        # Legs that swing forward together tip the nose down, so the forelegs should push last.
        front, hind = (
            max(s[1] for leg in pair for s in leg if s[0] < earliest)
            for pair in (self._legs[:2], self._legs[2:])
        )
        later = [s[0] for leg in self._legs[:2] for s in leg if s[0] >= earliest]
        self._cut(min(later) + 1 if later and hind > front + _SHORTEST else earliest)
        earliest = self._earliest_takeoff
        timing = self._timing(earliest)
        longest_stance = _JUMP_STROKE * self._timing(earliest + timing.period).longest_stance
        push = round(min(self._push_knots(flight_s / STEP_S), longest_stance))
        landed = [swings[-1][1] for swings in self._legs]
        gather = max(earliest + round(self._knots(_JUMP_NOTICE_S)) - push // 2, *landed)
        if self._gait:
            gather = max(gather, earliest + round(0.7 * timing.swing))
            gather = max(gather, max(landed) + round(_GATHER * timing.period))
            for leg in range(4):
                self._add_swing(leg, gather, timing, clearance_m)
        takeoff = gather + push
        touchdown = takeoff + round(flight_s / STEP_S) + _SOFT_GROUND_KNOTS
        for swings in self._legs:
            swings.append((takeoff, touchdown, GRAVITY * flight_s**2 / 8 + clearance_m / 2))
        self._jump_takeoff, self._jump_touchdown = takeoff, touchdown
        self.jump_ends = touchdown + push
        self.change(self._gait, self.jump_ends)

    def leap(self, takeoffs: list[int], touchdown: int, ends: int) -> None:
        """From standing, one flight at these knots, which nothing retimes."""
        clearance_m = GRAVITY * ((touchdown - max(takeoffs)) * STEP_S) ** 2 / 8
        for swings, takeoff in zip(self._legs, takeoffs, strict=True):
            swings.append((takeoff, touchdown, clearance_m))
        self.jump_ends, self._stale_at = ends, -NEVER

    def land_by(self, now: int, touchdown: int) -> None:
        """End the jump that is under way this early, if it would last longer."""
        planned = self._jump_touchdown
        if not self._jump_takeoff <= now < planned - _SHORTEST or touchdown >= planned:
            return
        self._jump_touchdown = touchdown = max(touchdown, now + _SHORTEST)
        for swings in self._legs:
            swings[:] = [(s[0], touchdown if s[1] == planned else s[1], s[2]) for s in swings]
        self.jump_ends -= planned - touchdown
        self.change(self._gait, self.jump_ends)

    def _cut(self, earliest: int) -> None:
        self._earliest_takeoff = earliest = max(earliest, self.jump_ends)
        self._legs = [[swing for swing in leg if swing[0] < earliest] for leg in self._legs]
        self._stale_at = -NEVER

    def _knots(self, seconds: float) -> float:
        return seconds * self._scale.time / STEP_S

    def _push_knots(self, flight_knots: float) -> float:
        """A long flight needs a quick push, or the legs would run out of travel."""
        speed_m_s = GRAVITY * flight_knots * STEP_S / 2
        travel_m = _JUMP_TRAVEL_M * self._scale.length
        return min(self._knots(_JUMP_PUSH_S), 2 * travel_m / speed_m_s / STEP_S)

    def _timing(self, knot: float) -> _Timing:
        gait = self._gait
        if gait is None:
            return _Timing(0.0, 0.0, NEVER)
        travel_per_knot = max(self._foot_speed_at(knot), 1e-3) * STEP_S
        stroke = gait.stroke_m * self._scale.length / travel_per_knot
        period = gait.period_s * self._scale.period / STEP_S
        stance = max(min(period * gait.duty, stroke), _SHORTEST)
        swing = max(period * (1 - gait.duty), _SHORTEST)
        return _Timing(round(stance), round(swing), max(1.15 * stroke, _SHORTEST))

    def _add_stride(self, gait: Gait) -> None:
        timing = self._timing(self._stride_start)
        for leg, touchdown in enumerate(_touchdowns(gait, self._stride_start, timing)):
            if touchdown >= self._soonest_touchdown(leg, timing):
                self._add_swing(leg, touchdown, timing, gait.clearance_m * self._scale.clearance)
        self._stride_start, self._period = self._stride_start + timing.period, timing.period

    def _began_stance(self, leg: int, timing: _Timing) -> float:
        """A foot that has been resting counts as just due to lift."""
        return max(self._legs[leg][-1][1], self._earliest_takeoff - timing.stance)

    def _soonest_touchdown(self, leg: int, timing: _Timing) -> float:
        landed = self._legs[leg][-1][1]
        cycle = max(0.6 * timing.period, 2 * _SHORTEST)
        return max(landed + cycle, self._earliest_takeoff + max(_HURRY * timing.swing, _SHORTEST))

    def _add_swing(self, leg: int, touchdown: int, timing: _Timing, clearance_m: float) -> None:
        landed = self._legs[leg][-1][1]
        hurry = min(max((touchdown - landed) / timing.period, _HURRY), 1.0)
        takeoff = min(
            touchdown - hurry * timing.swing,
            self._began_stance(leg, timing) + timing.longest_stance,
        )
        takeoff = max(takeoff, touchdown - 2 * timing.swing, landed + _SHORTEST)
        self._legs[leg].append(
            (max(round(takeoff), self._earliest_takeoff), touchdown, clearance_m)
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
        padding = [(NEVER, NEVER, 0.0)] * SWING_SLOTS
        rows = chain.from_iterable((leg + padding)[:SWING_SLOTS] for leg in self._legs)
        self.swings.ravel()[:] = list(chain.from_iterable(rows))
        flights = [(-NEVER, NEVER)]
        for leg in self._legs:
            flights = [
                (max(start, takeoff), min(end, touchdown))
                for start, end in flights
                for takeoff, touchdown, _ in leg
                if takeoff < end and start < touchdown and takeoff < touchdown
            ]
        self.flights[:] = (NEVER, NEVER, 1.0)
        for i, (start, end) in enumerate(flights[:FLIGHT_SLOTS]):
            # Two flights share the support between them in proportion to their lengths.
            push = self._push_knots(end - start)
            for other_start, other_end in (*flights[max(i - 1, 0) : i], *flights[i + 1 : i + 2]):
                support = max(other_start - end, start - other_end)
                push = min(push, support * (end - start) / (end - start + other_end - other_start))
            self.flights[i] = (start, end, push)


def _touchdowns(gait: Gait, start: float, timing: _Timing) -> list[int]:
    phases = gait.phases
    ordered = (phases.front_right, phases.front_left, phases.hind_right, phases.hind_left)
    return [round(start) + round(phase * timing.period) for phase in ordered]
