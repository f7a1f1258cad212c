"""The foothold cost map: edges, holes and room for the shins. It is made once for each cloud."""

import math

import numpy as np
from scipy import ndimage

from msddp_mpc.basics import Array
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.terrain.grid import CELLS, Frame, Grid, around, median, moved

_FILLED_CELLS = 3  # from the nearest point; a cell further off has no height
_EXPECTED_POINTS, _STRAY_POINTS = 9, 2  # in 3 x 3 cells, for there to be no ground
_EVEN_M, _EDGE_M = 0.025, 0.06  # of height, within 3 x 3 cells
_PIT_CELLS, _PIT_M = 5, 0.1  # half the width, and the depth
_HOLLOW_M = 0.02  # noise blurs a narrow gap into a hollow
_SHIN_CELLS = (3, 5, 7)  # from the foot towards the knee
_SHIN_SLOPE = 0.6
_TWO_STEPS_M = 0.26  # a foot would rather not skip a stair
_REACH = 6  # cells that a foothold may be moved by
_NEAR_COST = 0.4  # of a cell beside a hazard, whose own is 1
_FURTHER_COST = 0.12  # and of the next
_SHIN_COST = 0.3  # for each of its points
_MOVE_COST = 0.5  # at the full reach, forwards or backwards
_SIDEWAYS_FACTOR = 3.0
# A leg that reaches down has less reach left, so a move costs more: this much for a whole step.
_DOWNWARD_FACTOR, _STEP_M = 4.0, 0.15
_ROWS = np.arange(CELLS, dtype=np.int32)[:, None]


