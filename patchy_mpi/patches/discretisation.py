"""The discretisation error: sampling the fine solution and two coarser ones at the same points."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches.coarse import spacing_ratio
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.patch import Patch
from patchy_mpi.patches.richardson import GridError, extrapolate
from patchy_mpi.problem.domain import Grid
from patchy_mpi.tiles.tiles import CHUNK_NODES, Tiles
from patchy_mpi.tiles.transfer import blend, stencils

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

    fine: Grid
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
        return cls(fine, Grid(fine.domain, tuple(counts.tolist())), Grid(fine.domain, tuple(lattice)), index)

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
            corners = read(places)
            weights *= np.isfinite(corners)
            total = weights @ np.ones(weights.shape[1])
            np.divide(blend(weights, corners), total, out=values[start : start + step], where=total >= 0.5)
        return values


def grid_error(
    team: Team, whole: Decomposition, patches: list[Patch], probes: Probes, order: int
) -> GridError:
    """Collective. The nodes next to each patch must hold their owners' values."""
    if not whole.comparisons:
        return GridError()
    with team.together():
        fine, found = probes.fine, []
        owners = whole.owner_of(fine, fine.nearest(probes.lattice, probes.index))
        for patch in patches:
            rows = np.flatnonzero(owners == patch.number)
            found.append((rows, probes.sample(fine, patch.tiles, patch.tiles.values, rows)))
    reports = team.gather(found)

    def estimate() -> GridError:
        samples = [np.empty(len(probes.index))]
        for rows, values in (part for report in reports for part in report):
            samples[0][rows] = values
        samples += [probes.sample(level.grid, None, level.values.take) for level in whole.comparisons]
        ratios = [spacing_ratio(level.grid, fine) for level in whole.comparisons]
        return extrapolate(probes.cells, samples, ratios, order, whole.scheme.tolerance * max(fine.shape))

    return team.on_first(estimate)
