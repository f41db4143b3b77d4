"""How good the merged solution is. This only estimates; `run.verdict` decides what follows."""

import math
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches.coarse import largest_finite
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.discretisation import Probes, Sampled, grid_error, sample_patches
from patchy_mpi.patches.patch import Patch
from patchy_mpi.patches.patchy_error import PatchyErrors, patchy_errors
from patchy_mpi.patches.plan import Plan
from patchy_mpi.patches.richardson import GridError
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.layout import FREE, OWNED
from patchy_mpi.tiles.tiles import CHUNK_NODES, Tiles


@dataclass(frozen=True)
class Accuracy:
    patchy: PatchyErrors
    """Against the undivided solve."""
    grid: GridError
    """Of the undivided solve, against the true value."""
    error_map: Floats | None
    """Both together, in equal cells of the box."""
    reachable: float
    """The share of the free nodes whose value is finite."""
    first_order_share: float
    """Of those, the share at which order 2 left its correction out."""
    largest_value: float
    """Measured where the scheme has a finite stand-in for infinity, and otherwise only rough."""
    unconverged: float = 0.0
    """The most by which the tolerance lets patches differ from an undivided solve."""

    @property
    def error_estimate(self) -> float:
        """Of the largest difference from the undivided solve."""
        return math.inf if self.patchy.borderline_nodes else max(self.patchy.largest, self.unconverged)


def assess(
    team: Team, whole: Decomposition, patches: list[Patch], plan: Plan, fine: Grid, middle: Sampled | None
) -> Accuracy:
    """Collective. Afterwards the nodes next to each patch hold their owners' values."""
    patchy, probes = patchy_errors(team, whole, patches, plan), Probes.within(fine)
    tiles = {patch.number: patch.tiles for patch in patches}
    finest = [sample_patches(team, whole, tiles, probes, fine), *filter(None, [middle])]
    grid = team.on_first(lambda: grid_error(whole, probes, finest, plan.order))
    with team.together():
        mine = [(*_census(patch.tiles), patch.part.first_order_nodes) for patch in patches]
        error_map = grid.by_cell
        if error_map is not None and patchy.by_coarse_node is not None and whole.level:
            at_probes = probes.sample(whole.level.grid, None, patchy.by_coarse_node.take)
            error_map = error_map + at_probes.reshape(error_map.shape)
    free, finite, infinite, largest, first_order = np.array(
        [row for rows in team.gather(mine) for row in rows]
    ).T
    # With no free node, either the target covers all or nothing can move.
    reachable = finite.sum() / free.sum() if free.any() else not infinite.any()
    if not whole.scheme.encoding.keeps_risk:
        largest[0] = largest_finite(whole.level.values) if whole.level else whole.scheme.cost_scale
    first_order_share = min(float(first_order.sum() / max(finite.sum(), 1)), 1.0)
    most = float(largest.max())
    unconverged = whole.scheme.slack(fine, plan.order).cost_share * most * (plan.patches > 1)
    return Accuracy(patchy, grid, error_map, float(reachable), first_order_share, most, unconverged)


def _census(tiles: Tiles) -> tuple[int, int, int, float]:
    """Of the owned nodes the free ones, the finite among those, and the infinite; and the largest value."""
    free, lost, infinite, largest = 0, 0, 0, 0.0
    for start in range(tiles.nodes, tiles.state.size, CHUNK_NODES):
        part = slice(start, start + CHUNK_NODES)
        state, values = tiles.state[part] & (OWNED | FREE), tiles.values(part)
        free += int(np.count_nonzero(state == OWNED | FREE))
        state *= np.isinf(values)
        lost += int(np.count_nonzero(state == OWNED | FREE))
        infinite += int(np.count_nonzero(state & OWNED))
        if tiles.scheme.encoding.keeps_risk:
            largest = max(largest, largest_finite(values - tiles.scheme.origin))
    return free, free - lost, infinite, largest
