"""The estimated error at any point, from the map in a result file."""

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.problem.domain import Domain, Grid, widths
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
