"""When each tile joins an exchange: in bands of the coarse value, so that the patches follow one front."""

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.problem.domain import Grid
from patchy_mpi.tiles.level import Level
from patchy_mpi.tiles.tiles import TILE_EDGE, Tiles
from patchy_mpi.tiles.transfer import finite_mean, stencils

BANDS_PER_TILE = {True: 2.0, False: 0.4}
"""For each tile along the grid's longest axis, by whether the state can move every way. If it can, values
depend only on lower ones, and thin bands leave little to do again. If not, they depend on later bands too."""
QUANTILE_SAMPLES = 1 << 14


def band_limits(level: Level, fine: Grid) -> Floats:
    """The coarse values that part the bands, each of which has about as many nodes."""
    values = level.values[level.policy.step_cost != 0]
    values = np.sort(values[np.isfinite(values)][:: 1 + len(values) // QUANTILE_SAMPLES])
    count = round(BANDS_PER_TILE[level.scheme.rule.moves_every_way] * max(fine.shape) / TILE_EDGE[fine.dim])
    return np.unique(values[np.arange(1, count) * len(values) // count]) if len(values) else values


def tile_bands(tiles: Tiles, level: Level | None, limits: Floats) -> Ints:
    """The round from which each slot is visited. Those that the coarse grid never reaches are last."""
    if level is None or not len(limits):
        return np.zeros(tiles.slots, np.int64)
    last = np.minimum(tiles.origin + tiles.edge, tiles.grid.shape) - 1
    places, weights = stencils(level.grid, None, tiles.grid, (tiles.origin + last) // 2)
    return np.searchsorted(limits, finite_mean(weights, level.values[places], least_weight=1e-9))
