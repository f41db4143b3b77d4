"""The discretisation error: sampling the fine solution and two coarser ones at the same points."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.errors import InputError, NotConverged
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches.coarse import spacing_ratio
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.exchange import exchange_until_settled
from patchy_mpi.patches.patch import Patch
from patchy_mpi.patches.plan import Plan
from patchy_mpi.patches.richardson import GridError, extrapolate
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.choice import SchemeMisfit
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.tiles import CHUNK_NODES, Tiles
from patchy_mpi.tiles.transfer import finite_mean, stencils

NODES_PER_PROBE = 64
"""Keeps the estimate to a few hundredths of the fastest solves."""
FEWEST_PROBES, MOST_PROBES = 1 << 12, 1 << 15
"""Enough for a steady mean; and few enough for every rank to hold."""
POSITIONS_IN_CELL = 61
"""Per axis. A prime, so that the probes line up with no grid."""


@dataclass(frozen=True)
class Probes:
    """One point in each of the equal cells that the box is cut into.

    They lie between the nodes, so that the error of interpolation counts as it does in a query.
    """

    cells: Grid
    """Has a node for each cell."""
    lattice: Grid
    index: Ints
    """The points, as nodes of `lattice`."""

    @classmethod
    def within(cls, fine: Grid) -> "Probes":
        left = min(max(fine.size / NODES_PER_PROBE, FEWEST_PROBES), MOST_PROBES, fine.size / 2)
        counts, axes = np.ones(fine.dim, np.int64), sorted(range(fine.dim), key=lambda axis: fine.shape[axis])
        for done, axis in enumerate(axes):  # short axes first, since rounding changes them most
            thinning = (left / math.prod(fine.shape[other] for other in axes[done:])) ** (
                1 / len(axes[done:])
            )
            counts[axis] = max(1, round(fine.shape[axis] * thinning))
            left /= counts[axis]
        cell = np.indices(tuple(counts)).reshape(fine.dim, -1).T
        shares = np.outer(np.arange(1, len(cell) + 1), np.sqrt([2, 3, 5, 7, 11, 13][: fine.dim]))
        index = cell * POSITIONS_IN_CELL + (shares * POSITIONS_IN_CELL).astype(np.int64) % POSITIONS_IN_CELL
        lattice = counts * POSITIONS_IN_CELL + (fine.shape - fine.cells)
        return cls(Grid(fine.domain, tuple(counts.tolist())), Grid(fine.domain, tuple(lattice)), index)

    def sample(
        self,
        grid: Grid,
        tiles: Tiles | None,
        read: Callable[[Ints], Floats],
        rows: Ints | slice = slice(None),
    ) -> Floats:
        """The values that `read` gives by place, interpolated; inf where most of the weight is on inf."""
        index, step = self.index[rows], CHUNK_NODES >> grid.dim
        values = np.full(len(index), np.inf)
        for start in range(0, len(index), step):
            places, weights = stencils(grid, tiles, self.lattice, index[start : start + step])
            values[start : start + step] = finite_mean(weights, read(places), least_weight=0.5)
        return values


@dataclass(frozen=True)
class Sampled:
    """A solution at the probes."""

    grid: Grid
    values: Floats


def sample_patches(
    team: Team, whole: Decomposition, patches: dict[int, Tiles], probes: Probes, grid: Grid
) -> Sampled:
    """Collective. Each probe is read from the patch that owns the nearest node of `grid`."""
    with team.together():
        owners, mine = whole.owner_of(grid, grid.nearest(probes.lattice, probes.index)), []
        for number, tiles in patches.items():
            rows = np.flatnonzero(owners == number)
            mine.append((rows, probes.sample(grid, tiles, tiles.values, rows)))
    values = np.empty(len(owners))
    for rows, found in (part for report in team.gather(mine) for part in report):
        values[rows] = found
    return Sampled(grid, values)


def solve_middle_grid(
    team: Team,
    whole: Decomposition,
    patches: list[Patch],
    model: Model,
    plan: Plan,
    on_pause: Callable[[], None],
) -> Sampled | None:
    """Collective. If the coarse grid is too far off to extrapolate from, the patches on a nearer one."""
    if not (plan.middle and whole.comparisons and plan.has_coarse_boundary) or plan.fine_colouring:
        return None
    probes, grid = Probes.within(Grid(model.domain, plan.grid)), Grid(model.domain, plan.middle)
    if not team.total(any(patch.middle is None for patch in patches)):
        solved = {patch.number: patch.middle for patch in patches if patch.middle}
        return sample_patches(team, whole, solved, probes, grid)
    plan = dataclasses.replace(plan, grid=plan.middle, between=(), middle=None)
    try:
        with team.together():
            patches = [Patch(patch.number, patch.owned, whole, model, plan, on_pause) for patch in patches]
            for patch in patches:
                patch.solve(on_pause)
        if plan.exchanges:
            exchange_until_settled(team, whole, patches, plan, on_pause)
    except (InputError, NotConverged, SchemeMisfit):  # the result itself does not need this grid
        return None
    return sample_patches(team, whole, {patch.number: patch.tiles for patch in patches}, probes, grid)


def grid_error(whole: Decomposition, probes: Probes, finest: list[Sampled], order: int) -> GridError:
    """From the `finest` solutions, and as many of the coarse ones as make three."""
    if not whole.comparisons:
        return GridError()
    three = finest + [
        Sampled(level.grid, probes.sample(level.grid, None, level.values.take))
        for level in whole.comparisons[: 3 - len(finest)]
    ]
    fine = three[0].grid
    ratios = [spacing_ratio(coarser.grid, fine) for coarser in three[1:]]
    noise = whole.scheme.tolerance * max(fine.shape)
    return extrapolate(probes.cells, [solution.values for solution in three], ratios, order, noise)
