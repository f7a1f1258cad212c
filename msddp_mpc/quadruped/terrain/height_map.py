"""What has been seen of the ground around the robot, and what should have been but was not."""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from msddp_mpc.basics import Array
from msddp_mpc.mpc.records import Record
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.terrain.cloud import yaw_of
from msddp_mpc.quadruped.terrain.grid import CELL_M, CELLS, Frame, Grid, around, moved

RIM = 32  # cells beyond the cost map on each side: a level lidar sees no ground nearer
PATCH = 4  # cells each way, in the picture of the sensors' view
_CELLS = CELLS + 2 * RIM
_PATCHES = _CELLS // PATCH
_MOST_POINTS = 6.0  # that a cell's past counts for, so that new points soon outweigh it
_LEAST_OVERLAP = 30  # points on known cells, to tell drift by
_ALIKE_M, _LEAST_ALIKE = 0.05, 0.5  # of those points, this share must be so near to the map
_LEVEL = 1.5  # in `_ALIKE_M`, over 3 x 3 cells
_VIEW_CLOUDS = 10  # that its density is averaged over
_VIEW_FADE = 0.999  # a cloud; slowly, or a robot that faced a cliff would forget what it lacks
_SECTORS = 48  # round the robot, in which shadows are found
_FAR_CELLS = 40
_RAYS, _RAY_CELLS, _RAY_END_CELLS = 300, 40, 5  # that are followed; how far; and not to their ends
_LEAST_CROSSINGS, _GONE_CELLS = 5, 12


class Sight(NamedTuple):
    """From where a cloud was taken."""

    trunk_pose: Array  # (4, 4) in the world
    eye_world: Array
    ground_z_trunk: float


@dataclass
class HeightMapState(Record):
    density: Grid  # of a cloud's points in each patch, in the heading frame
    view: Grid  # the part of that which can be relied on
    clouds: int = 0
    corner: tuple[int, int] = (0, 0)  # of the cost map, which lies in the middle
    # Mean height, highest point, the count behind that mean, and the count that was expected.
    grids: Grid | None = None


