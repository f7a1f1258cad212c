"""Whether the way ahead can be walked."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from msddp_mpc.quadruped.terrain.cost_map import FootholdCostMap
from msddp_mpc.quadruped.terrain.grid import CELLS

_LANES = np.array([-1.15, 0.0, 1.15])  # of the feet's half width
_BORDER_CELLS = 4  # that a gap seems wider by, with its two edges
_BLIND_CELLS = 21  # from the trunk; so near, unseen ground is taken to go on as under the feet
_NOISY_TOP = 1.25  # a wall's points average to half its height, but their highest is noisy
_RISER_CELLS, _FEET_CELLS, _UNSEEN_SLOPE = 7, 8, 0.6
_GAP = "a drop, or a gap wider than mpc.widest_gap_m"
_NO_ECHO = "a drop, a gap, or a shiny floor (then set mpc.missing_points_are_holes to false)"
_LEAST_VOID_CELLS = 3  # before ground that was never in view, for that to count as missing too


class Traversability(NamedTuple):
    """Metres from the trunk to the first edge and to the first obstacle, and what that is."""

    uneven_m: float = math.inf
    blocked_m: float = math.inf
    obstacle: str = ""
    seen_m: float = math.inf  # to the end of the ground that is known


def traversability(
    cost_map: FootholdCostMap,
    start: complex,
    direction: complex,
    half_width_m: float,
    behind_m: float,
    ground_z: float,
    slope: float,
    highest_step_m: float,
    widest_gap_m: float,
) -> Traversability:
    """Search straight lanes under the feet and between them. `direction` has length 1.

    An edge counts from `behind_m` on, since the hind feet have yet to pass it. `ground_z` and
    `slope` are those of the ground under the feet.
    """
    cell_m = cost_map.frame.cell_m
    behind = round(behind_m / cell_m)
    steps = np.add.outer(1j * half_width_m * _LANES, cell_m * np.arange(-behind, CELLS // 2))
    cells = cost_map.frame.indices(start + direction * steps)
    edges = np.flatnonzero((cost_map.edges.take(cells) >= 1).any(axis=0)) - behind
    grids = (cost_map.heights, cost_map.tops, cost_map.edges, cost_map.is_void)
    longest = widest_gap_m / cell_m + _BORDER_CELLS
    blocked, obstacle = min(
        _walk(zip(*lane, strict=True), ground_z, slope, cell_m, highest_step_m, longest)
        for lane in zip(*(grid.take(cells[:, behind:]).tolist() for grid in grids), strict=True)
    )
    is_ground = ~np.isnan(cost_map.heights.take(cells)) & ~cost_map.is_void.take(cells)
    seen = np.flatnonzero(is_ground[:, behind:].any(axis=0)).max(initial=0)
    uneven_m = edges.item(0) * cell_m if len(edges) else math.inf
    return Traversability(uneven_m, blocked * cell_m, obstacle, float(seen) * cell_m)


def _walk(
    lane: Iterable[tuple[float, float, float, bool]],
    level: float,
    slope: float,
    cell_m: float,
    highest_m: float,
    longest: float,
) -> tuple[float, str]:
    """The cell at which the lane is blocked, and by what. `level` is the last good ground's."""
    unfit = voids = 0
    obstacle, unseen_m, lows = "", 0.0, deque([level], _RISER_CELLS)
    for index, (height, top, edge, is_void) in enumerate(lane):
        if math.isnan(height):
            if voids >= _LEAST_VOID_CELLS:
                return index - unfit, obstacle
            unfit = voids = 0
            level = level + slope * cell_m if index < _BLIND_CELLS else math.nan
            unseen_m += _UNSEEN_SLOPE * cell_m * (index > _FEET_CELLS)  # it may hide stairs
            lows = deque([level + unseen_m], _RISER_CELLS)
            continue
        foot = max(level, min(lows))  # of a riser; a narrow tread may be all edge
        if height - foot > highest_m or top - foot > _NOISY_TOP * highest_m:
            return index, "a wall, or a step higher than mpc.highest_step_m"
        lows.append(height)
        if edge >= 1 or level - height > highest_m:
            unfit, voids = unfit + 1, voids + is_void
            if level - height > highest_m and not is_void:
                obstacle = "a drop deeper than mpc.highest_step_m"
            elif is_void and height - level > highest_m / 3:
                obstacle = "a wall, or a step with no ground in sight on top"
            elif obstacle in ("", _GAP):
                obstacle = _NO_ECHO if voids > _BORDER_CELLS else _GAP
            if unfit > longest:
                return index - unfit, obstacle
        else:
            level, unfit, voids, obstacle, unseen_m = height, 0, 0, "", 0.0
    return math.inf, ""
