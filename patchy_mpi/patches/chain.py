"""Step 2: the feedback, as the Markov chain that the scheme's optimal steps form on a level."""

import functools
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Array, Bools, Floats, Ints, Numbers, Singles
from patchy_mpi.native.kernels import run_kernel
from patchy_mpi.problem.domain import Grid
from patchy_mpi.tiles.graphs import causal_order
from patchy_mpi.tiles.layout import Graph, Links
from patchy_mpi.tiles.level import Level
from patchy_mpi.tiles.transfer import addressing

SHARP_TURN = 0.4
"""The distance, in cells, between the steps of two neighbours that marks a ridge between them."""
SETTLED_SUM = 0.05
"""Sums along paths serve as estimates, so a pass that changes them by less than this share is the last."""


@dataclass(frozen=True)
class Chain:
    upstream: Numbers
    """(nodes, dim): where a node's step may land, or -1."""
    weights: Singles
    order: Numbers
    """Nodes nearer the end of the chain first."""
    forks: Bools
    """Nodes next to which the paths part ways, or are not known."""

    @classmethod
    def of(cls, level: Level) -> "Chain":
        """Its nodes are numbered as the level's entries."""
        grid, tiles, count = level.grid, level.tiles, len(level.value)
        links = Links(
            **addressing(grid, tiles),
            periodic=grid.periodic,
            sides=np.full(grid.dim, tiles.edge) if tiles else np.array(grid.shape),
            origin=tiles.origin if tiles else np.zeros((1, grid.dim), np.int64),
            foot=level.policy.foot,
            value=level.value,
            count=count,
            dead=level.scheme.encoding.dead,
            sharp_turn=SHARP_TURN,
            upstream=np.empty((count, grid.dim), np.int32),
            weights=np.empty((count, grid.dim), np.float32),
            forks=np.zeros(count, np.uint8),
        )
        run_kernel("tiles.kernels.graph.link", links)
        return cls(
            links.upstream, links.weights, causal_order(links.upstream, level.value), links.forks.view(bool)
        )

    def leads_to(self, ends: Bools) -> Bools:
        """The nodes whose step may land on one of `ends`."""
        listed = np.append(ends, False)  # what -1 indexes
        return functools.reduce(np.logical_or, (listed.take(column) for column in self.upstream.T))

    def sums(self, sources: Singles) -> Floats:
        """For each node and column of `sources`, the expected sum along the node's path, itself included."""
        data = np.concatenate([np.zeros_like(sources), sources], axis=1)
        job = Graph(
            count=len(data),
            degree=self.upstream.shape[1],
            upstream=self.upstream,
            weights=self.weights,
            order=self.order,
            data=data,
            width=sources.shape[1],
            spare=self.order[:0],
            threshold=SETTLED_SUM,
        )
        run_kernel("patches.kernels.sum_along_paths", job)
        return data[:, : job.width].astype(np.float64)

    @property
    def moving(self) -> Bools:
        """The nodes at which the chain goes on."""
        return functools.reduce(np.maximum, self.upstream.T) >= 0


def shifted(array: Array, grid: Grid, axis: int, step: int) -> Array:
    """For an array shaped like the grid, each node's neighbour along `axis`; at an edge, the node itself."""
    return array.take(grid.fold(np.arange(grid.shape[axis]) + step, axis), axis=axis)


def largest_around(entries: Array, grid: Grid) -> Array:
    """For a flat array, the largest among each node and its neighbours, diagonal ones too."""
    entries = entries.reshape(grid.shape)
    for axis in range(grid.dim):
        beside = np.maximum(shifted(entries, grid, axis, 1), shifted(entries, grid, axis, -1))
        entries = np.maximum(entries, beside)
    return entries.ravel()


def grown(mask: Bools, grid: Grid, times: int = 1) -> Bools:
    """The flat `mask` with all neighbours of its nodes, diagonal ones too."""
    for _ in range(times):
        mask = largest_around(mask, grid)
    return mask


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
