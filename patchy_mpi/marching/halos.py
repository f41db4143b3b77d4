"""Passing each patch's outer nodes to its neighbours' halos before every step."""

import numpy as np

from patchy_mpi.arrays import Ints
from patchy_mpi.marching.frame import Frame
from patchy_mpi.marching.layout import CHANNELS
from patchy_mpi.marching.patch import MarchedPatch
from patchy_mpi.parallel.team import Team


class Halos:
    """Patch n, with `frames[n]`, is on rank n modulo the team's size."""

    def __init__(self, team: Team, frames: list[Frame], patches: list[MarchedPatch]) -> None:
        self._team = team
        sends, receipts = [], []
        for patch in patches:
            for other, frame in enumerate(frames):
                rank = other % team.size
                sends.append(((rank, patch.number, other), patch, _shared(patch.frame, frame)[0]))
                receipts.append(((rank, other, patch.number), patch, _shared(frame, patch.frame)[1]))
        # Both ends sort by rank, sender and receiver, so the rows need no labels.
        self._sends, self._receipts = (
            [
                (key[0], patch, places)
                for key, patch, places in sorted(found, key=lambda row: row[0])
                if len(places)
            ]
            for found in (sends, receipts)
        )
        self._outgoing, self._incoming = np.zeros((2, team.size), np.int64)
        for counts, rows in ((self._outgoing, self._sends), (self._incoming, self._receipts)):
            for rank, _, places in rows:
                counts[rank] += len(places)

    def exchange(self) -> None:
        """Collective."""
        parts = [np.zeros((0, CHANNELS)), *(patch.march.now[:, places].T for _, patch, places in self._sends)]
        rows = self._team.exchange(
            np.ascontiguousarray(np.concatenate(parts)), self._outgoing, self._incoming
        )[0]
        for _, patch, places in self._receipts:
            patch.march.now[:, places], rows = rows[: len(places)].T, rows[len(places) :]


def _shared(sender: Frame, receiver: Frame) -> tuple[Ints, Ints]:
    """The places in both frames of the sender's own nodes in the receiver's halo.

    The two may be the same, since a halo can reach round a periodic axis.
    """
    sources, destinations = np.zeros((2, 1), np.int64)
    for axis, nodes in enumerate(receiver.numbers):
        first, end = sender.core.first[axis], sender.core.end[axis]
        along = np.flatnonzero(receiver.present_along(axis) & (first <= nodes) & (nodes < end))
        sources = np.add.outer(sources, (nodes[along] - first + sender.halo) * sender.strides[axis]).ravel()
        destinations = np.add.outer(destinations, along * receiver.strides[axis]).ravel()
    in_halo = (sources != destinations) | (sender.core != receiver.core)
    return sources[in_halo], destinations[in_halo]
