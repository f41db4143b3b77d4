"""Step 3.1: patches of equal work whose borders follow the optimal paths."""

import functools

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.patches.chain import Chain, grown, nearest_known
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.graphs import carry_downstream
from patchy_mpi.scheme.level import Level

FURTHER_OUT = ((0.1, 0.02), (0.5, 0.002))
"""Level sets that tell merged paths apart: the share of nodes inside each, and its label's weight."""
FRINGE = 2
"""Coarse cells around the reachable nodes in which the fine grid may reach more."""


def balanced_colouring(level: Level, chain: Chain, on_target: Bools, fine: Grid, count: int) -> Ints:
    """The patch of each coarse node. Nodes whose paths end close together share a patch."""
    grid = level.grid
    moving = chain.moving & np.isfinite(level.values)
    labels = _labels(level, chain, moving)
    source = nearest_known(moving, grid, FRINGE)
    labels[source >= 0] = labels[source[source >= 0]]
    per_axis = [
        np.bincount(grid.nearest_along(fine, np.arange(n), axis)) for axis, n in enumerate(fine.shape)
    ]
    weights = functools.reduce(np.multiply.outer, per_axis).ravel()
    return bisect(labels, weights, (source >= 0) & grown(~on_target, grid), count)


def positions(grid: Grid) -> Floats:
    """The nodes as points in a unit box, with each periodic axis rolled into a circle."""
    columns = []
    for axis, index in enumerate(np.indices(grid.shape).reshape(grid.dim, -1)):
        share = index / grid.cells[axis] - 0.5
        if axis in grid.domain.periodic:
            columns += [np.cos(2 * np.pi * share) / np.pi, np.sin(2 * np.pi * share) / np.pi]
        else:
            columns.append(share)
    # Unequal stretching settles symmetric cases in favour of cuts along the grid, whatever the round-off.
    return np.stack(columns, axis=1) * 0.9 ** np.arange(len(columns))


def _labels(level: Level, chain: Chain, moving: Bools) -> Floats:
    """Where and from which side each node's path meets the target, then where it crosses outer level sets."""
    place, dim = positions(level.grid), level.grid.dim
    flow = level.policy[:, :dim] * moving[:, None] / level.grid.cells
    heading = flow / np.maximum(np.sqrt(np.einsum("ij,ij->i", flow, flow)), 1e-30)[:, None]
    arriving = ((chain.upstream >= 0) & ~moving[chain.upstream]).max(axis=1)
    parts = [np.hstack([place, -0.3 * heading * 0.9 ** np.arange(dim)])]
    carry_downstream(chain.ending_at(arriving), chain.weights, chain.order, parts[0])
    values = np.sort(level.values[moving][:: 1 + len(place) // 4096])
    for share, weight in FURTHER_OUT if len(values) else ():
        crossing = place.copy()
        inner = level.values <= values[int(share * len(values))]
        carry_downstream(chain.ending_at(inner), chain.weights, chain.order, crossing)
        parts.append(weight * crossing)
    return np.hstack([*parts, 1e-4 * place]).astype(np.float32)


def bisect(labels: Floats, weights: Ints, working: Bools, count: int) -> Ints:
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
            height = np.einsum("ij,j->i", labels.take(nodes, axis=0), direction)
            nodes = nodes[np.argsort(height)]
            total = np.cumsum(weights[nodes]) - weights[nodes] / 2
            halves.append(np.split(nodes, [np.searchsorted(total, weights[nodes].sum() * lower / parts)]))
        jobs.append((halves[0][0], halves[1][0], first, lower))
        jobs.append((halves[0][1], halves[1][1], first + lower, parts - lower))
    return owners
