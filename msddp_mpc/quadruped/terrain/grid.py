"""Square grids of cells along the world's axes, and the filters that work on them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Grid = NDArray[Any]

CELLS = 128  # each way, of the cost map
CELL_M = 0.025


def around(combine: Callable[..., Any], grid: Grid, times: int = 1) -> Grid:
    """A 3 x 3 filter by `np.maximum` or the like, repeated. SciPy's filters are slower."""
    for _ in range(times):
        for step in (math.prod(grid.shape[axis + 1 :]) for axis in range(grid.ndim)):
            flat = grid.ravel()  # the rows' ends meet, at a rim that nothing stands on
            result = flat.copy()
            combine(result[step:], flat[:-step], out=result[step:])
            combine(result[:-step], flat[step:], out=result[:-step])
            grid = result.reshape(grid.shape)
    return grid


def median(grid: Grid) -> Grid:
    """A separable 3 x 3 median filter, which keeps edges sharp."""
    for step in (len(grid), 1):
        flat, grid = grid.ravel(), grid.copy()
        a, b, c = flat[: -2 * step], flat[step:-step], flat[2 * step :]
        grid.ravel()[step:-step] = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    return grid


def moved(grid: Grid, rows: int, columns: int, outside: Any) -> Grid:
    """At each cell, the value that lies so many cells further on."""
    result, size = np.full_like(grid, outside), len(grid)
    if max(abs(rows), abs(columns)) < size:
        to, source = (
            tuple(slice(max(sign * n, 0), size + min(sign * n, 0)) for n in (rows, columns))
            for sign in (-1, 1)
        )
        result[to] = grid[source]
    return result


class Frame:
    """Where a grid lies. A place is a complex number, x + iy in the world."""

    def __init__(self, corner: tuple[int, int], cell_m: float, cells: int = CELLS) -> None:
        self.cell_m, self._corner, self._cells = cell_m, complex(*corner) * cell_m, cells

    def cell(self, place: complex, rim: int = 0) -> tuple[int, int] | None:
        """A place's row and column, or None if it is off the grid or within `rim` cells of that."""
        at = (place - self._corner) / self.cell_m
        is_on = rim <= at.real < self._cells - rim and rim <= at.imag < self._cells - rim
        return (math.floor(at.real), math.floor(at.imag)) if is_on else None

    def indices(self, places: NDArray[Any]) -> NDArray[np.intp]:
        """The places' indices in a flattened grid. One that is off it gets the nearest cell."""
        at = ((places - self._corner) / self.cell_m).view(float)
        at = np.minimum(np.maximum(at, 0), self._cells - 1).astype(np.intp)
        return at[..., ::2] * self._cells + at[..., 1::2]

    def centre(self, row: Any, column: Any) -> Any:
        return self._corner + self.cell_m * (row + 0.5 + 1j * (column + 0.5))
