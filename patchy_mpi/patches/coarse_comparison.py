"""What the difference between a patch's fine values and the coarse ones tells about the coarse grid."""

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.patches.chain import largest_around, shifted
from patchy_mpi.patches.coarse import largest_finite
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.patch import Patch
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.encoding import DECODABLE_RISK, SMOOTH_RISK
from patchy_mpi.scheme.layout import COMPUTED
from patchy_mpi.tiles.level import Level
from patchy_mpi.tiles.tiles import CHUNK_NODES, Tiles
from patchy_mpi.tiles.transfer import blend, stencils


def in_blur(risk: Floats) -> Bools:
    """Which nodes lie in the blur of the reachable set's edge."""
    return (risk > SMOOTH_RISK) & (risk < DECODABLE_RISK)


def _fine_values(tiles: Tiles, coarse: Grid, numbers: Ints) -> Floats:
    """The values at the coarse nodes `numbers`, interpolated from computed nodes; else not finite."""
    fine, values, step = tiles.grid, np.empty(len(numbers)), CHUNK_NODES >> coarse.dim
    for start in range(0, len(numbers), step):
        index = np.stack(np.unravel_index(numbers[start : start + step], coarse.shape), axis=1)
        places, weights = stencils(fine, tiles, coarse, index)
        known = np.where(tiles.state.take(places) & COMPUTED, tiles.values(places), np.inf)
        values[start : start + step] = blend(weights, known)
    return values


def steepness(level: Level) -> Floats:
    """The largest difference between neighbouring values, at or next to each node."""
    grid, values = level.grid, level.values.reshape(level.grid.shape)
    steepest = np.zeros(grid.shape)
    with np.errstate(invalid="ignore"):
        for axis in range(grid.dim):
            steepest = np.fmax(steepest, np.abs(values - shifted(values, grid, axis, 1)))
    return largest_around(steepest, grid)


def departure_from_coarse(patch: Patch, whole: Decomposition) -> tuple[float, float]:
    """How far the fine values contradict the coarse ones, in two ways.

    First, the largest jump of their difference along one coarse step, in units of that step's cost: about
    0 where the coarse grid sees all there is. Second, the most by which a fine value exceeds the coarse one.
    """
    level, chain = whole.level, whole.chain
    assert level is not None and chain is not None
    owned = np.flatnonzero(whole.owners.ravel() == patch.number)
    step_cost = level.policy.step_cost
    if not len(owned):
        return 0.0, 0.0
    involved = np.zeros(level.grid.size + 1, bool)  # the last entry is what -1 indexes
    involved[owned] = True
    for _ in range(2):
        involved[chain.upstream[involved[:-1]]] = True
    nodes, difference = np.flatnonzero(involved[:-1]), np.full(len(involved), np.nan)

    unit = np.maximum(step_cost, level.typical_step_cost)
    if not level.scheme.rule.moves_every_way:
        # The value may have jumps of its own, which the two grids blur differently.
        unit = np.maximum(unit, steepness(level))

    def one_step_on(starts: Ints) -> Floats:
        ahead = difference[chain.upstream[starts]]
        weights = chain.weights[starts] * np.isfinite(ahead)
        return (weights * np.nan_to_num(ahead, posinf=0, neginf=0)).sum(axis=1) / weights.sum(axis=1)

    with np.errstate(invalid="ignore", divide="ignore"):
        difference[nodes] = _fine_values(patch.tiles, level.grid, nodes) - level.values[nodes]
        here = difference[owned]
        # A coarse node beside a fine wall has no difference of its own; the jump shows one step further.
        gaps = nodes[~np.isfinite(difference[nodes])]
        difference[gaps] = one_step_on(gaps)
        jumps = np.abs(here - one_step_on(owned)) / unit[owned]
    if level.risk.size:
        jumps[in_blur(level.risk[owned])] = 0
    return largest_finite(jumps), float(here.max(initial=0, where=np.isfinite(here)))
