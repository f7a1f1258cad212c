"""Where each foot lands, and how high it swings."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.mpc.records import Record, buffer
from msddp_mpc.quadruped.dynamics.knees import knees
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.horizon import HORIZON, POLICY_KNOTS, STEP_S
from msddp_mpc.quadruped.gait.schedule import NEVER, Swing
from msddp_mpc.quadruped.gait.swing import STEP_OVER_M
from msddp_mpc.quadruped.terrain.elevation_mapper import ElevationMapper
from msddp_mpc.quadruped.terrain.proprioception import ProprioceptiveTerrain
from msddp_mpc.quadruped.terrain.tables import LANDING, LANDINGS, RETIMED_KNOTS
from msddp_mpc.robot import Robot

# From a leg and a knot of the plan, to where the foot lands in the plan, and by its reference.
Footholds = Callable[[int, int], tuple[complex, complex]]
Row = tuple[float, ...]  # of `LANDING`

_NO_SWING = (1000.0, 1001.0, 0.0, 0.0, 0.0, 0.0)  # far in the future
_NO_LANDING: Row = (NEVER, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)  # -NEVER is when a standing foot landed
_IMMINENT_KNOTS = 4  # until then, a swing is aimed at its choice, and not at the plan's
_MARGIN_M, _MAP_MARGIN_M = 0.06, 0.08  # of a swing over the highest ground known on its way
_DOWNHILL_LIFT_M, _USUAL_LIFT_M, _SHORT_M = 0.07, 0.16, 0.04
_LARGEST_STEP_M = 0.3  # a map that claims more is wrong, or the foot has no business there
_BEYOND_M = 0.125  # more than the map is filled in beyond its last point
_RELUCTANCE = 6.0  # to move a foothold that the plan has chosen for balance
_HYSTERESIS, _HYSTERESIS_IN_SWING = 0.08, 0.5  # to the last choice, in the cost_map's costs


class _Step(NamedTuple):
    leg: int
    lifts_in: int  # knots
    touchdown: int
    start: complex
    start_z: float
    steps_high: bool


@dataclass
class FootholdState(Record):
    landings: Array = buffer()  # `rows` as a table for the next plan's references
    rows: list[Row] = field(default_factory=lambda: [_NO_LANDING] * 8)
    turn: int = 0  # the leg that may choose anew in this cycle


class FootholdPlanner:
    """Chooses each foothold and swing height from a new plan and the terrain."""

    def __init__(self, robot: Robot, blind: ProprioceptiveTerrain, mapper: ElevationMapper) -> None:
        self._length, self._blind, self._mapper = Scale.of(robot).length, blind, mapper
        self._knees_point = [knee.points for knee in knees(robot)]
        self.state = FootholdState(np.zeros((4, LANDINGS, LANDING.size)))
        self.forget()

    def forget(self) -> None:
        self.state = FootholdState(self.state.landings)
        self.state.landings[:] = _NO_LANDING

    def place(
        self,
        swings: list[list[Swing]],
        knot: int,
        knot_s: float,
        footholds: Footholds,
        steps_high: bool,
    ) -> Array:
        """The table `Policy.swings`. The plan's first `knot` begins `knot_s` after its stamp."""
        state = self.state
        blind, table, rows = self._blind, list(_NO_SWING * 8), [_NO_LANDING] * 8
        state.turn = (state.turn + 1) % 4
        for leg, leg_swings in enumerate(swings):
            x, y, z = blind.state.footprints[leg]
            end = complex(x, y)
            for slot, (takeoff, touchdown, clearance_m) in enumerate(leg_swings, 2 * leg):
                is_soon, start, start_z = takeoff - knot < POLICY_KNOTS, end, z
                if not is_soon and (not blind.is_uneven or touchdown - knot > HORIZON):
                    break
                if blind.is_uneven:
                    step = _Step(leg, takeoff - knot, touchdown, start, start_z, steps_high)
                    rows[slot], end = self._land(step, knot, footholds)
                    z = rows[slot][3]
                    clearance_m = max(clearance_m, rows[slot][6] - (start_z + z) / 2)
                else:  # a plane through the feet is truer than a map
                    end, _ = footholds(leg, touchdown - knot)
                    z = blind.plane_height(end)
                if is_soon:
                    table[6 * slot : 6 * slot + 6] = (
                        knot_s + (takeoff - knot) * STEP_S,
                        knot_s + (touchdown - knot) * STEP_S,
                        *(end.real, end.imag, z, clearance_m),
                    )
        if rows != state.rows:
            state.rows, state.landings.ravel()[:] = rows, list(chain.from_iterable(rows))
        return np.array(table).reshape(4, 2, 6)

    def _land(self, step: _Step, knot: int, footholds: Footholds) -> tuple[Row, complex]:
        """A swing's row of `landings`, and where it ends. The legs take turns to choose anew."""
        cost_map, old = self._mapper.cost_map, None
        for row in self.state.rows[2 * step.leg : 2 * step.leg + 2]:
            old = row if abs(row[0] - step.touchdown) <= RETIMED_KNOTS else old
        chooses = old is None or step.leg == self.state.turn
        if old and cost_map and not chooses and step.lifts_in > _IMMINENT_KNOTS:
            return old, complex(*old[4:6])
        end, usual = footholds(step.leg, step.touchdown - knot)
        shift, aim = (complex(*old[1:3]), complex(*old[4:6])) if old and cost_map else (0j, usual)
        z = top = math.nan
        if cost_map:
            offset_m, largest_m = self._mapper.state.offset_m, _LARGEST_STEP_M * self._length
            foot = (self._knees_point[step.leg], step.start_z - offset_m)
            if chooses:
                hysteresis = _HYSTERESIS if step.lifts_in > 0 else _HYSTERESIS_IN_SWING
                before = aim if old and (shift or step.lifts_in <= 0) else None
                aim = cost_map.foothold(usual := usual - shift, *foot, 1.0, before, hysteresis)
                shift = aim - usual
            end = (
                cost_map.foothold(end, *foot, _RELUCTANCE)
                if step.lifts_in <= _IMMINENT_KNOTS
                else aim
            )
            z = cost_map.height(end) + offset_m
            if old and not chooses and abs(z - old[3]) < _MARGIN_M * self._length / 4:
                top = old[6]
            elif abs(z - step.start_z) < largest_m:
                crest = min(cost_map.crest(step.start, end) + offset_m, step.start_z + largest_m)
                top, way = crest + _MAP_MARGIN_M * self._length, end - step.start
                # Where the map ends, it may hold only the foot of a riser.
                beyond = end + way / (abs(way) + 1e-9) * _BEYOND_M * self._length
                if math.isnan(cost_map.height(beyond)):
                    top = max(top, self._blind_top(step.start_z, z, abs(way), step.steps_high))
        if math.isnan(top):
            z = self._blind.height(end)
            top = self._blind_top(step.start_z, z, abs(end - step.start), step.steps_high)
        return (step.touchdown, shift.real, shift.imag, z, aim.real, aim.imag, top), end

    def _blind_top(self, start_z: float, end_z: float, stride_m: float, steps_high: bool) -> float:
        """A swing's top that clears a step not met yet, unless the way leads down."""
        lift_m = _DOWNHILL_LIFT_M if self._blind.descends else _USUAL_LIFT_M
        # The highest steps rock the trunk, so they are kept for striding into the unknown.
        if steps_high and stride_m >= _SHORT_M * self._length:
            lift_m = STEP_OVER_M
        return max(start_z + lift_m * self._length, end_z + _MARGIN_M * self._length)
