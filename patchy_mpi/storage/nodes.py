"""Scattered nodes of a dataset that may be far larger than memory."""

import math

import h5py
import numpy as np

from patchy_mpi.arrays import Floats, Ints

BLOCK_EDGE = {1: 4096, 2: 64, 3: 16, 4: 8, 5: 4, 6: 4}
KEPT_NODES = 1 << 22


class NodeCache:
    """Reads the blocks that hold the nodes asked for, and forgets them all when it is full."""

    def __init__(self, dataset: h5py.Dataset, dim: int) -> None:
        self._dataset, self._edge = dataset, BLOCK_EDGE[dim]
        self._components = dataset.shape[dim:]
        self._counts = tuple(-(-n // self._edge) for n in dataset.shape[:dim])
        capacity = min(math.prod(self._counts), KEPT_NODES // self._edge**dim)
        self._blocks = np.empty((1 + capacity, *[self._edge] * dim, *self._components))
        self._slot_of = np.zeros(math.prod(self._counts), np.int32)
        self._held: list[int] = []

    def __call__(self, index: Ints) -> Floats:
        """The entries at the grid nodes `index` (..., dim)."""
        flat, dim = index.reshape(-1, index.shape[-1]), index.shape[-1]
        block, within = np.divmod(flat.T, self._edge)
        numbers = np.ravel_multi_index(tuple(block), self._counts)
        if not self._slot_of[numbers].all() and not self._fetch(np.unique(numbers)):
            entries = np.empty((len(flat), *self._components))
            for half in np.array_split(np.argsort(numbers), 2):
                entries[half] = self(flat[half])
        else:
            entries = self._blocks[(self._slot_of[numbers], *within[:dim])]
        return entries.reshape(index.shape[:-1] + self._components)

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
            entries = self._dataset[tuple(slice(start, start + self._edge) for start in corner)]
            self._blocks[len(self._held) + 1][tuple(map(slice, entries.shape))] = entries
            self._held.append(number)
            self._slot_of[number] = len(self._held)
        return True
