"""The estimated error at any point, from the map in a result file."""

from collections.abc import Callable

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.problem.domain import Domain, Grid, widths
from patchy_mpi.tiles.interpolation import in_cells
from patchy_mpi.tiles.tiles import CHUNK_NODES


def local_errors(domain: Domain, by_cell: Floats | None, points: Floats, values: Floats) -> Floats:
    """Interpolated between the centres of the cells that have one; NaN where none has, or `values` is inf."""
    errors, step = np.full(len(points), np.nan), CHUNK_NODES >> domain.dim
    if by_cell is None:
        return errors
    for start in range(0, len(points), step):
        part = slice(start, start + step)
        position = (points[part] - domain.lo) / widths(domain) * by_cell.shape - 0.5
        cells, weights = Grid(domain, by_cell.shape).corners(position)
        corners = by_cell[tuple(np.moveaxis(cells, -1, 0))]
        total = (weights * ~np.isnan(corners)).sum(axis=0)
        is_known = (total > 0) & np.isfinite(values[part])
        np.divide(np.nansum(weights * corners, axis=0), total, out=errors[part], where=is_known)
    return errors


def errors_between_times(grid: Grid, points: Floats, value: Callable[[Floats], Floats]) -> Floats:
    """What a value adds to its error by being linear between two stored times; NaN if they cannot tell."""
    errors, clock = np.zeros(len(points)), grid.domain.time
    if clock is None:
        return errors
    position = in_cells(grid, points)[:, clock]
    rows = np.flatnonzero(position % 1)
    earlier, share = np.divmod(position[rows], 1)
    around = np.full((4, len(rows)), np.nan)
    for step, values in enumerate(around, -1):
        number, there = earlier.astype(np.int64) + step, points[rows]
        exists = (grid.fold(number, clock) == number) | (clock in grid.domain.periodic)
        there[:, clock] = grid.axes[clock][grid.fold(number, clock)]
        values[exists] = value(there[exists])
    around[np.isinf(around)] = np.nan
    # A kink between the two times shows in both second differences, and does as much harm as their sum.
    bends = np.abs(np.diff(around, 2, axis=0))
    errors[rows] = share * (1 - share) * np.fmax(*bends)
    return errors
