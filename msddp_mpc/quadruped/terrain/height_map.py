"""What has been seen of the ground around the robot, and what should have been but was not."""

from dataclasses import dataclass

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.mpc.records import Record
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.terrain.grid import CELL_M, CELLS, Frame, Grid, around, moved

_MOST_POINTS = 6.0  # that a cell's past counts for, so that new points soon outweigh it
_LEAST_OVERLAP = 30  # points on known cells, to tell drift by
_ALIKE_M, _LEAST_ALIKE = 0.05, 0.5  # of those points, this share must be so near to the map
_LEVEL = 1.5  # in `_ALIKE_M`, over 3 x 3 cells
_PATCH = 4  # cells each way, in the picture of the sensor's view
_VIEW_CLOUDS = 10  # that its density is averaged over
_VIEW_FADE = 0.999  # a cloud; slowly, or a robot that faced a cliff would forget what it lacks
_PATCHES = CELLS // _PATCH


@dataclass
class HeightMapState(Record):
    density: Grid  # of a cloud's points in each patch, in the heading frame
    view: Grid  # the part of that which can be relied on
    clouds: int = 0
    corner: tuple[int, int] = (0, 0)
    # Mean height, highest point, the count behind that mean, and the count that was expected.
    grids: Grid | None = None


class HeightMap:
    """An elevation map that follows the robot. Heights are in the world of the last cloud.

    A hole gives no points, and nor does ground that the sensor is not aimed at. To tell them
    apart, it learns how densely the sensor covers each patch around the robot.
    """

    def __init__(self, scale: Scale) -> None:
        self._cell_m, self._alike_m = CELL_M * scale.length, _ALIKE_M * scale.length
        middles = (np.arange(_PATCHES) + 0.5) * _PATCH - CELLS / 2
        self._patches = np.add.outer(middles, 1j * middles)  # from the robot, in cells
        self.clear()

    def clear(self) -> None:
        self.state = HeightMapState(*np.zeros((2, _PATCHES, _PATCHES), np.float32))

    @property
    def frame(self) -> Frame:
        return Frame(self.state.corner, self._cell_m)

    def add(self, points_world: Array, robot: complex, heading: complex) -> bool:
        """Fuse the points, or return False if they contradict the map. `heading` has length 1."""
        grids = self._follow(robot)
        heights, tops, weights, expected = grids.reshape(4, -1)
        places = points_world[:, 0] + 1j * points_world[:, 1]
        arms = (places - robot) / self._cell_m
        inside = np.maximum(np.abs(arms.real), np.abs(arms.imag)) < CELLS / 2 - 2
        cells, z = self.frame.indices(places[inside]), points_world[inside, 2].astype(np.float32)

        known = self._is_level(grids).take(cells)
        if np.count_nonzero(known) >= _LEAST_OVERLAP:
            misfits = (z - heights[cells])[known]
            if np.count_nonzero(np.abs(misfits) < self._alike_m) < _LEAST_ALIKE * len(misfits):
                return False
            grids[:2] += np.median(misfits)  # the estimate's height has drifted
        counts = np.bincount(cells, minlength=CELLS**2)
        hit = np.flatnonzero(counts)
        old, new = weights[hit], counts[hit]
        heights[hit] = (old * heights[hit] + np.bincount(cells, z)[hit]) / (old + new)
        weights[hit] = np.minimum(old + new, _MOST_POINTS)
        tops[hit] = heights[hit]
        np.maximum.at(tops, cells, z)
        expected += self._expect(arms[inside] / heading, heading).ravel()
        return True

    def _is_level(self, grids: Grid) -> Grid:
        """The level cells, to compare a cloud with: a riser's points may be at any height."""
        heights, tops, is_seen = grids[0], grids[1], grids[2] > 0
        highest = around(np.maximum, np.where(is_seen, tops, -np.inf))
        lowest = around(np.minimum, np.where(is_seen, heights, np.inf))
        return np.asarray(is_seen & (highest - lowest < _LEVEL * self._alike_m))

    def _follow(self, robot: complex) -> Grid:
        state = self.state
        middle, was = robot / self._cell_m, state.corner
        state.corner = (round(middle.real) - CELLS // 2, round(middle.imag) - CELLS // 2)
        if state.grids is None:
            state.grids = np.zeros((4, CELLS, CELLS), np.float32)
        elif state.corner != was:
            rows, columns = (now - then for now, then in zip(state.corner, was, strict=True))
            state.grids = np.array([moved(grid, rows, columns, 0) for grid in state.grids])
        return state.grids

    def _expect(self, arms_heading: Grid, heading: complex) -> Grid:
        """How many points a cloud usually has in each cell."""
        state = self.state
        counts = np.bincount(_patch_of(arms_heading), minlength=_PATCHES**2)
        density = np.minimum(counts / _PATCH**2, 1).reshape(_PATCHES, _PATCHES)
        state.clouds = min(state.clouds + 1, _VIEW_CLOUDS)
        state.density += (density - state.density) / state.clouds
        # A patch at the view's border is covered only in part.
        fade = _VIEW_FADE if state.clouds == _VIEW_CLOUDS else 0
        state.view = np.maximum(fade * state.view, around(np.minimum, state.density))
        turned = state.view.ravel()[_patch_of(self._patches / heading)]
        return turned.repeat(_PATCH, axis=0).repeat(_PATCH, axis=1)


def _patch_of(arms: Grid) -> Grid:
    x, y = (
        ((part + CELLS / 2) / _PATCH).clip(0, _PATCHES - 1).astype(np.intp)
        for part in (arms.real, arms.imag)
    )
    return np.asarray(x * _PATCHES + y)