class FootholdCostMap:
    """Grids of heights and costs in `frame`. Unknown heights are NaN, and pits are filled in."""

    def __init__(
        self, scale: Scale, frame: Frame, grids: Grid, heading: complex, knees_point: set[float]
    ) -> None:
        self.frame, self._length = frame, scale.length
        means, tops, weights, expected = grids
        self.is_void = (expected > _EXPECTED_POINTS / 9) & (around(np.add, weights) < _STRAY_POINTS)
        lacks = (weights == 0) | self.is_void
        rows, columns = ndimage.distance_transform_edt(lacks, None, False, True)
        nearest = rows * CELLS + columns
        # A tread that is seen from below shows only as the top of its riser.
        is_behind = (_ROWS - rows) * heading.real + (_ROWS.T - columns) * heading.imag > 0
        self.tops = _not_alone(np.where(lacks, -np.inf, tops))
        rises = (self.tops - means).take(nearest)
        raw = median(
            means.take(nearest) + np.where(is_behind & (rises > _EVEN_M * scale.length), rises, 0)
        )
        closed = around(np.minimum, around(np.maximum, raw, _PIT_CELLS), _PIT_CELLS)
        is_known = around(np.logical_or, ~lacks, _FILLED_CELLS) | self.is_void
        is_known[[0, -1]] = is_known[:, [0, -1]] = False
        is_pit = closed - raw > _PIT_M * scale.length
        filled = np.where(is_pit | self.is_void, closed, raw)
        self.heights = np.where(is_known, filled, np.nan)
        self.crests = around(np.fmax, self.heights)  # what a swinging foot must clear

        spread = (around(np.maximum, raw) - around(np.minimum, raw)) / scale.length
        edges = ((spread - _EVEN_M) / (_EDGE_M - _EVEN_M)).clip(0, 1)
        self.edges = np.maximum(
            edges * is_known, around(np.logical_or, self.is_void, 2) | is_pit & is_known
        )
        hollows = (((closed - raw) / scale.length - _HOLLOW_M) / _HOLLOW_M).clip(0, 1) * is_known
        hazards = np.maximum(self.edges, hollows)
        near = around(np.maximum, hazards)
        costs = hazards + _NEAR_COST * near + _FURTHER_COST * around(np.maximum, near)
        self._costs = {way: costs + _SHIN_COST * self._shins(way * heading) for way in knees_point}
        offsets = np.arange(-_REACH, _REACH + 1) / _REACH
        moves = np.add.outer(offsets, 1j * offsets) / heading
        self._effort = (_MOVE_COST * (moves.real**2 + _SIDEWAYS_FACTOR * moves.imag**2)).astype(
            np.float32
        )

    def _shins(self, towards_knee: complex) -> Grid:
        """How many points along a shin would be in the ground, with its foot on each cell."""
        count = np.zeros_like(self.heights)
        for cells in _SHIN_CELLS:
            step = cells * towards_knee
            rise = moved(self.heights, round(step.real), round(step.imag), np.nan) - self.heights
            count += rise > _SHIN_SLOPE * cells * self.frame.cell_m
        return count

    def points(self) -> Array:
        """x, y, height and how much of an edge it is, for each cell that has been seen."""
        rows, columns = np.nonzero(~(np.isnan(self.heights) | self.is_void))
        places, cells = self.frame.centre(rows, columns), (rows, columns)
        return np.column_stack([places.real, places.imag, self.heights[cells], self.edges[cells]])

    def height(self, place: complex) -> float:
        cell = self.frame.cell(place)
        return np.nan if cell is None else float(self.heights.item(cell))

    def is_plain(self, place: complex) -> bool:
        """Whether a foot that stands here is surely at this cell's height."""
        cell = self.frame.cell(place)
        return not (cell is None or self.edges.item(cell) or math.isnan(self.heights.item(cell)))

    def crest(self, start: complex, end: complex) -> float:
        """The highest ground on the way, or -inf if none is known."""
        highest, count = -np.inf, int(abs(end - start) / (3 * self.frame.cell_m)) + 1
        for index in range(count + 1) if count < CELLS else ():
            if cell := self.frame.cell(start + index / count * (end - start)):
                highest = max(highest, self.crests.item(cell))  # which NaN never is
        return highest

    def foothold(
        self,
        wanted: complex,
        knee_points: float,
        level: float,
        reluctance: float = 1.0,
        before: complex | None = None,
        hysteresis: float = 0.0,
    ) -> complex:
        """The best place near `wanted`, for a foot that comes from the height `level`.

        The choice `before` stays, unless it is worse by `hysteresis`.
        """
        costs, cell = self._costs[knee_points], self.frame.cell(wanted, _REACH)
        if cell is None:
            return wanted
        skips = abs(self.heights.item(cell) - level) > _TWO_STEPS_M * self._length
        # No other cell can do better than one that costs less than the least move.
        if before is None and not skips and costs.item(cell) <= reluctance * _MOVE_COST / _REACH**2:
            return wanted
        row, column, size = cell[0] - _REACH, cell[1] - _REACH, 2 * _REACH + 1
        rises = self.heights[row : row + size, column : column + size] - level
        down = np.fmin(np.fmax(rises / (-_STEP_M * self._length), 0), 1)  # 0 where unknown
        efforts = (reluctance + _DOWNWARD_FACTOR * down) * self._effort
        totals = costs[row : row + size, column : column + size] + efforts
        totals += np.abs(rises) > _TWO_STEPS_M * self._length
        best = divmod(int(totals.argmin()), size)
        if before is not None and (old := self.frame.cell(before)):
            old = (old[0] - row, old[1] - column)
            is_far = abs(old[0] - best[0]) + abs(old[1] - best[1]) > 2
            if is_far and 0 <= min(old) <= max(old) < size:
                best = old if totals.item(old) < totals.item(best) + hysteresis else best
        if best == (_REACH, _REACH):
            return wanted
        return complex(self.frame.centre(row + best[0], column + best[1]))


def _not_alone(tops: Grid) -> Grid:
    """Cut each cell's top to the highest of its eight neighbours: one stray point is no wall."""
    steps = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]
    return np.asarray(np.minimum(tops, np.max([moved(tops, *step, -np.inf) for step in steps], 0)))
