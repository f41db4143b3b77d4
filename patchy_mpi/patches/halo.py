"""Fetching, for chosen nodes of each patch, what their owners hold."""

from collections.abc import Callable

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.patch import Patch
from patchy_mpi.tiles.tiles import CHUNK_NODES, Tiles


def stored_rows(tiles: Tiles, places: Ints) -> Floats:
    return np.column_stack(tiles.stored(places))


class Halo:
    """Collective. `wanted[i]` are places of `patches[i]`; only ranks with a common border trade data."""

    def __init__(self, team: Team, whole: Decomposition, patches: list[Patch], wanted: list[Ints]) -> None:
        self.team, self.wanted = team, wanted
        with team.together():
            requests = [np.zeros((0, 2), np.int64)]
            for patch, places in zip(patches, wanted, strict=True):
                grid = patch.tiles.grid
                for start in range(0, len(places), CHUNK_NODES):
                    index = patch.tiles.index(places[start : start + CHUNK_NODES])
                    numbers = np.ravel_multi_index(tuple(index.T), grid.shape)
                    requests.append(np.column_stack([whole.owner_of(grid, index), numbers]))
            asking = np.concatenate(requests)
            ranks = (asking[:, 0] % team.size).astype(np.int16)
            self._order, self._counts = (
                np.argsort(ranks, kind="stable"),
                np.bincount(ranks, minlength=team.size),
            )
        asked, self._asked_counts = team.exchange(asking.take(self._order, axis=0), self._counts)
        self._served = []
        by_patch = np.argsort(asked[:, 0].astype(np.int16), kind="stable")
        ends = np.searchsorted(asked[by_patch, 0], [patch.number for patch in patches], side="right")
        for patch, rows in zip(patches, np.split(by_patch, ends), strict=False):
            index = np.stack(np.unravel_index(asked[rows, 1], patch.tiles.grid.shape), axis=1)
            self._served.append((patch.tiles, rows, patch.tiles.locate(index)))

    @property
    def partners(self) -> Ints:
        """The ranks that this one asks, or is asked by."""
        return np.flatnonzero(self._counts + self._asked_counts)

    def tell_owners(self, notes: list[Ints]) -> list[tuple[Ints, Ints]]:
        """Give a note for each wanted node. Returns by patch the places asked of it, and their notes."""
        sent = np.concatenate([self._order[:0], *notes])[self._order, None]
        told = self.team.exchange(sent, self._counts, self._asked_counts)[0][:, 0]
        return [(places, told[rows]) for _, rows, places in self._served]

    def fetch(self, read: Callable[[Tiles, Ints], Floats] = stored_rows, width: int = 2) -> list[Floats]:
        """For each patch, the rows that `read` gives on the owners of its wanted nodes."""
        answers = np.empty((self._asked_counts.sum(), width))
        for tiles, rows, places in self._served:
            answers[rows] = read(tiles, places)
        received = self.team.exchange(answers, self._asked_counts, self._counts)[0]
        ordered = np.empty_like(received)
        ordered[self._order] = received
        return np.split(ordered, np.cumsum([len(places) for places in self.wanted], dtype=np.int64))[:-1]