class HeightMap:
    """An elevation map that follows the robot. Heights are in the world of the last cloud.

    A hole gives no points, and nor does ground that no sensor is aimed at. To tell them
    apart, it learns how densely the sensors cover each patch around the robot.
    """

    def __init__(self, scale: Scale) -> None:
        self._cell_m, self._alike_m = CELL_M * scale.length, _ALIKE_M * scale.length
        middles = (np.arange(_PATCHES) + 0.5) * PATCH - _CELLS / 2
        self._patches = np.add.outer(middles, 1j * middles)  # from the robot, in cells
        self._ranges, self._sectors = np.abs(self._patches), _sector_of(self._patches)
        self.clear()

    def clear(self) -> None:
        self.state = HeightMapState(*np.zeros((2, _PATCHES, _PATCHES), np.float32))

    def middle(self) -> tuple[Frame, Grid]:
        """The part of the grids that the cost map is made of. There must be some."""
        assert self.state.grids is not None
        grids = self.state.grids[:, RIM:-RIM, RIM:-RIM].copy()
        return Frame(self.state.corner, self._cell_m), grids

    def add(self, points_world: Array, sight: Sight) -> bool:
        """Fuse the points, or return False if they contradict the map."""
        trunk_pose, eye_world, _ = sight
        robot, heading = complex(*trunk_pose[:2, 3]), cmath.exp(1j * yaw_of(trunk_pose))
        grids, (row, column) = self._follow(robot), self.state.corner
        frame = Frame((row - RIM, column - RIM), self._cell_m, _CELLS)
        heights, tops, weights, expected = grids.reshape(4, -1)
        places = points_world[:, 0] + 1j * points_world[:, 1]
        arms = (places - robot) / self._cell_m
        inside = np.maximum(np.abs(arms.real), np.abs(arms.imag)) < _CELLS / 2 - 2
        cells, z = frame.indices(places[inside]), points_world[inside, 2].astype(np.float32)

        known = self._is_level(grids).take(cells)
        if np.count_nonzero(known) >= _LEAST_OVERLAP:
            misfits = (z - heights[cells])[known]
            if np.count_nonzero(np.abs(misfits) < self._alike_m) < _LEAST_ALIKE * len(misfits):
                return False
            low, middle, high = np.percentile(misfits, (25, 50, 75))
            if high - low < self._alike_m / 2:  # or else some of them are on risers
                grids[:2] += middle  # the estimate's height has drifted
        self._forget_what_has_left(grids, frame, eye_world, points_world)
        counts = np.bincount(cells, minlength=_CELLS**2)
        hit = np.flatnonzero(counts)
        old, new = weights[hit], counts[hit]
        heights[hit] = (old * heights[hit] + np.bincount(cells, z)[hit]) / (old + new)
        weights[hit] = np.minimum(old + new, _MOST_POINTS)
        tops[hit] = heights[hit]
        np.maximum.at(tops, cells, z)
        due = self._expect(points_world, sight, heading) * self._is_in_sight(arms[inside], z, sight)
        expected += due.repeat(PATCH, axis=0).repeat(PATCH, axis=1).ravel()
        return True

    def _is_in_sight(self, arms: Grid, z: Grid, sight: Sight) -> Grid:
        """The patches that are not behind anything as high as the sensor.

        Far off, rays graze the ground, so it must not rise on the way there at all.
        """
        pose, sectors, ranges = sight.trunk_pose, _sector_of(arms), np.abs(arms)

        def is_before(height_m: float) -> Grid:
            nearest = np.full(_SECTORS, np.inf)
            np.minimum.at(nearest, sectors[z > height_m], ranges[z > height_m])
            nearest = np.minimum(nearest, np.minimum(np.roll(nearest, 1), np.roll(nearest, -1)))
            return np.asarray(self._ranges < nearest[self._sectors] - PATCH)

        rises_m = -(self._patches * complex(pose[0, 2], -pose[1, 2])).real * self._cell_m
        is_level = is_before(pose[2, 3] + sight.ground_z_trunk + 2 * self._alike_m)
        is_near = self._ranges < _FAR_CELLS
        in_view = is_before(sight.eye_world[2] - 2 * self._alike_m)
        return np.asarray(in_view & (is_near | is_level & (rises_m < self._alike_m)))

    def _forget_what_has_left(self, grids: Grid, frame: Frame, eye: Array, points: Array) -> None:
        """Rays that pass well under a cell's top show that what stood there has gone.

        So has the rest of it, which a sensor that is close to it cannot see.
        """
        _, tops, weights, _ = grids
        rays = points[:: len(points) // _RAYS + 1] - eye
        lengths = np.hypot(rays[:, :1], rays[:, 1:2]) / self._cell_m + 1e-9
        steps = np.arange(1, _RAY_CELLS)
        parts, ways = steps / lengths, rays[:, :1] + 1j * rays[:, 1:2]
        cells, z = frame.indices(complex(*eye[:2]) + parts * ways), eye[2] + parts * rays[:, 2:]
        crosses = (steps < lengths - _RAY_END_CELLS) & (weights.take(cells) > 0)
        crosses &= tops.take(cells) > z + self._alike_m
        if np.count_nonzero(crosses.any(axis=1)) >= _LEAST_CROSSINGS:
            gone = np.zeros(tops.shape, bool)
            gone.put(cells[crosses], True)
            floor_z = np.median(points[:, 2]) + 2 * self._alike_m
            stands = around(np.logical_or, (tops > floor_z) & (weights > 0), 2)
            gone = ndimage.binary_dilation(gone & stands, np.ones((3, 3)), _GONE_CELLS, stands)
            grids[2:] *= ~gone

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
            state.grids = np.zeros((4, _CELLS, _CELLS), np.float32)
        elif state.corner != was:
            rows, columns = (now - then for now, then in zip(state.corner, was, strict=True))
            state.grids = np.array([moved(grid, rows, columns, 0) for grid in state.grids])
        return state.grids

    def _expect(self, points_world: Array, sight: Sight, heading: complex) -> Grid:
        """How many points a cloud would have in each cell of a patch, on open ground."""
        state, axes = self.state, sight.trunk_pose[:3, :3]
        eye = (sight.eye_world - sight.trunk_pose[:3, 3]) @ axes
        rays = (points_world - sight.eye_world) @ axes
        rays = rays[rays[:, 2] < 0]
        hits = eye[:2] + rays[:, :2] * ((sight.ground_z_trunk - eye[2]) / rays[:, 2:])
        counts = np.bincount(_patch_of(hits @ [1, 1j] / self._cell_m), minlength=_PATCHES**2)
        density = np.minimum(counts / PATCH**2, 1).reshape(_PATCHES, _PATCHES)
        state.clouds = min(state.clouds + 1, _VIEW_CLOUDS)
        state.density += (density - state.density) / state.clouds
        # A lidar's rings sweep the ground between them. A patch at the border is covered in part.
        fade = _VIEW_FADE if state.clouds == _VIEW_CLOUDS else 0
        covered = around(np.minimum, around(np.maximum, state.density, 2), 3)
        state.view = np.maximum(fade * state.view, covered)
        return np.asarray(state.view.ravel()[_patch_of(self._patches / heading)])


def _sector_of(arms: Grid) -> Grid:
    return np.asarray(
        (np.angle(arms) * (_SECTORS / math.tau) + _SECTORS).astype(np.intp) % _SECTORS
    )


def _patch_of(arms: Grid) -> Grid:
    x, y = (
        ((part + _CELLS / 2) / PATCH).clip(0, _PATCHES - 1).astype(np.intp)
        for part in (arms.real, arms.imag)
    )
    return np.asarray(x * _PATCHES + y)
