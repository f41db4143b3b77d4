"""Points on the target, found from the target and the grid alone, so that all patches find the same ones."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.problem.domain import Grid, confine, wrap
from patchy_mpi.problem.regions import Region, level, level_range, slack
from patchy_mpi.tiles.geometry import HALF_CELL, covers, way_to
from patchy_mpi.tiles.tiles import CHUNK_NODES

SMALL_RADIUS = 4
"""In cells. Interpolation blurs a path over a few cells, so it partly misses a target narrower than this."""
LATTICE_NODES = 1 << 12
"""Newton's method finds a distance's zeros from afar, so a few starts are enough."""
DENSE_LATTICE_NODES = 1 << 21
"""A level that is no distance may show only at the nodes inside. This many take a tenth of a second."""
MOST_SAMPLES = 1 << 10
"""Of the points found, one per few cells. Testing each for smallness takes up to 500 evaluations."""
NEWTON_STEPS = 24
"""Enough to reach a double zero, such as that of x² + y², to which each step only halves the way."""
EDGE_TOLERANCE = 1e-3
"""In cells: a point that Newton's method leaves so far outside the domain counts as on its edge."""


def nearest_nodes(grid: Grid, points: Floats) -> Ints:
    """The node (n, dim) nearest to each point. Halfway it is the upper, whatever the round-off."""
    index = np.floor((points - grid.domain.lo) / grid.spacing + HALF_CELL).astype(np.int64)
    return folded(grid, index)


def folded(grid: Grid, index: Ints) -> Ints:
    return np.stack([grid.fold(index[..., axis], axis) for axis in range(grid.dim)], axis=-1)


def node_numbers(grid: Grid, index: Ints) -> Ints:
    return np.ravel_multi_index(tuple(np.moveaxis(index, -1, 0)), grid.shape)


def numbered_nodes(grid: Grid, numbers: Ints) -> Ints:
    return np.stack(np.unravel_index(numbers, grid.shape), axis=-1)


def in_domain(grid: Grid, points: Floats) -> Bools:
    beyond = np.abs(confine(grid.domain, points) - wrap(grid.domain, points))
    return (beyond / grid.spacing).max(axis=1) <= EDGE_TOLERANCE


