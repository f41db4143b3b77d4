"""Passing on, round by round, the values that have changed along the patches' borders."""

import itertools

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.halo import Halo
from patchy_mpi.patches.patch import Patch
from patchy_mpi.scheme.layout import BESIDE
from patchy_mpi.tiles.tiles import Tiles

PLACE_BITS = 47
"""An address is a patch's number, of 16 bits, and then a place in that patch."""


def stored_arrays(tiles: Tiles) -> list[Floats]:
    return [tiles.value, tiles.risk] if tiles.scheme.encoding.keeps_risk else [tiles.value]


class Outbox:
    """The nodes of one patch that lie in the halos of others.

    News are rows of integers: an address, and the bits of the value and of the risk, if that is kept.
    """

    def __init__(self, patch: Patch, places: Ints, addresses: Ints) -> None:
        order = np.argsort(places, kind="stable")
        self._patch, self._places, self._addresses = patch, places[order], addresses[order]
        self._starts = np.searchsorted(self._places, np.arange(patch.tiles.slots + 1) * patch.tiles.nodes)
        self.begin()

    def begin(self, is_known: bool = False) -> None:
        """With `is_known`, the halos already hold the present values. Otherwise all are news."""
        arrays = stored_arrays(self._patch.tiles)
        self._told = [a[self._places] if is_known else np.full(len(self._places), np.nan) for a in arrays]
        self._sweeps = self._patch.part.relaxer.schedule.sweeps - (not is_known)

    def news(self) -> Ints:
        """What has changed since the last call. Only tiles that have been swept are looked at."""
        sweeps = self._patch.part.relaxer.schedule.sweeps
        slots = np.flatnonzero(sweeps != self._sweeps)
        self._sweeps[slots] = sweeps[slots]
        counts = self._starts[slots + 1] - self._starts[slots]
        entries = np.repeat(self._starts[slots + 1] - np.cumsum(counts), counts) + np.arange(counts.sum())
        places = self._places[entries]
        now = [array[places] for array in stored_arrays(self._patch.tiles)]
        differs = np.logical_or.reduce(
            [new != old[entries] for new, old in zip(now, self._told, strict=True)]
        )
        entries, now = entries[differs], [new[differs] for new in now]
        for new, old in zip(now, self._told, strict=True):
            old[entries] = new
        return np.column_stack([self._addresses[entries], *(new.view(np.int64) for new in now)])


def outboxes(team: Team, whole: Decomposition, patches: list[Patch]) -> tuple[list[Outbox], Ints]:
    """Collective. Also the ranks that have a border with this one."""
    halo = Halo(team, whole, patches, [patch.part.boundary(BESIDE) for patch in patches])
    addresses = [places | p.number << PLACE_BITS for p, places in zip(patches, halo.wanted, strict=True)]
    told = halo.tell_owners(addresses)
    return [Outbox(patch, *pair) for patch, pair in zip(patches, told, strict=True)], halo.partners


def addressees(news: Ints) -> Ints:
    return news[:, 0] >> PLACE_BITS


def grouped(news: Ints, keys: Ints) -> dict[int, Ints]:
    """The rows of `news` by their `keys`, which are numbers of patches or of ranks."""
    keys = keys.astype(np.int16)
    order = np.argsort(keys, kind="stable")
    news, keys = news.take(order, axis=0), keys[order]
    ends = [0, *(np.flatnonzero(np.diff(keys)) + 1).tolist(), len(keys)] if len(keys) else []
    return {int(keys[first]): news[first:end] for first, end in itertools.pairwise(ends)}


def deliver(patch: Patch, news: Ints) -> None:
    """Put `news` into the patch's halo, and wake the nodes beside them."""
    places, differs = news[:, 0] & (1 << PLACE_BITS) - 1, np.zeros(len(news), bool)
    for array, new in zip(stored_arrays(patch.tiles), news.view(np.float64).T[1:], strict=True):
        differs |= array[places] != new
        array[places] = new
    patch.part.relaxer.mark_around(places[differs])
