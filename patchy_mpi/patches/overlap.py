"""Which nodes a patch computes beyond its own."""

import numpy as np

from patchy_mpi.arrays import Bools, Bytes, Ints, Singles
from patchy_mpi.patches.chain import Chain, grown
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.plan import Plan, Shape
from patchy_mpi.scheme.layout import COMPUTED, OWNED
from patchy_mpi.tiles.graphs import visits

LEAST_VISITS = 1.6
"""A coarse node is computed if, in all, more than this many of the patch's paths pass through it."""


def patch_marks(whole: Decomposition, owned: Ints, plan: Plan, shape: Shape) -> tuple[Bytes, int]:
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
    is_passed = much_visited(chain, mine, grown(mine, whole.level.grid), whole.error_indicator)
    marks.ravel()[is_passed] |= COMPUTED
    return marks, one_cell(shape, marks.shape)


def much_visited(chain: Chain, mine: Bools, beside: Bools, error_indicator: Singles) -> Bools:
    """The nodes that enough paths from `mine` pass through; fewer are enough where the values are poor."""
    # A cell on a ridge has fine nodes that leave the other way, so follow those paths too.
    starts = mine | (chain.forks & beside)
    visited = visits(chain.upstream, chain.weights, chain.order, starts, LEAST_VISITS / 100)
    return visited * error_indicator**2 > LEAST_VISITS


def one_cell(fine: Shape, coarser: Shape) -> int:
    """The fine nodes that span a cell of the coarser grid."""
    return max(2, round(max(np.divide(fine, coarser))))
