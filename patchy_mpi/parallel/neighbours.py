"""Rounds in which a rank trades with its neighbours, and waits for nobody else."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from patchy_mpi.arrays import Ints
from patchy_mpi.parallel.emergency import AskedToStop
from patchy_mpi.parallel.launcher import load_mpi
from patchy_mpi.parallel.team import Team, sleep_until

PARCEL, LEAVING = range(2)
"""The tags of messages."""
VOTE_LAG = 4
"""Rounds that a rank may run ahead of the vote on whether all are done. Those after the end cost little."""


class Neighbours:
    """Of a team of one."""

    def swap(self, parcels: dict[int, Ints]) -> list[Ints]:
        """Send each neighbouring rank its flat parcel, if there is one, and return those for this rank."""
        return list(parcels.values())

    def quiet_since(self, is_busy: bool) -> int | None:
        """Vote. Once it is known that no rank was busy at some vote, how many votes ago that was."""
        return None if is_busy else 0


class _MpiNeighbours(Neighbours):
    def __init__(self, team: Team, ranks: Ints, on_wait: Callable[[], None]) -> None:
        # A channel of its own, since a rank that fails goes on to other collective calls.
        self._channel, self._mpi, self._on_wait = team.comm.Dup(), load_mpi(), on_wait
        self._rank, self._ranks = team.rank, [rank for rank in ranks.tolist() if rank != team.rank]
        self._sent, self._received = np.zeros((2, team.size), np.int64)
        self._transfers: list[Any] = []
        self._votes: deque[tuple[Any, Ints]] = deque()
        self._vote_count = 0

    def swap(self, parcels: dict[int, Ints]) -> list[Ints]:
        for rank in self._ranks:
            self._send(parcels.get(rank, np.zeros(0, np.int64)), rank, PARCEL)
        arrived, awaited = [parcels[self._rank]] if self._rank in parcels else [], set(self._ranks)

        def is_complete() -> bool:
            for rank in list(awaited):
                if (parcel := self._receive(rank, PARCEL)) is not None:
                    arrived.append(parcel)
                    awaited.remove(rank)
            # The sends too: a long one may not move on while this rank computes.
            return not awaited and self._mpi.Request.Testall(self._transfers)

        self._wait(is_complete)
        self._transfers.clear()
        return arrived

    def quiet_since(self, is_busy: bool) -> int | None:
        self._vote(is_busy)
        if len(self._votes) <= VOTE_LAG:
            return None
        self._wait(self._votes[0][0].Test)
        return None if self._votes.popleft()[1][0] else VOTE_LAG

    def leave(self) -> None:
        """Tell all ranks not to wait for this one."""
        for rank in range(len(self._sent)):
            self._send(np.zeros(0, np.int64), rank, LEAVING)

    def close(self, team: Team) -> None:
        """Collective. A message that is left over could turn up on a later communicator."""
        for _ in range(max(team.gather(self._vote_count)) - self._vote_count):
            self._vote(False)
        due = np.empty_like(self._sent)
        team.comm.Alltoall(self._sent, due)
        for rank in np.flatnonzero(due > self._received).tolist():
            while due[rank] > self._received[rank]:
                self._receive(rank, self._mpi.ANY_TAG)
        self._mpi.Request.Waitall(self._transfers + [request for request, _ in self._votes])
        self._channel.Free()

    def _send(self, parcel: Ints, rank: int, tag: int) -> None:
        self._transfers.append(self._channel.Isend(parcel, rank, tag))
        self._sent[rank] += 1

    def _receive(self, rank: int, tag: int) -> Ints | None:
        """Begin to receive a message, if one has been sent."""
        status = self._mpi.Status()
        if not self._channel.Iprobe(rank, tag, status):
            return None
        parcel = np.empty(status.Get_count(self._mpi.INT64_T), np.int64)
        self._transfers.append(self._channel.Irecv(parcel, rank, status.Get_tag()))
        self._received[rank] += 1
        return parcel

    def _vote(self, is_busy: bool) -> None:
        tally = np.array([is_busy], np.int64)
        self._votes.append((self._channel.Iallreduce(self._mpi.IN_PLACE, tally), tally))
        self._vote_count += 1

    def _wait(self, is_done: Callable[[], bool]) -> None:
        def poll() -> bool:
            if is_done():
                return True
            if self._channel.Iprobe(self._mpi.ANY_SOURCE, LEAVING):
                raise AskedToStop
            self._on_wait()
            return False

        sleep_until(poll, None)


@contextlib.contextmanager
def rounds_with(team: Team, ranks: Ints, on_wait: Callable[[], None]) -> Iterator[Neighbours]:
    """A stage, as `team.together()`. This rank must be among the `ranks` of each of its own `ranks`."""
    if team.size == 1:
        yield Neighbours()
        return
    neighbours = _MpiNeighbours(team, ranks, on_wait)
    try:
        with team.together():
            try:
                yield neighbours
            except BaseException as error:
                if not isinstance(error, AskedToStop):
                    neighbours.leave()
                raise
    except BaseException as error:
        if team.all_have(error):
            neighbours.close(team)
        raise
    neighbours.close(team)
