"""Exact paths into a small target, for dynamics that cannot move every way.

The scheme's interpolated path is blurred, so it misses such a target and goes round again. Here the dynamics
are integrated backwards from the target instead, and each node keeps the cheapest state nearest to it.
"""

from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.iteration.backward_controls import tried_controls
from patchy_mpi.iteration.backward_growth import Growth
from patchy_mpi.iteration.backward_steps import cost_per_cell, is_far_dearer, moves_every_way
from patchy_mpi.iteration.sight import Sight, once_per_model
from patchy_mpi.iteration.target_points import (
    is_small,
    nearest_nodes,
    node_numbers,
    numbered_nodes,
    sample_target,
    spread_over,
)
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.tiles import CHUNK_NODES

SHARE_OF_NODES = 1 / 16
"""The tree's size. As a share, it ends at about the same cost on every grid, so the values converge."""
FEWEST_STATES = 1 << 10
"""Fewer would save no time to speak of."""
MOST_STATES = 1 << 18
"""Every rank grows the whole tree. However large the grid, this many take a second or two, and 50 MB."""
LEAST_SHARE_OF_NODES = SHARE_OF_NODES / 2
"""A tree that would span less is thinned out instead. If its span shrank, errors would grow with the grid."""
LARGEST_BOX = 16
"""In nodes per axis. Paths so far apart still serve those between them, which the scheme blurs as widely."""
FEWEST_BOXES = 16
"""Along an axis. Fewer would not tell a vehicle's headings apart."""
ROOTS_SHARE = 1 / 2
"""Of the states, the most that may lie on the target."""


@dataclass(frozen=True)
class BackwardTree:
    """One row per state. Holding its control for its duration leads to its parent, an earlier row."""

    points: Floats
    costs: Floats
    """Discounted, with the target's value."""
    times: Floats
    """To the target."""
    controls: Floats
    durations: Floats
    parents: Ints
    """-1 on the target."""
    nodes: Ints
    """The number, in C order, of the nearest node."""


def backward_tree(
    model: Model, scheme: Scheme, grid: Grid, finest: Grid | None = None
) -> BackwardTree | None:
    """The tree from the target's small pieces, or None if there is no need for one.

    On a coarse level, the `finest` grid says which pieces are small, so that all levels solve the same way.
    """
    rule = scheme.rule
    if rule.moves_every_way or not rule.is_refined or model.problem.target is None or grid.dim == 1:
        return None
    if rule.has_opponent:  # who would not let a path follow the tree
        return None
    with np.errstate(all="ignore"):
        return _build(Sight(model, scheme, grid), finest or grid)


@once_per_model
def tree_seeds(sight: Sight, finest: Grid) -> tuple[Ints, Floats]:
    """Nodes (n, dim) nearest to the tree's states outside the target, and those states' costs.

    A state may have come only to the rim of its node's cell. So a node that is far dearer to pass than a
    neighbour gets no seed, through which the paths from there would pass it for nothing.
    """
    model, grid = sight.model, sight.grid
    tree = backward_tree(model, sight.scheme, grid, finest)
    if tree is None:
        return np.zeros((0, grid.dim), np.int64), np.zeros(0)
    kept, outside = [], np.flatnonzero(tree.parents >= 0)
    for rows in np.array_split(outside, len(outside) // CHUNK_NODES + 1):
        points, held = (
            grid.points(numbered_nodes(grid, tree.nodes[rows])),
            (tree.controls[rows], tree.costs[rows]),
        )
        upstream = -np.sign(model.evaluate(points, held[0][:, None])[0][..., 0].T)
        with np.errstate(all="ignore"):
            here = cost_per_cell(model, grid, points, *held)
            before = [
                cost_per_cell(model, grid, points + upstream * step, *held) for step in np.diag(grid.spacing)
            ]
            kept.append(rows[~is_far_dearer(here, np.fmin.reduce(before))])
    rows = np.concatenate(kept)
    return numbered_nodes(grid, tree.nodes[rows]), tree.costs[rows]


@once_per_model
def _build(sight: Sight, finest: Grid) -> BackwardTree | None:
    model, grid, target = sight.model, sight.grid, sight.model.problem.target
    assert target is not None
    size = int(np.clip(SHARE_OF_NODES * grid.size, FEWEST_STATES, MOST_STATES))
    if not len(found := _hard_to_hit(Sight(model, sight.scheme, finest))):
        return None
    roots = spread_over(target, grid, found, int(ROOTS_SHARE * size))
    if not len(roots := roots[~sight.in_wall(roots)]):
        return None
    controls = tried_controls(model, grid, roots)
    states = Growth(sight, roots, controls, size, _box(grid, len(controls))).run()
    if (states.parents < 0).all():
        return None
    return BackwardTree(
        points=states.points,
        costs=states.costs,
        times=states.times,
        controls=controls[states.held],
        durations=states.durations,
        parents=states.parents,
        nodes=node_numbers(grid, nearest_nodes(grid, states.points)),
    )


def _box(grid: Grid, control_count: int) -> Ints:
    """The nodes per axis that share one branching state: 1, unless the grid is too large for that."""
    for edge in range(1, LARGEST_BOX + 1):
        box = np.clip(np.array(grid.shape) // FEWEST_BOXES, 1, edge)
        # Each branch takes a state per cell until it has left its box.
        states_per_box = control_count * box.max() if box.max() > 1 else 1
        if LEAST_SHARE_OF_NODES * grid.size / box.prod() * states_per_box <= MOST_STATES:
            break
    return box


@once_per_model
def _hard_to_hit(sight: Sight) -> Floats:
    """Some points of the target's small pieces, at which the dynamics cannot move every way."""
    grid, target = sight.grid, sight.model.problem.target
    assert target is not None
    found = sample_target(target, grid, dense=True)
    found = found[is_small(target, grid, found)]
    return found[~moves_every_way(sight.model, grid, found)] if len(found) else found
