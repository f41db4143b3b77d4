"""From marks on a coarse grid to the states of the fine nodes under and around them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from patchy_mpi.arrays import Bytes, Ints
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.layout import BESIDE, COMPUTED, OWNED, STORED


class _Axis:
    """For each fine node along an axis, the coarse nodes from which each state bit reaches it."""

    def __init__(self, fine: Grid, coarse: Grid, axis: int, edge: int, rim: int, halo: int) -> None:
        size = fine.shape[axis]
        index = np.arange(-(-size // edge) * edge)
        self.edge, self.exists, self.taps = edge, index < size, []
        reach = {OWNED: 0, BESIDE: 1, COMPUTED: rim, STORED: rim + halo}
        for far in sorted(set(reach.values())):
            ends = np.stack([index - far, index + far])
            ends = ends if axis in fine.domain.periodic else fine.fold(ends, axis)
            first, last = coarse.nearest_unfolded(fine, ends, axis)
            bits = np.uint8(sum(bit for bit in reach if reach[bit] == far))
            for step in range(min(int((last - first).max()) + 1, coarse.shape[axis])):
                self.taps.append((coarse.fold(np.minimum(first + step, last), axis), bits))
        self.sources = np.array([source for source, bits in self.taps if bits & STORED])

    def nodes(self, tiles: Ints) -> Ints:
        return (tiles[:, None] * self.edge + np.arange(self.edge)).ravel()

    def used_tiles(self, marks: Bytes, axis: int) -> Ints:
        marked: Any = marks.any(axis=tuple(other for other in range(marks.ndim) if other != axis))
        return np.flatnonzero(
            (marked[self.sources].any(axis=0) & self.exists).reshape(-1, self.edge).any(axis=1)
        )

    def expand(self, marks: Bytes, axis: int, tiles: Ints, row_of: Ints | None = None) -> Bytes:
        """`marks` with `axis` refined to the nodes of `tiles`. `row_of` locates coarse nodes in a part."""
        nodes = self.nodes(tiles)
        spread = np.zeros((*marks.shape[:axis], len(nodes), *marks.shape[axis + 1 :]), np.uint8)
        for source, bits in self.taps:
            spread |= (marks & bits).take(source[nodes] if row_of is None else row_of[source[nodes]], axis)
        spread[(slice(None),) * axis + (~self.exists[nodes],)] = 0
        return spread


def refined_states(
    grid: Grid, coarse: Grid, edge: int, marks: Bytes, rim: int, halo: int, slab_nodes: int
) -> Iterator[tuple[Ints, Bytes]]:
    """Numbers and states of the tiles in use, a slab at a time, so that no array of the grid's size is made.

    The first is the dead tile.
    """
    yield np.zeros(1, np.int64), np.zeros((1, edge**grid.dim), np.uint8)
    marks = marks | (marks & OWNED) * np.uint8(BESIDE) | (marks & COMPUTED) * np.uint8(STORED // COMPUTED)
    axes = [_Axis(grid, coarse, axis, edge, rim, halo) for axis in range(grid.dim)]
    counts = [len(axis.exists) // edge for axis in axes]
    rows, *across = (axis.used_tiles(marks, number) for number, axis in enumerate(axes))
    step = max(1, slab_nodes // max(1, edge**grid.dim * math.prod(map(len, across))))
    for start in range(0, len(rows), step):
        chosen = [rows[start : start + step]]
        needed = np.bincount(axes[0].sources[:, axes[0].nodes(chosen[0])].ravel(), minlength=len(marks)) > 0
        slab = marks[needed]
        chosen += [axes[number].used_tiles(slab, number) for number in range(1, grid.dim)]
        for number in reversed(range(grid.dim)):
            slab = axes[number].expand(
                slab, number, chosen[number], None if number else np.cumsum(needed) - 1
            )
        states = _as_tiles(slab, edge)
        used = states.view(np.uint64).any(axis=1)
        yield np.ravel_multi_index(np.ix_(*chosen), counts).ravel()[used], states[used]


def _as_tiles(block: Bytes, edge: int) -> Bytes:
    """A dense block of whole tiles as (tiles, nodes)."""
    dim = block.ndim
    lines = block.view(f"V{edge}")  # moves a tile's line as one item
    split = lines.reshape([n for size in block.shape[:-1] for n in (size // edge, edge)] + [-1])
    order = [*range(0, 2 * dim - 1, 2), *range(1, 2 * dim - 1, 2)]
    return np.ascontiguousarray(split.transpose(order)).reshape(-1, edge ** (dim - 1)).view(np.uint8)
