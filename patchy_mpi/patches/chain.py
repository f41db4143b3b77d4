"""The Markov chain that the scheme's optimal steps form on a level."""

from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Array, Bools, Floats, Ints
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.graphs import causal_order, simplex
from patchy_mpi.scheme.level import Level

SHARP_TURN = 0.4
"""The distance, in cells, between the steps of two neighbours that marks a ridge between them."""


@dataclass(frozen=True)
class Chain:
    upstream: Ints
    """(nodes, dim): where a node's step may land, or -1."""
    weights: Floats
    order: Ints
    """Nodes nearer the end of the chain first."""
    forks: Bools
    """Nodes next to which the paths part ways, or are not known."""

    @classmethod
    def of(cls, level: Level) -> "Chain":
        grid, nodes = level.grid, np.arange(level.grid.size)
        flow = level.flow(nodes)
        steps, weights = simplex(flow)
        upstream = np.zeros(weights.shape, np.int64)
        for axis, index in enumerate(np.unravel_index(nodes, grid.shape)):
            upstream = upstream * grid.shape[axis] + grid.fold(index[:, None] + steps[..., axis], axis)
        upstream[(weights < 1e-4) | (level.value[upstream] >= level.scheme.dead)] = -1
        upstream = np.ascontiguousarray(upstream)
        order = causal_order(upstream, level.value)
        return cls(upstream, np.ascontiguousarray(weights), order, _forks(flow, grid))

    @property
    def moving(self) -> Bools:
        """The nodes at which the chain goes on."""
        return self.upstream.max(axis=1) >= 0

    def ending_at(self, ends: Array) -> Ints:
        """`upstream` for a chain that stops at `ends`."""
        return np.where(ends[:, None], -1, self.upstream)


def _forks(flow: Array, grid: Grid) -> Bools:
    components = [np.ascontiguousarray(column).reshape(grid.shape) for column in flow.T]
    forks = np.zeros(grid.shape, bool)
    for axis in range(grid.dim):
        turns = sum((part - shifted(part, grid, axis, 1)) ** 2 for part in components) > SHARP_TURN**2
        forks |= turns | shifted(np.asarray(turns), grid, axis, -1)
    return forks.ravel()


def shifted(array: Array, grid: Grid, axis: int, step: int) -> Array:
    """For an array shaped like the grid, each node's neighbour along `axis`; at an edge, the node itself."""
    return array.take(grid.fold(np.arange(grid.shape[axis]) + step, axis), axis=axis)


def grown(mask: Bools, grid: Grid, times: int = 1) -> Bools:
    """The flat `mask` with all neighbours of its nodes, diagonal ones too."""
    mask = mask.reshape(grid.shape)
    for axis in [*range(grid.dim)] * times:
        mask = mask | shifted(mask, grid, axis, 1) | shifted(mask, grid, axis, -1)
    return mask.ravel()


def nearest_known(known: Bools, grid: Grid, rounds: int) -> Ints:
    """For each node a `known` one at most `rounds` steps away, or -1."""
    source = np.where(known, np.arange(grid.size), -1).reshape(grid.shape)
    for _ in range(rounds):
        if source.min() >= 0:
            break
        for axis in range(grid.dim):
            near = np.maximum(shifted(source, grid, axis, 1), shifted(source, grid, axis, -1))
            source = np.where(source < 0, near, source)
    return source.ravel()
