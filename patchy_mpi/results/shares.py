"""Taking the nodes that a rank owns out of its tiles, in the order of the file."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from patchy_mpi.arrays import Array, Bools, Ints
from patchy_mpi.parallel.files import Runs
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.layout import OWNED
from patchy_mpi.scheme.tiles import SLAB_NODES, TILE_EDGE, Tiles

Reader = Callable[[int, Tiles, slice], Array]
"""(patch number, tiles, slots) -> a dataset's entries for those whole tiles."""


def slabs(grid: Grid, ranks: int) -> Iterator[range]:
    """Rows of tiles that all ranks write at once. Together they leave no holes, which MPI-IO likes."""
    edge = TILE_EDGE[grid.dim]
    step = max(1, SLAB_NODES * max(1, ranks // 8) // (edge * math.prod(grid.shape[1:])))
    return (range(start, start + step * edge) for start in range(0, grid.shape[0], step * edge))


class Share:
    """A rank's nodes in one slab, in file order. A line is one tile's worth of nodes along the last axis."""

    def __init__(self, grid: Grid, patches: dict[int, Tiles], rows: range) -> None:
        self._edge = edge = TILE_EDGE[grid.dim]
        self._parts = []
        strides = np.array([math.prod(grid.shape[axis + 1 :]) for axis in range(grid.dim)])
        starts: list[Array] = [np.zeros(0, np.int64)]
        owned: list[Array] = [np.zeros((0, edge), np.uint8)]
        for number, tiles in patches.items():
            first, last = 1 + np.searchsorted(tiles.origin[1:, 0], [rows.start, rows.stop])
            if first < last:
                self._parts.append((number, tiles, slice(first, last)))
                starts.append(
                    ((tiles.origin[first:last] @ strides)[:, None] + tiles.in_tile[::edge] @ strides).ravel()
                )
                owned.append((tiles.by_tile(tiles.state)[first:last] & OWNED).reshape(-1, edge))
        line_starts, line_owned = np.concatenate(starts), np.concatenate(owned)
        lines = np.flatnonzero(line_owned.view(f"u{min(edge, 8)}").any(axis=1))
        self._lines = lines[np.argsort(line_starts[lines], kind="stable")]
        self._owned: Bools = line_owned.take(self._lines, axis=0).view(bool).ravel()
        self._order: Ints | None = None
        slab = range(rows.start * strides[0], min(rows.stop, grid.shape[0]) * strides[0])
        self.runs = Runs(slab, *self._runs(line_starts[self._lines]))

    def _runs(self, line_starts: Ints) -> tuple[Ints, Ints]:
        edge, owned = self._edge, self._owned
        joined = np.zeros(len(owned) + 1, bool)  # to the node before
        joined[1:-1] = owned[1:] & owned[:-1]
        joined[edge:-1:edge] &= np.diff(line_starts) == edge
        firsts, lasts = np.flatnonzero(owned & ~joined[:-1]), np.flatnonzero(owned & ~joined[1:])
        starts, lengths = line_starts[firsts // edge] + firsts % edge, lasts - firsts + 1
        if (np.diff(starts) < 0).any():  # two of this rank's patches share a line
            order = np.argsort(starts)
            sources, starts, lengths = (np.cumsum(lengths) - lengths)[order], starts[order], lengths[order]
            self._order = np.repeat(sources - (np.cumsum(lengths) - lengths), lengths) + np.arange(
                lengths.sum()
            )
        new = np.flatnonzero(starts != np.append(-1, starts + lengths)[:-1])
        return starts[new], np.add.reduceat(lengths, new) if len(new) else lengths

    def entries(self, read: Reader, dtype: str, components: tuple[int, ...]) -> Array:
        shape = (-1, self._edge, *components)
        blocks = [read(*part).astype(dtype, copy=False).reshape(shape) for part in self._parts]
        if not blocks:
            return np.zeros((0, *components), dtype)
        lines = (blocks[0] if len(blocks) == 1 else np.concatenate(blocks)).take(self._lines, axis=0)
        entries = lines.reshape(-1, *components)[self._owned]
        return entries if self._order is None else entries[self._order]
