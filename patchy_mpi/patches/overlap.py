"""Which nodes a patch computes beyond its own."""

import numpy as np

from patchy_mpi.arrays import Bytes, Ints
from patchy_mpi.patches.chain import grown
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.plan import Plan
from patchy_mpi.scheme.layout import COMPUTED, OWNED
from patchy_mpi.tiles.graphs import visits

LEAST_VISITS = 1.6
"""A coarse node is computed if, in all, more than this many of the patch's paths pass through it."""


def patch_marks(whole: Decomposition, owned: Ints, plan: Plan, shape: tuple[int, ...]) -> tuple[Bytes, int]:
    """The OWNED and COMPUTED entries of `whole.owners`, and how many more nodes to compute around them."""
    marks = np.zeros(whole.owners.shape, np.uint8)
    marks.flat[owned] = OWNED | COMPUTED
    if plan.exchanges:
        return marks, 0
    if (
        plan.overlap is not None
        or whole.chain is None
        or whole.level is None
        or whole.error_indicator is None
    ):
        return marks, plan.overlap or 0
    chain, mine = whole.chain, marks.ravel() > 0
    # A coarse cell on a ridge has fine nodes that leave the other way, so follow those paths too.
    starts = mine | (chain.forks & grown(mine, whole.level.grid))
    visited = visits(chain.upstream, chain.weights, chain.order, starts, LEAST_VISITS / 100)
    marks.ravel()[visited * whole.error_indicator**2 > LEAST_VISITS] |= COMPUTED
    return marks, max(2, round(max(np.divide(shape, marks.shape))))
