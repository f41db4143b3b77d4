"""What the backward tree knows about the nodes that it has come near."""

import numpy as np

from patchy_mpi.arrays import Bools, Ints, strides
from patchy_mpi.iteration.sight import Sight
from patchy_mpi.iteration.target_points import folded

BLOCK_EDGE = {2: 16, 3: 4, 4: 4, 5: 2, 6: 2}
"""Blocks of 32 to 256 nodes: few enough calls to ask which are blocked, and few nodes asked about in vain."""


class NodeTable:
    """Grows by small cubic blocks, so that its size follows the tree's and not the grid's."""

    def __init__(self, sight: Sight) -> None:
        self._sight, self._grid, dim = sight, sight.grid, sight.grid.dim
        self._edge = BLOCK_EDGE[dim]
        self._in_block = np.indices((self._edge,) * dim).reshape(dim, -1).T
        self._counts = tuple(-(-n // self._edge) for n in self._grid.shape)
        self._strides = strides(self._counts), strides((self._edge,) * dim)
        self._numbers = np.array([np.prod(self._counts)])  # sorted, and closed by one that no block has
        self._starts = np.zeros(1, np.int64)
        self._size = 0
        self.blocked = np.zeros(0, bool)
        self.best = np.zeros(0, np.int32)
        """At each place, the row of the cheapest state in the box that begins at that node, or -1."""

    def places(self, index: Ints) -> Ints:
        """Of the grid's nodes `index` (n, dim). This may replace the arrays, so call it first."""
        blocks = index // self._edge
        numbers = blocks @ self._strides[0]
        found = np.searchsorted(self._numbers, numbers)
        if (missing := self._numbers[found] != numbers).any():
            self._add(np.unique(numbers[missing]))
            found = np.searchsorted(self._numbers, numbers)
        return self._starts[found] + (index - blocks * self._edge) @ self._strides[1]

    def can_step(self, starts: Ints, steps: Ints) -> Bools:
        """Whether a chain of free nodes, one axis at a time, leads from each start to a neighbour.

        It is the scheme's own rule, by which no diagonal step squeezes between blocked nodes.
        """
        dim = self._grid.dim
        places = self.places(
            folded(self._grid, starts + steps * np.tri(dim, dtype=np.int64)[:, None]).reshape(-1, dim)
        )
        blocked = self.blocked[places].reshape(dim, -1)
        allowed = blocked.sum(axis=0) == 0
        # Where the chain that takes the axes in order is blocked on the way, another may be free.
        rows = np.flatnonzero(~allowed & ~blocked[-1])
        for axis in range(dim) if len(rows) else ():
            if len(tried := rows[(steps[rows, axis] != 0) & ~allowed[rows]]):
                allowed[tried] = self.can_step(starts[tried], steps[tried] * (np.arange(dim) != axis))
        return allowed

    def _add(self, numbers: Ints) -> None:
        origins = np.stack(np.unravel_index(numbers, self._counts), axis=1) * self._edge
        nodes = folded(self._grid, origins[:, None] + self._in_block).reshape(-1, self._grid.dim)
        start, self._size = self._size, self._size + len(nodes)
        if self._size > len(self.best):
            self.best = np.append(self.best, np.full(self._size, -1, np.int32))
            self.blocked = np.append(self.blocked, np.zeros(self._size, bool))
        self.blocked[start : self._size] = self._sight.is_blocked(self._grid.points(nodes))
        at = np.searchsorted(self._numbers, numbers)
        self._numbers = np.insert(self._numbers, at, numbers)
        self._starts = np.insert(self._starts, at, np.arange(start, self._size, len(self._in_block)))
