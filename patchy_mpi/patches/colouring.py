"""Step 3.1: patches of equal work whose borders follow the optimal paths."""

import functools

import numpy as np

from patchy_mpi.arrays import Array, Bools, Floats, Ints, Singles
from patchy_mpi.patches.chain import Chain, grown, nearest_known
from patchy_mpi.problem.domain import Grid
from patchy_mpi.tiles.graphs import carry_downstream
from patchy_mpi.tiles.level import Level

FURTHER_OUT = ((0.1, 0.02), (0.5, 0.002))
"""Level sets that tell merged paths apart: the share of nodes inside each, and its label's weight."""
BINS = 1024
CACHED_ROWS = 4096
FRINGE = 2
"""Coarse cells around the reachable nodes in which the fine grid may reach more."""


def balanced_colouring(level: Level, chain: Chain, on_target: Bools, widths: list[Ints], count: int) -> Ints:
    """The patch of each coarse node. Nodes whose paths end close together share a patch.

    `widths` says along each axis for how many fine nodes a coarse one stands.
    """
    grid = level.grid
    moving = chain.moving & np.isfinite(level.values)
    labels = _labels(level, chain, moving)
    source = nearest_known(moving, grid, FRINGE)
    fringe = np.flatnonzero((source >= 0) & ~moving)
    labels[fringe] = labels[source[fringe]]
    weights = functools.reduce(np.multiply.outer, widths).ravel()
    return bisect(labels, weights, (source >= 0) & grown(~on_target, grid), count)


def positions(grid: Grid) -> list[Floats]:
    """The nodes' coordinates in a unit box, with each periodic axis rolled into a circle. They broadcast."""
    columns = []
    for axis, index in enumerate(np.indices(grid.shape, sparse=True)):
        share = index / grid.cells[axis] - 0.5
        if axis in grid.domain.periodic:
            columns += [np.cos(2 * np.pi * share) / np.pi, np.sin(2 * np.pi * share) / np.pi]
        else:
            columns.append(share)
    # Unequal stretching settles symmetric cases in favour of cuts along the grid, whatever the round-off.
    return [column * 0.9**number for number, column in enumerate(columns)]


def _labels(level: Level, chain: Chain, moving: Bools) -> Singles:
    """Where and from which side each node's path meets the target, then where it crosses outer level sets."""
    grid, place = level.grid, positions(level.grid)
    scales = (1.0, *(weight for _, weight in FURTHER_OUT), 1e-4)
    labels = np.zeros((*grid.shape, grid.dim + len(scales) * len(place)), np.float32)
    for axis in range(grid.dim):  # a whole row at a time is several times faster than a column
        row = np.zeros(
            (*[n if other == axis else 1 for other, n in enumerate(grid.shape)], labels.shape[-1]), np.float32
        )
        for number, column in enumerate(place):
            if column.shape == row.shape[:-1]:
                row[..., grid.dim + number :: len(place)] = column[..., None] * scales
        labels += row
    labels = labels.reshape(grid.size, -1)
    arriving = moving & chain.leads_to(~moving)
    flow = level.policy.foot[arriving] / grid.cells
    labels[arriving, : grid.dim] = (
        -0.3 * 0.9 ** np.arange(grid.dim) * flow / np.linalg.norm(flow, axis=1)[:, None]
    )
    values = np.sort(level.values[moving][:: 1 + grid.size // 4096])
    beyond = (
        sum(level.values > values[int(share * len(values))] for share, _ in FURTHER_OUT) if len(values) else 0
    )
    columns = (grid.dim + len(place) * (1 + beyond)) * (moving & ~arriving)
    carry_downstream(chain.upstream, chain.weights, chain.order, labels, columns)
    return labels


def bisect(labels: Array, weights: Ints, working: Bools, count: int) -> Ints:
    """Cut the labels into `count` parts, again and again across the direction in which they spread most.

    The `working` nodes are shared out evenly, and so are the others, which only take memory.
    """
    owners = np.zeros(len(labels), np.int64)
    jobs = [(np.flatnonzero(working), np.flatnonzero(~working), 0, count)]
    while jobs:
        busy, idle, first, parts = jobs.pop()
        if parts == 1 or not len(busy) + len(idle):
            owners[busy] = owners[idle] = first
            continue
        sample = (busy if len(busy) else idle)[:: 1 + len(busy if len(busy) else idle) // 1021]
        centred = labels[sample] - labels[sample].mean(axis=0, dtype=np.float64)
        direction = np.linalg.eigh(centred.T @ centred)[1][:, -1]
        direction *= np.sign(direction @ np.sqrt(np.arange(2, len(direction) + 2)))
        halves, lower = [], parts // 2
        for nodes in (busy, idle):
            chunks = np.split(nodes, range(CACHED_ROWS, len(nodes), CACHED_ROWS))
            heights = np.concatenate(
                [labels.take(chunk, axis=0) @ direction.astype(labels.dtype) for chunk in chunks]
            )
            sizes = weights.take(nodes)
            is_lower = _lowest(heights, sizes, sizes.sum() * lower / parts)
            # The nodes stay in order, which keeps them fast to read.
            halves.append((nodes.compress(is_lower), nodes.compress(~is_lower)))
        jobs.append((halves[0][0], halves[1][0], first, lower))
        jobs.append((halves[0][1], halves[1][1], first + lower, parts - lower))
    return owners


def _lowest(heights: Array, sizes: Ints, total: float) -> Bools:
    """The lowest entries whose sizes come nearest to `total`. Only those in one bin need sorting."""
    chosen, close = np.zeros(len(heights), bool), np.arange(len(heights))
    if len(heights) > BINS and (span := float(np.ptp(heights))) > 1e-30:
        bins = ((heights - heights.min()) * (BINS / span)).astype(np.int64)
        filled = np.append(0, np.cumsum(np.bincount(bins, sizes)))
        cut = np.searchsorted(filled, total, "right") - 1
        chosen, close, total = bins < cut, np.flatnonzero(bins == cut), total - filled[cut]
    close = close[np.argsort(heights[close], kind="stable")]
    chosen[close[: np.searchsorted(np.cumsum(sizes[close]) - sizes[close] / 2, total)]] = True
    return chosen
