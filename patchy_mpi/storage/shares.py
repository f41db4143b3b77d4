"""From the tiles that each rank owns to one unbroken stretch of the file for each."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from patchy_mpi.arrays import Array, Ints
from patchy_mpi.native.kernels import run_kernel
from patchy_mpi.parallel.team import Team
from patchy_mpi.problem.domain import Grid
from patchy_mpi.storage.layout import Copies, Runs
from patchy_mpi.tiles.tiles import SLAB_NODES, TILE_EDGE, Tiles

Reader = Callable[[int, Tiles, slice], Array]
"""(patch number, tiles, slots) -> a dataset's entries for those whole tiles."""
FEW_RANKS = 4


def rounds(grid: Grid, ranks: int) -> Iterator[Ints]:
    """For each collective write, every rank's stretch as (first node, end). No run straddles two."""
    edge, per_row = TILE_EDGE[grid.dim], math.prod(grid.shape[1:])
    wanted = min(SLAB_NODES // 2, grid.size // ranks) if ranks <= FEW_RANKS else SLAB_NODES * ranks // 8
    slab = edge * per_row * max(1, wanted // (edge * per_row))
    ends = np.arange(ranks)[:, None] + [0, 1]
    if ranks <= FEW_RANKS and slab <= min(2 * SLAB_NODES, grid.size // ranks):
        # A slab each, far apart, so that the ranks at both ends of the grid have work and keep most of it.
        count = -(-grid.size // (slab * ranks))
        spans = ((ends + np.arange(ranks)[:, None] * (count - 1) + turn) * slab for turn in range(count))
    else:
        line = grid.shape[-1] if grid.dim > 1 else edge
        starts = range(0, grid.size, slab)
        spans = (start + -(-min(slab, grid.size - start) // line) * ends // ranks * line for start in starts)
    return (np.minimum(span, grid.size) for span in spans)


class Share:
    """A rank's part in one round. Short writes are slow, so the ranks first trade their runs."""

    def __init__(self, team: Team, grid: Grid, patches: dict[int, Tiles], stretches: Ints) -> None:
        self._team, self._parts = team, []
        self.first, self._end = stretches[team.rank].tolist()
        are_apart = (stretches[1:, 0] > stretches[:-1, 1]).any()
        slabs = stretches if are_apart else [(stretches[0, 0], stretches[-1, 1])]
        leaving = [np.zeros((0, 4), np.int64)]
        for (number, tiles), slab in itertools.product(patches.items(), slabs):
            first, end = 1 + np.searchsorted(tiles.origin[1:, 0], np.divide(slab, grid.size // grid.shape[0]))
            if first < end:
                runs = _owned_runs(tiles, first, end)
                is_kept = (runs[:, 1] >= self.first) & (runs[:, 1] < self._end)
                sent = runs.compress(~is_kept, axis=0)
                self._parts.append(
                    ((number, tiles, slice(first, end)), runs.compress(is_kept, axis=0), len(sent))
                )
                leaving.append(np.column_stack([sent, np.searchsorted(stretches[:, 1], sent[:, 1], "right")]))
        self._sources, places, self._lengths, writers = np.concatenate(leaving).T
        order = np.argsort(writers.astype(np.min_scalar_type(team.size)), kind="stable")
        self._in_parcel = np.empty_like(order)
        self._in_parcel[order] = _starts(self._lengths[order])
        self._labels = np.column_stack([places[order], self._lengths[order]])
        self._run_counts = np.bincount(writers, minlength=team.size)
        self._node_counts = np.bincount(writers, self._lengths, team.size).astype(np.int64)
        self._received: tuple[Ints, Ints, Ints] | None = None

    def entries(self, read: Reader, dtype: str, components: tuple[int, ...]) -> tuple[Array, Array]:
        """This rank's stretch, so far with its own entries only, and the parcel for the other ranks."""
        width, done = math.prod(components), 0
        stretch = np.empty((self._end - self.first, width), dtype)
        parcel = np.empty((self._node_counts.sum(), width), dtype)
        for part, kept, count in self._parts:
            block, sent = np.ascontiguousarray(read(*part), dtype), slice(done, done + count)
            _copy(block, kept[:, 0], stretch, kept[:, 1] - self.first, kept[:, 2])
            _copy(block, self._sources[sent], parcel, self._in_parcel[sent], self._lengths[sent])
            done += count
        return stretch, parcel

    def trade(self, stretch: Array, parcel: Array) -> None:
        """Collective. Fill in the other ranks' entries."""
        if self._received is None:
            labels, counts = self._team.exchange(self._labels, self._run_counts)
            nodes = np.bincount(np.repeat(np.arange(len(counts)), counts), labels[:, 1], len(counts))
            self._received = labels[:, 0], labels[:, 1], nodes.astype(np.int64)
        places, lengths, incoming = self._received
        theirs = self._team.exchange(parcel, self._node_counts, incoming)[0]
        _copy(theirs, _starts(lengths), stretch, places - self.first, lengths)


def load_kernels(tiles: Tiles) -> None:
    none = _owned_runs(tiles, 1, 1)[:, 0]
    _copy(np.zeros(0), none, np.zeros((0, 1)), none, none)


def _owned_runs(tiles: Tiles, first: int, end: int) -> Ints:
    """Rows of (place from slot `first` on, node number in the grid, length)."""
    data, room = tiles.struct(), 2 * (end - first) * tiles.nodes // tiles.edge
    while True:
        found = np.empty((room, 3), np.int64)
        count = run_kernel(
            "storage.kernels.list_owned",
            Runs(tiles=data, first_slot=first, end_slot=end, room=room, found=found),
        )
        if count <= room:
            return found[:count]
        room = count


def _starts(lengths: Ints) -> Ints:
    return np.cumsum(lengths) - lengths


def _copy(source: Array, sources: Ints, to: Array, places: Ints, lengths: Ints) -> None:
    """Copy runs of rows, which are as wide as those of `to`."""
    job = Copies(
        count=len(lengths),
        size=to.itemsize * to.shape[1],
        source=source.reshape(-1).view(np.uint8),
        to=to.reshape(-1).view(np.uint8),
        sources=np.ascontiguousarray(sources),
        places=np.ascontiguousarray(places),
        lengths=np.ascontiguousarray(lengths),
    )
    run_kernel("storage.kernels.copy", job)
