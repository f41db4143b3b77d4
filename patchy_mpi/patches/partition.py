"""The patches of an exchange, which have no overlap: along the flow, or boxes."""

import math

import numpy as np

from patchy_mpi.arrays import Bools, Ints
from patchy_mpi.patches.boxes import box_partition
from patchy_mpi.patches.chain import Chain
from patchy_mpi.patches.colouring import balanced_colouring
from patchy_mpi.problem.domain import Grid
from patchy_mpi.tiles.cuts import Cuts
from patchy_mpi.tiles.level import Level
from patchy_mpi.tiles.tiles import TILE_EDGE

BLOCKS_PER_PATCH = 64
"""Borders follow those of tiles, unless a patch would have fewer than this many to be balanced with."""
FRONT_BONUS = {True: 2.0, False: 1.0}
"""How many times the crossings of boxes are worth it for flow patches, by whether the state can move every
way. Only then is the front thin, so that most boxes would be idle at any time."""
IDLE_WORK = 0.3
"""The work at a node that the coarse grid does not reach, against 1 at one that it does."""


def exchange_partition(level: Level, on_target: Bools, fine: Grid, count: int) -> tuple[Cuts, Ints]:
    """Flow patches each hold a piece of the front at all times. But where paths spread, they leave any patch,
    and those shaped by the flow most often. So the kind is taken whose borders fewer steps cross.
    """
    chain = Chain.of(level)
    work = np.where(chain.moving & np.isfinite(level.values), 1, IDLE_WORK)
    flow = _flow_partition(level, chain, on_target, fine, count)
    boxes = box_partition(fine, level.grid, work, count)
    along_flow, between_boxes = (_crossings(*partition, level.grid, chain) for partition in (flow, boxes))
    return flow if along_flow <= FRONT_BONUS[level.scheme.rule.moves_every_way] * between_boxes else boxes


def _flow_partition(
    level: Level, chain: Chain, on_target: Bools, fine: Grid, count: int
) -> tuple[Cuts, Ints]:
    block = TILE_EDGE[fine.dim]
    while block > 1 and math.prod(-(-n // block) for n in fine.shape) < BLOCKS_PER_PATCH * count:
        block //= 2
    firsts, rows, widths = [], [], []
    for axis, n in enumerate(fine.shape):
        starts = np.arange(0, n, block)
        sizes = np.minimum(n - starts, block)
        nearest = level.grid.nearest_along(fine, starts + sizes // 2, axis)
        is_new = np.diff(nearest, prepend=-1) != 0
        firsts.append(starts[is_new])
        rows.append(nearest[is_new])
        widths.append(np.bincount(nearest, sizes, level.grid.shape[axis]).astype(np.int64))
    owners = balanced_colouring(level, chain, on_target, widths, count)
    return Cuts.of(fine, firsts), owners.reshape(level.grid.shape)[np.ix_(*rows)]


def _crossings(cuts: Cuts, owners: Ints, coarse: Grid, chain: Chain) -> float:
    """How many of the coarse steps end in another patch."""
    rows = (cuts.nearest_along(coarse, np.arange(n), axis) for axis, n in enumerate(coarse.shape))
    owner = owners[np.ix_(*rows)].ravel()
    crosses = (chain.upstream >= 0) & (owner.take(chain.upstream) != owner[:, None])
    return float(chain.weights.sum(where=crosses))
