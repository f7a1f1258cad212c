"""What has been seen of the ground around the robot, and what should have been but was not."""

import numpy as np

from msddp_mpc.basics import Array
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


class HeightMap:
    """Its grids follow the robot by whole cells. Heights are in the world of the last cloud.

    A hole gives no points, and nor does ground that the sensor is not aimed at. To tell them
    apart, it learns how densely the sensor covers each patch around the robot.
    """

    REMEMBERS = ("corner", "grids", "_density", "_view", "_clouds")

    def __init__(self, scale: Scale) -> None:
        self._cell_m, self._alike_m = CELL_M * scale.length, _ALIKE_M * scale.length
        middles = (np.arange(_PATCHES) + 0.5) * _PATCH - CELLS / 2
        self._patches = np.add.outer(middles, 1j * middles)  # from the robot, in cells
        self.clear()

    def clear(self) -> None:
        self.corner, self._clouds = (0, 0), 0
        # Mean height, highest point, the count behind that mean, and the count that was expected.
        self.grids: Grid | None = None
        self._density, self._view = np.zeros((2, _PATCHES, _PATCHES), np.float32)

    @property
    def frame(self) -> Frame:
        return Frame(self.corner, self._cell_m)

    def add(self, points_world: Array, robot: complex, heading: complex) -> bool:
        """`heading` has length 1. Returns False, and adds nothing, if the points contradict it."""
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
        """Only such cells can be held against a cloud: a riser's points may be at any height."""
        heights, tops, is_seen = grids[0], grids[1], grids[2] > 0
        highest = around(np.maximum, np.where(is_seen, tops, -np.inf))
        lowest = around(np.minimum, np.where(is_seen, heights, np.inf))
        return np.asarray(is_seen & (highest - lowest < _LEVEL * self._alike_m))

    def _follow(self, robot: complex) -> Grid:
        middle, was = robot / self._cell_m, self.corner
        self.corner = (round(middle.real) - CELLS // 2, round(middle.imag) - CELLS // 2)
        if self.grids is None:
            self.grids = np.zeros((4, CELLS, CELLS), np.float32)
        elif self.corner != was:
            rows, columns = (now - then for now, then in zip(self.corner, was, strict=True))
            self.grids = np.array([moved(grid, rows, columns, 0) for grid in self.grids])
        return self.grids

    def _expect(self, arms_heading: Grid, heading: complex) -> Grid:
        """How many points a cloud usually has in each cell."""
        counts = np.bincount(_patch_of(arms_heading), minlength=_PATCHES**2)
        density = np.minimum(counts / _PATCH**2, 1).reshape(_PATCHES, _PATCHES)
        self._clouds = min(self._clouds + 1, _VIEW_CLOUDS)
        self._density += (density - self._density) / self._clouds
        # A patch at the view's border is covered only in part.
        fade = _VIEW_FADE if self._clouds == _VIEW_CLOUDS else 0
        self._view = np.maximum(fade * self._view, around(np.minimum, self._density))
        turned = self._view.ravel()[_patch_of(self._patches / heading)]
        return turned.repeat(_PATCH, axis=0).repeat(_PATCH, axis=1)


def _patch_of(arms: Grid) -> Grid:
    x, y = (
        ((part + CELLS / 2) / _PATCH).clip(0, _PATCHES - 1).astype(np.intp)
        for part in (arms.real, arms.imag)
    )
    return np.asarray(x * _PATCHES + y)
