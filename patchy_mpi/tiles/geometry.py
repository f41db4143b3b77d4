"""Where a region lies among the nodes of a grid."""

from collections.abc import Iterator

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.problem.domain import Grid
from patchy_mpi.problem.regions import Region, level, level_range, slack
from patchy_mpi.scheme.layout import STORED
from patchy_mpi.tiles.tiles import Tiles

HALF_CELL = 0.5 + 1e-5


def slope(region: Region, grid: Grid, points: Floats, heights: Floats) -> Floats:
    """The level's gradient, by differences too short to straddle a thin region."""
    gradient = np.empty_like(points)
    for axis, spacing in enumerate(grid.spacing):
        step = np.minimum(0.01 * spacing, np.maximum(np.abs(heights), slack(grid.domain)) / 4)
        pair = np.ascontiguousarray(np.hstack([points.T, points.T]))
        ahead, behind = pair[axis].reshape(2, len(points))
        ahead += step
        behind -= step
        above, below = level(region, grid.domain, pair.T).reshape(2, len(points))
        gradient[:, axis] = (above - below) / np.maximum(ahead - behind, 1e-300)
    return gradient


def way_to(region: Region, grid: Grid, points: Floats, steps: int = 1) -> Floats:
    """The displacement from each point to the region's surface, by Newton's method."""
    way = np.zeros_like(points)
    left = np.arange(len(points))
    for _ in range(steps):
        heights = level(region, grid.domain, points[left] + way[left])
        apart = np.abs(heights) > slack(grid.domain) / 8
        left, heights = left[apart], heights[apart]
        gradient = slope(region, grid, points[left] + way[left], heights)
        squared = np.einsum("ij,ij->i", gradient, gradient)
        way[left] -= gradient * (heights / np.where(squared > 0, squared, np.inf))[:, None]
    return way


def stands_in(region: Region, grid: Grid, points: Floats) -> Bools:
    """Which nodes outside the region must stand for a part of it that slips between the nodes.

    That is a part within half a cell of the node, and thinner than a cell.
    """
    domain, spacing, tiny = grid.domain, grid.spacing, slack(grid.domain)
    way = way_to(region, grid, points, steps=4)
    cells = np.abs(way / spacing).max(axis=1)
    close = (cells <= HALF_CELL) & (cells > 0)
    # A slanted plane may be within half a cell along one axis, though its nearest point is not.
    axis = np.abs(way * spacing).argmax(axis=1)
    rows, along = np.arange(len(points)), np.zeros(points.shape)
    with np.errstate(all="ignore"):
        along[rows, axis] = np.nan_to_num(np.einsum("ij,ij->i", way, way) / way[rows, axis])
    slanted = np.flatnonzero(~close & (cells > 0) & (np.abs(along[rows, axis]) <= HALF_CELL * spacing[axis]))
    close[slanted] = np.abs(level(region, domain, points[slanted] + along[slanted])) <= 40 * tiny
    rows = np.flatnonzero(close)
    rows = rows[level(region, domain, points[rows] + way[rows]) <= tiny]
    start, way = points[rows], way[rows]
    thick = level(region, domain, start + way * np.maximum(1 / cells[rows], 2)[:, None]) <= tiny
    has_node = np.zeros(len(rows), bool)
    for corner in list(np.ndindex(*[2] * grid.dim))[:0:-1]:
        open_ = np.flatnonzero(thick & ~has_node)
        has_node[open_] = level(region, domain, start[open_] + np.sign(way[open_]) * spacing * corner) <= tiny
    result = np.zeros(len(points), bool)
    result[rows] = ~has_node
    return result


def covers(region: Region, grid: Grid, points: Floats) -> Bools:
    """Which of the nodes at `points` are in the region, or stand in for it."""
    inside = level(region, grid.domain, points) <= slack(grid.domain)
    inside[~inside] = stands_in(region, grid, points[~inside])
    return inside


def scan(region: Region, tiles: Tiles) -> Iterator[tuple[Ints, Ints]]:
    """In chunks, the stored places inside the region, and those outside it by about a cell or less."""
    grid, tiny = tiles.grid, slack(tiles.grid.domain)
    diagonal = float(np.linalg.norm(grid.spacing))
    centres = grid.domain.lo + (tiles.origin[1:] + (tiles.edge - 1) / 2) * grid.spacing
    low, high = level_range(region, grid.domain, centres, (tiles.edge - 1) / 2 * grid.spacing)
    for slots in tiles.chunks(1 + np.flatnonzero(high <= 0)):
        places = tiles.places(slots)
        yield places[tiles.state[places] & STORED > 0], places[:0]
    for slots in tiles.chunks(1 + np.flatnonzero((high > 0) & (low <= diagonal))):
        places = tiles.places(slots)
        heights = level(region, grid.domain, tiles.points(places)).reshape(len(slots), -1)
        reach = np.full(len(slots), diagonal)
        if np.isinf(low[slots - 1]).any():  # not a distance: go by how fast it changes here
            block = heights.reshape(-1, *[tiles.edge] * grid.dim)
            rises = [
                np.abs(np.diff(block, axis=1 + i)).reshape(len(slots), -1).max(1) for i in range(grid.dim)
            ]
            reach = np.maximum(reach, 1.25 * np.sum(rises, axis=0))
        stored = tiles.state[places] & STORED > 0
        inside = (heights <= tiny).ravel()
        yield places[stored & inside], places[stored & ~inside & (heights <= reach[:, None]).ravel()]
