"""Scattered nodes of a grid that may be far larger than memory."""

import math
from collections.abc import Callable

import numpy as np

from patchy_mpi.arrays import Floats, Ints, strides
from patchy_mpi.native.structs import LANES
from patchy_mpi.problem.domain import Grid
from patchy_mpi.tiles.interpolation import round_off
from patchy_mpi.tiles.layout import WIDEST, Blocks

BLOCK_EDGE = {1: 4096, 2: 64, 3: 16, 4: 8, 5: 4, 6: 4}
KEPT_NODES = 1 << 22

Box = tuple[slice, ...]


class NodeCache:
    """Reads the blocks that hold the nodes asked for, and forgets them all when it is full.

    `read` gives the entries of a box of nodes. Kernels see `outside` at nodes beyond the grid.
    """

    def __init__(self, grid: Grid, read: Callable[[Box], Floats], outside: Floats | float = np.inf) -> None:
        dim, self._grid, self._read, self._edge = grid.dim, grid, read, BLOCK_EDGE[grid.dim]
        self._components = np.shape(outside)
        self._counts = tuple(-(-n // self._edge) for n in grid.shape)
        # A kernel's vector of points must have all its blocks at once.
        capacity = min(math.prod(self._counts), max(KEPT_NODES // self._edge**dim, LANES * 3**dim))
        self._blocks = np.empty((1 + capacity, *[self._edge] * dim, *self._components))
        self._blocks[0] = outside
        self._slot_of = np.zeros(math.prod(self._counts), np.int32)
        self._held: list[int] = []
        self.struct = Blocks(
            dim=dim,
            edge=self._edge,
            components=math.prod(self._components),
            shape=np.array(grid.shape),
            periodic=grid.periodic,
            lo=np.array(grid.domain.lo),
            hi=np.array(grid.domain.hi),
            spacing=grid.spacing,
            round_off=round_off(grid),
            table=self._slot_of,
            table_stride=strides(self._counts),
            entries=self._blocks,
            missing=np.full(1, -1),
            numbers=np.zeros(WIDEST**dim, np.int64),
            places=np.zeros(WIDEST**dim, np.int64),
            fraction=np.zeros(dim),
        )

    def __call__(self, index: Ints) -> Floats:
        """The entries at the grid nodes `index` (..., dim)."""
        flat = index.reshape(-1, index.shape[-1])
        block, within = np.divmod(flat.T, self._edge)
        numbers = np.ravel_multi_index(tuple(block), self._counts)
        if not self._slot_of[numbers].all() and not self._fetch(np.unique(numbers)):
            entries = np.empty((len(flat), *self._components))
            for half in np.array_split(np.argsort(numbers), 2):
                entries[half] = self(flat[half])
        else:
            entries = self._blocks[(self._slot_of[numbers], *within)]
        return entries.reshape(index.shape[:-1] + self._components)

    def serve_kernel(self) -> bool:
        """Read the block for want of which a kernel has stopped. False if it did not."""
        missing = self.struct.missing
        if missing[0] < 0:
            return False
        wanted, missing[0] = missing.copy(), -1
        return self._fetch(wanted)

    def _fetch(self, numbers: Ints) -> bool:
        """Hold all these blocks, unless they are too many."""
        capacity = len(self._blocks) - 1
        if len(numbers) > capacity:
            return False
        if len(self._held) + np.count_nonzero(self._slot_of[numbers] == 0) > capacity:
            self._slot_of[self._held] = 0
            self._held = []
        for number in numbers[self._slot_of[numbers] == 0]:
            corner = np.multiply(np.unravel_index(number, self._counts), self._edge)
            entries = self._read(tuple(map(slice, corner, np.minimum(corner + self._edge, self._grid.shape))))
            self._blocks[len(self._held) + 1][tuple(map(slice, entries.shape))] = entries
            self._held.append(number)
            self._slot_of[number] = len(self._held)
        return True
