import numpy as np
import pytest
from scipy import ndimage

from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.terrain import cloud, grid
from msddp_mpc.quadruped.terrain.cost_map import FootholdCostMap
from msddp_mpc.quadruped.terrain.height_map import HeightMap, Sight
from msddp_mpc.quadruped.terrain.traversability import traversability

INSIDE = np.s_[3:-3, 3:-3]


def sight(x=0.0):
    pose = np.eye(4)
    pose[:3, 3] = x, 0, 0.3
    return Sight(pose, np.array([x, 0, 0.6]), -0.3)


def height_at(heights, x):
    frame, grids = heights.middle()
    return grids[0][frame.cell(complex(x))]


@pytest.mark.parametrize("seed", range(3))
def test_the_filters_are_scipys(seed):
    cells = np.random.default_rng(seed).normal(size=(grid.CELLS, grid.CELLS))
    both_ways = ndimage.median_filter(ndimage.median_filter(cells, (3, 1)), (1, 3))
    for ours, theirs in (
        (grid.around(np.maximum, cells, 2), ndimage.maximum_filter(cells, 5)),
        (grid.around(np.add, cells), 9 * ndimage.uniform_filter(cells, 3)),
        (grid.median(cells), both_ways),
    ):
        assert np.allclose(ours[INSIDE], theirs[INSIDE])
    assert np.array_equal(grid.moved(cells, 2, -5, 0), ndimage.shift(cells, (-2, 5), order=0))


@pytest.mark.parametrize("width", [64, 640, 1280])
def test_a_large_image_is_sampled_in_every_column(width):
    picked = cloud.pick(width * 480)
    assert (np.diff(picked) >= 0).all() and picked[-1] < width * 480
    assert len(np.unique(picked % width)) == width


def test_old_cells_follow_an_estimate_whose_height_drifts(cheetah):
    heights, random = HeightMap(Scale.of(cheetah)), np.random.default_rng(0)
    for x in np.arange(0, 1, 0.05):
        points = random.uniform([x + 0.3, -0.5, 0], [x + 1.2, 0.5, 0], (3000, 3))
        points[:, 2] = 0.15 * (points[:, 0] > 1) + 0.2 * x + random.normal(0, 0.005, 3000)
        assert heights.add(points, sight(x))
    behind, ahead = (height_at(heights, at) for at in (0.45, 1.8))
    assert ahead - behind == pytest.approx(0.15, abs=0.015)
    assert ahead == pytest.approx(0.15 + 0.2 * x, abs=0.015)


def test_a_view_of_risers_alone_neither_contradicts_the_map_nor_moves_it(cheetah):
    heights, random = HeightMap(Scale.of(cheetah)), np.random.default_rng(0)
    floor = random.uniform([0.3, -0.5, 0], [0.95, 0.5, 0], (3000, 3))
    for _ in range(20):
        riser = random.uniform([1.0, -0.5, 0], [1.07, 0.5, 0.2], (300, 3))
        assert heights.add(np.vstack([floor, riser]), sight())
        floor = floor[:0]
    assert height_at(heights, 0.6) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("slope", "z", "is_blocked"), [(0.0, 0.45, True), (0.5, 0.45, False), (0.0, 0.3, False)]
)
def test_unseen_ground_goes_on_at_the_slope_that_is_felt_or_hides_a_stair(
    cheetah, slope, z, is_blocked
):
    scale, random = Scale.of(cheetah), np.random.default_rng(0)
    heights = HeightMap(scale)
    heights.add(random.uniform([0.55, -0.5, z], [1.5, 0.5, z], (4000, 3)), sight())
    survey = FootholdCostMap(scale, *heights.middle(), 1 + 0j, {-1.0})
    way = traversability(survey, 0j, 1 + 0j, 0.12, 0.3, 0.0, slope, 0.2, 0.2)
    assert (way.blocked_m < 1) == is_blocked


def test_a_foot_does_not_reach_both_far_ahead_and_down(cheetah):
    scale, random = Scale.of(cheetah), np.random.default_rng(0)
    heights = HeightMap(scale)
    points = random.uniform([0.4, -0.4, 0], [1.5, 0.4, 0], (4000, 3))
    points[:, 2] = -0.15 * (points[:, 0] > 1)
    assert heights.add(points, sight())
    costs = FootholdCostMap(scale, *heights.middle(), 1 + 0j, {-1.0})
    wanted = 1.065 + 0j  # so near the riser that the shin would touch it
    assert costs.foothold(wanted, -1.0, level=-0.15).real > 1.1
    assert costs.foothold(wanted, -1.0, level=0.0).real < 1
