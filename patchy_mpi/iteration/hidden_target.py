"""Seeds for parts of the target that lie in free space, but whose nearest nodes are blocked."""

import itertools

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.iteration.sight import Sight, once_per_model
from patchy_mpi.iteration.straight_ways import segment_costs
from patchy_mpi.iteration.target_points import (
    EDGE_TOLERANCE,
    folded,
    in_domain,
    is_small,
    sample_target,
    spread_over,
)
from patchy_mpi.tiles.geometry import covers

FURTHEST = 4
"""In cells: how deep in a wedge or a crack the target is still found."""
MOST_RAYS = 1 << 11
"""Many hidden points look less far, down to their own cells, to keep to this: about a tenth of a second."""
MOST_POINTS = 1 << 15


@once_per_model
def hidden_seeds(sight: Sight) -> tuple[Ints, Floats]:
    """The free nodes (n, dim) that see such a part, and the cost of going straight there."""
    grid, target = sight.grid, sight.model.problem.target
    assert target is not None
    points = sample_target(target, grid, dense=False)
    points = points[_is_hidden(sight, points)]
    if not len(points):
        return np.zeros((0, grid.dim), np.int64), np.zeros(0)
    points = spread_over(target, grid, points, MOST_POINTS, lambda found: _is_hidden(sight, found))
    reach = int(np.clip((MOST_RAYS / len(points)) ** (1 / grid.dim) / 2, 1, FURTHEST))
    block = np.array(list(itertools.product(range(1 - reach, reach + 1), repeat=grid.dim)))
    nodes, costs = [], []
    for ends in np.array_split(points, min(len(points), -(-len(points) * len(block) // MOST_RAYS))):
        index = np.floor((ends - grid.domain.lo) / grid.spacing).astype(np.int64)[:, None] + block
        index, ends = index.reshape(-1, grid.dim), np.repeat(ends, len(block), axis=0)
        starts, index = grid.domain.lo + index * grid.spacing, folded(grid, index)
        rows = np.flatnonzero(in_domain(grid, starts) & ~sight.is_blocked(grid.points(index)))
        rows = rows[sight.passes_walls(starts[rows], ends[rows])]
        nodes.append(index[rows])
        costs.append(segment_costs(sight, starts[rows], ends[rows], pieces=2 * reach))
    return np.concatenate(nodes), np.concatenate(costs)


def _is_hidden(sight: Sight, points: Floats) -> Bools:
    """Which of the target's `points` are free, in a cell with a blocked corner, and not shown by another.

    One corner does not show a small piece well enough: the way on from it may be blocked.
    """
    grid, target = sight.grid, sight.model.problem.target
    assert target is not None
    nodes, weights = grid.corners((points - grid.domain.lo) / grid.spacing)
    corners = grid.points(nodes)
    blocked = sight.is_blocked(corners.reshape(-1, grid.dim)).reshape(weights.shape)
    hidden = (weights * blocked).sum(axis=0) > EDGE_TOLERANCE
    if hidden.any():
        hidden &= ~sight.in_wall(points) & ~sight.is_stuck(points, sight.model.fields_at(points))
    if len(rows := np.flatnonzero(hidden)):
        covered = covers(target, grid, corners[:, rows].reshape(-1, grid.dim)).reshape(-1, len(rows))
        rows = rows[(covered & ~blocked[:, rows]).any(axis=0)]
        hidden[rows] = sight.scheme.rule.is_refined and is_small(target, grid, points[rows])
    return hidden
