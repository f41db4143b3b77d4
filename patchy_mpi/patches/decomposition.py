"""What rank 0 works out for the others, and how it reaches them."""

from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Ints, Singles
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches.chain import Chain
from patchy_mpi.patches.coarse import Coarse
from patchy_mpi.patches.colouring import balanced_colouring
from patchy_mpi.patches.partition import exchange_partition
from patchy_mpi.patches.plan import Plan
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.cuts import Cuts
from patchy_mpi.tiles.level import Level


@dataclass(frozen=True)
class Decomposition:
    scheme: Scheme
    owners: Ints
    """A fine node belongs to the patch of its nearest entry."""
    level: Level | None = None
    """The coarse solution. The classical decomposition has none."""
    chain: Chain | None = None
    boundaries: tuple[Level, ...] = ()
    error_indicator: Singles | None = None
    """How many times its mean error each value of `level` is off, and at least 1."""
    comparisons: tuple[Level, ...] = ()
    """Two solutions of the final order, on ever coarser grids; or none."""
    cuts: Cuts | None = None
    """Where the entries of `owners` end, if not halfway between the nodes of an even grid."""

    def owner_of(self, grid: Grid, index: Ints) -> Ints:
        nearest = (self.cuts or Grid(grid.domain, self.owners.shape)).nearest(grid, index)
        return self.owners[tuple(nearest.T)]


def colour(coarse: Coarse, model: Model, plan: Plan) -> Decomposition:
    level, fine = coarse.level, Grid(model.domain, plan.grid)
    if plan.patches == 1:
        return Decomposition(
            level.scheme, np.zeros((1,) * fine.dim, np.int64), level, comparisons=coarse.comparisons
        )
    if plan.fine_colouring:
        level, chain, owners = plan.fine_colouring(level, model, fine, plan.patches)
        indicator = np.ones(fine.size, np.float32)
    elif plan.exchanges:
        cuts, owners = exchange_partition(level, coarse.on_target, fine, plan.patches)
        return Decomposition(level.scheme, owners, level, comparisons=coarse.comparisons, cuts=cuts)
    else:
        chain, indicator = Chain.of(level), _error_indicator(coarse)
        nearest = (level.grid.nearest_along(fine, np.arange(n), axis) for axis, n in enumerate(fine.shape))
        owners = balanced_colouring(
            level, chain, coarse.on_target, [*map(np.bincount, nearest)], plan.patches
        )
    return Decomposition(
        level.scheme,
        owners.reshape(level.grid.shape),
        level,
        chain,
        coarse.boundaries,
        indicator,
        coarse.comparisons,
    )


def _error_indicator(coarse: Coarse) -> Singles:
    error = np.where(np.isfinite(coarse.error), coarse.error, 0)
    return np.maximum(error / (error.mean() or 1), 1).astype(np.float32)


def scatter(team: Team, whole: Decomposition | None, count: int) -> tuple[Decomposition, dict[int, Ints]]:
    """Give every rank the coarse solution, and patch p, as its entries of `owners`, to rank p mod size."""
    parts, sizes = [], None
    if whole is not None:
        flat = whole.owners.ravel()
        sizes = np.bincount(flat, minlength=count)
        patches = np.split(np.argsort(flat.astype(np.int16), kind="stable"), np.cumsum(sizes)[:-1])
        parts = [np.concatenate([flat[:0], *patches[rank :: team.size]]) for rank in range(team.size)]
    shared, sizes = team.share((whole, sizes))
    assert shared is not None and sizes is not None
    numbers = range(team.rank, count, team.size)
    mine = np.split(team.scatter(parts), np.cumsum(sizes[numbers], dtype=np.int64))
    return shared, dict(zip(numbers, mine, strict=False))
