import numpy as np
import pytest
from scipy import ndimage

from msddp_mpc.control.mpc.terrain import cloud, grid
from msddp_mpc.control.mpc.terrain.height_map import HeightMap
from msddp_mpc.control.scaling import Scale

INSIDE = np.s_[3:-3, 3:-3]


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
        assert heights.add(points, complex(x), 1 + 0j)
    behind, ahead = (heights.grids[0][heights.frame.cell(complex(at))] for at in (0.45, 1.8))
    assert ahead - behind == pytest.approx(0.15, abs=0.015)
    assert ahead == pytest.approx(0.15 + 0.2 * x, abs=0.015)
