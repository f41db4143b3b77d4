"""Steps 2 and 3.1 as the paper has them: one colour per equal part of the target, on the fine grid."""

import math
from collections.abc import Sequence

import numpy as np

from patchy_mpi.arrays import Bools, Ints
from patchy_mpi.errors import NotConverged
from patchy_mpi.iteration.subproblem import Iteration, Subproblem, solve_level
from patchy_mpi.patches.chain import Chain, grown, nearest_known
from patchy_mpi.patches.colouring import bisect, positions
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.layout import COMPUTED, FREE, OWNED
from patchy_mpi.scheme.model import Model
from patchy_mpi.stopping import raise_if_signalled
from patchy_mpi.tiles.graphs import carry_downstream
from patchy_mpi.tiles.level import Level
from patchy_mpi.tiles.tiles import Tiles

LEAST_DESCENT = 0.5
"""Along an optimal step the value falls by the step's cost. Interpolated values that fall by less than this
share of it say little about the way: the share is near 1 where they are smooth, and 0 where they are flat."""
SLOW_STEP = 2.0
"""In typical step costs. Crossing a cheaper zone by mistake does little harm. This also leaves out jumps of
the value, where a local solve would only follow the blurred values around it."""
FEEDBACK_TOLERANCE = 1e-4
"""In step costs. A local solve is only for the direction of each step, which needs few digits."""
LOCAL_SWEEP_LIMIT = 1000
"""A local solve that needs more has paths that circle, and those have no colour to find."""


def interpolated_level(coarse: Level, model: Model, fine: Grid) -> Level:
    """The coarse values on the fine grid, with a feedback that leads to the target.

    The feedback is theirs, except around features narrower than a coarse cell. Beside a thin target they
    are flat, or lowest in the wrong place, and paths would stall or drift. At a thin slow zone their ridge
    is misplaced, and paths would cross the zone. There the feedback comes from a solve on the fine grid.
    """
    level = _interpolated(coarse, model, fine)
    chain, coarse_cell = Chain.of(level), math.ceil(max(fine.cells / coarse.grid.cells))
    unresolved, near_target = _unresolved(level, chain), grown(_target_edge(level, chain), fine, coarse_cell)
    slow = level.policy.step_cost > SLOW_STEP * level.typical_step_cost
    slow_zones = grown(unresolved & slow & ~near_target, fine, coarse_cell)
    _solve_for_feedback(level, slow_zones, model, within=slow_zones, outside=[coarse])
    # Beside a thin target the coarse values are too low, and would draw the paths away from it. Without
    # them no path may leave the solve, so that spans the whole target, lest it bend oblique paths.
    stalled, band = (grown(nodes, fine, coarse_cell) for nodes in (unresolved & near_target, near_target))
    _solve_for_feedback(level, stalled, model, within=band, outside=[])
    return level


def _interpolated(coarse: Level, model: Model, fine: Grid) -> Level:
    tiles = Tiles.whole(fine, coarse.scheme)
    part = Subproblem(tiles, model, Iteration(sweep_limit=1), None, keep_policy=True)
    part.block_stuck_nodes()
    free = tiles.select(FREE, FREE)
    tiles.put(free, *coarse.interpolate(tiles.grid, tiles.index(free)))
    part.relaxer.measure()
    return Level.of(tiles).dense()


def _target_edge(level: Level, chain: Chain) -> Bools:
    """The nodes at which paths arrive."""
    return ~chain.moving & np.isfinite(level.values) & grown(chain.moving, level.grid)


def _unresolved(level: Level, chain: Chain) -> Bools:
    """The nodes whose step costs much more than the values fall along it."""
    nodes = np.flatnonzero(chain.moving & np.isfinite(level.values))
    upstream = chain.upstream[nodes]
    falls = np.where(upstream >= 0, level.value[nodes, None] - level.value[upstream], 0)
    descent = (chain.weights[nodes] * falls).sum(axis=1)
    unresolved = np.zeros(level.grid.size, bool)
    unresolved[nodes] = descent < LEAST_DESCENT * level.policy.step_cost[nodes]
    return unresolved


def _solve_for_feedback(
    level: Level, nodes: Bools, model: Model, within: Bools, outside: Sequence[Level]
) -> None:
    """Replace the policy at `nodes` by that of a solve on the nodes `within`, wherever it finds a way."""
    if not nodes.any():
        return
    marks = within.reshape(level.grid.shape) * np.uint8(OWNED | COMPUTED)
    tiles = Tiles(level.grid, level.scheme, marks)
    iteration = Iteration(LOCAL_SWEEP_LIMIT, least_tolerance=FEEDBACK_TOLERANCE * level.typical_step_cost)
    try:
        solve_level(tiles, model, iteration, None, raise_if_signalled, outside)
    except NotConverged:
        return
    free = tiles.select(FREE, FREE)
    places = level.locate(tiles.index(free))
    wanted = nodes[places] & np.isfinite(tiles.values(free))
    found, places = tiles.policy.take(free[wanted]), places[wanted]
    level.policy.foot[places], level.policy.step_cost[places] = found.foot, found.step_cost
    level.policy.control[places] = found.control


def paper_colouring(level: Level, chain: Chain, count: int) -> Ints:
    """The patch of each node: the colour of which it gets at least half."""
    grid, moving, edge = level.grid, chain.moving, np.flatnonzero(_target_edge(level, chain))
    places = np.stack([np.broadcast_to(column, grid.shape).flat[edge] for column in positions(grid)], axis=1)
    parts = bisect(places, np.ones(len(edge), np.int64), np.ones(len(edge), bool), count)
    owners, strongest = np.zeros(grid.size, np.int64), np.zeros(grid.size)
    for colour in range(count):
        share = np.zeros((grid.size, 1), np.float32)
        share[edge[parts == colour]] = 1
        carry_downstream(chain.upstream, chain.weights, chain.order, share, moving)
        # A share of 1/2 is always the largest. Taking the largest elsewhere too is the relaxed threshold.
        owners[share[:, 0] > strongest] = colour
        strongest = np.maximum(strongest, share[:, 0])
    return owners[np.maximum(nearest_known(strongest > 0, grid, max(grid.shape)), 0)]
