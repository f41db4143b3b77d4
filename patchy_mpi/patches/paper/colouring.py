"""Steps 2 and 3.1 as the paper has them: one colour per equal part of the target, on the fine grid."""

import numpy as np

from patchy_mpi.arrays import Ints
from patchy_mpi.iteration.subproblem import Iteration, Subproblem
from patchy_mpi.patches.chain import Chain, grown, nearest_known
from patchy_mpi.patches.colouring import bisect, positions
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.layout import FREE
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.graphs import carry_downstream
from patchy_mpi.tiles.level import Level
from patchy_mpi.tiles.tiles import Tiles


def interpolated_level(coarse: Level, model: Model, fine: Grid) -> Level:
    """The coarse values on the fine grid, with the feedback that they give there."""
    tiles = Tiles.whole(fine, coarse.scheme)
    part = Subproblem(tiles, model, Iteration(sweep_limit=1), None, keep_policy=True)
    part.block_stuck_nodes()
    free = tiles.select(FREE, FREE)
    tiles.put(free, *coarse.interpolate(tiles.grid, tiles.index(free)))
    part.relaxer.measure()
    return Level.of(tiles).dense()


def paper_colouring(level: Level, chain: Chain, count: int) -> Ints:
    """The patch of each node: the colour of which it gets at least half."""
    grid = level.grid
    moving = chain.moving
    shore = np.flatnonzero(~moving & np.isfinite(level.values) & grown(moving, grid))
    places = np.stack([np.broadcast_to(column, grid.shape).flat[shore] for column in positions(grid)], axis=1)
    parts = bisect(places, np.ones(len(shore), np.int64), np.ones(len(shore), bool), count)
    owners, strongest = np.zeros(grid.size, np.int64), np.zeros(grid.size)
    for colour in range(count):
        share = np.zeros((grid.size, 1), np.float32)
        share[shore[parts == colour]] = 1
        carry_downstream(chain.upstream, chain.weights, chain.order, share, moving)
        # A share of 1/2 is always the largest. Taking the largest elsewhere too is the relaxed threshold.
        owners[share[:, 0] > strongest] = colour
        strongest = np.maximum(strongest, share[:, 0])
    return owners[np.maximum(nearest_known(strongest > 0, grid, max(grid.shape)), 0)]