def sample_target(target: Region, grid: Grid, dense: bool) -> Floats:
    """Some points on each piece of the target. If `dense`, also of specks that no distance points to."""
    domain = grid.domain
    found = [_project(target, grid, _lattice(grid, LATTICE_NODES))[0]]
    if dense and np.isinf(level_range(target, domain, np.array([domain.lo]), grid.spacing)[0]).all():
        axes = _lattice_axes(grid, DENSE_LATTICE_NODES)
        shape = tuple(map(len, axes))
        for start in range(0, math.prod(shape), CHUNK_NODES):
            index = np.unravel_index(np.arange(start, min(start + CHUNK_NODES, math.prod(shape))), shape)
            points = np.array([axis[i] for axis, i in zip(axes, index, strict=True)]).T
            found.append(_one_per_block(grid, points[level(target, domain, points) <= slack(domain)]))
    samples = _one_per_block(grid, np.concatenate(found))
    return samples[:: len(samples) // MOST_SAMPLES + 1]


def is_small(target: Region, grid: Grid, points: Floats) -> Bools:
    """Whether the target is narrow in two directions at its `points`, so that a path can pass beside it.

    That is so if a square around it, in the plane of two axes, touches it nowhere. A wall of no thickness is
    not small, since it crosses every such square.
    """
    domain, small = grid.domain, np.zeros(len(points), bool)
    centres = grid.points(nearest_nodes(grid, _middles(target, grid, points)))
    radii = SMALL_RADIUS, SMALL_RADIUS // 2  # another piece of the target may touch the larger square
    for radius, axes in itertools.product(radii, itertools.combinations(range(grid.dim), 2)):
        side = range(-radius, radius + 1)
        square = np.array([(i, j) for i in side for j in side if radius in (abs(i), abs(j))])
        offsets = square @ np.diag(grid.spacing)[list(axes)]
        rows = np.flatnonzero(~small)
        rows = rows[(level(target, domain, centres[rows, None] + offsets) > slack(domain)).all(axis=1)]
        if len(rows):
            touched = covers(target, grid, (centres[rows, None] + offsets).reshape(-1, grid.dim))
            small[rows] = ~touched.reshape(len(rows), -1).any(axis=1)
    return small


def spread_over(
    target: Region, grid: Grid, points: Floats, most: int, keep: Callable[[Floats], Bools] | None = None
) -> Floats:
    """The target's points nearest to the nodes within a cell of it, on the pieces that hold `points`.

    The search goes from node to node, through those whose point `keep` accepts, until it has `most`.
    """
    steps = np.concatenate([np.eye(grid.dim, dtype=np.int64), -np.eye(grid.dim, dtype=np.int64)])
    seen = front = np.unique(node_numbers(grid, nearest_nodes(grid, points)))
    found, count = [points], 0
    while len(front) and count < most:
        index = numbered_nodes(grid, front)
        reached, rows, cells = _project(target, grid, grid.points(index))
        close = cells < 1 + EDGE_TOLERANCE
        if keep is not None:
            close[close] = keep(reached[close])
        found.append(reached[close])
        count += len(found[-1])
        front = np.setdiff1d(node_numbers(grid, folded(grid, index[rows[close], None] + steps)), seen)
        seen = np.concatenate([seen, front])
    points = np.concatenate(found)
    position = np.round((points - grid.domain.lo) / grid.spacing / EDGE_TOLERANCE)
    return points[np.unique(position, axis=0, return_index=True)[1]]


def _lattice_axes(grid: Grid, count: int) -> list[Floats]:
    """Every so many nodes along each axis, about `count` in all."""
    stride = 1
    while math.prod(-(-n // stride) for n in grid.shape) > count:
        stride += 1 + stride // 8
    return [axis[(len(axis) - 1) % stride // 2 :: stride] for axis in grid.axes]


def _lattice(grid: Grid, count: int) -> Floats:
    return np.array(np.meshgrid(*_lattice_axes(grid, count), indexing="ij")).reshape(grid.dim, -1).T


def _project(target: Region, grid: Grid, points: Floats) -> tuple[Floats, Ints, Floats]:
    """The target's points that Newton's method finds, their rows in `points`, and the cells travelled."""
    domain, reached = grid.domain, points.copy()
    rows, heights = np.arange(len(points)), level(target, domain, points)
    for _ in range(NEWTON_STEPS):
        rows = rows[heights[rows] > slack(domain) / 8]
        if not len(rows):
            break
        reached[rows] += way_to(target, grid, reached[rows])
        before, heights[rows] = heights[rows], level(target, domain, reached[rows])
        rows = rows[heights[rows] < before]
    rows = np.flatnonzero((heights <= slack(domain)) & in_domain(grid, reached))
    return confine(domain, reached[rows]), rows, np.abs((reached - points)[rows] / grid.spacing).max(axis=1)


def _one_per_block(grid: Grid, points: Floats) -> Floats:
    """The one nearest to the block's middle. Which comes first would depend on the order of the axes."""
    blocks = nearest_nodes(grid, points) // SMALL_RADIUS
    offsets = (points - grid.domain.lo) / grid.spacing - (blocks + 0.5) * SMALL_RADIUS + 0.5
    order = np.argsort(np.einsum("ij,ij->i", offsets, offsets), kind="stable")
    return points[order[np.unique(node_numbers(grid, blocks)[order], return_index=True)[1]]]


def _middles(target: Region, grid: Grid, points: Floats) -> Floats:
    """The points moved to the middle of the target's chord along each axis in turn, by at most a radius."""
    reach = np.arange(1, 4 * SMALL_RADIUS + 1) / 2
    for step in [*np.diag(grid.spacing)] * 2:  # twice, since a chord that only touches the surface is empty
        probes = points[:, None, None] + np.multiply.outer(np.array([reach, -reach]), step)
        inside = level(target, grid.domain, probes) <= slack(grid.domain)
        ahead, behind = np.logical_and.accumulate(inside, axis=2).sum(axis=2).T / 2
        points = points + np.outer(ahead - behind, step) / 2
    return points
