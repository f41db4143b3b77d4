"""The ranks of a job, and the few ways in which they talk. One process needs no MPI."""

import contextlib
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from patchy_mpi.arrays import Array, Ints
from patchy_mpi.errors import PatchyError, Restart, Stopped
from patchy_mpi.parallel.launcher import load_mpi, world

T = TypeVar("T")
GRACE_SECONDS = 5.0
"""How long a failed rank waits for the others before it ends the job itself."""
FAILURE_TAG = 7
ORDERLY = (Restart, Stopped)
"""Ways to leave a stage that lose nothing by waiting for the other ranks."""


class Team:
    """A team of one."""

    rank = 0
    size = 1
    comm: Any = None

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """A stage of independent work. All ranks leave it together, and an exception on one is raised on all."""
        yield

    def share(self, item: T) -> T:
        """Rank 0's `item`. The arrays inside it travel as buffers."""
        return item

    def scatter(self, parts: list[Ints]) -> Ints:
        """This rank's element of rank 0's list."""
        return parts[0]

    def gather(self, item: T) -> list[T]:
        """Every rank's small `item`, on every rank."""
        return [item]

    def total(self, number: int) -> int:
        return number

    def exchange(self, rows: Array, counts: Ints, incoming: Ints | None = None) -> tuple[Array, Ints]:
        """Send `counts[r]` consecutive rows to each rank r. Returns the rows received and their counts."""
        return rows, counts

    def on_first(self, work: Callable[[], T]) -> T:
        """Rank 0 does the work while the others sleep; all get its result."""
        with self.together():
            result: Any = work() if self.rank == 0 else None
        return self.share(result)


class MpiTeam(Team):
    def __init__(self, comm: Any, last_words: Callable[[BaseException], int] | None = None) -> None:
        """With `last_words`, a failed rank does not wait long: it calls that and aborts with its status."""
        self.comm, self.rank, self.size = comm, comm.Get_rank(), comm.Get_size()
        self._mpi, self._last_words = load_mpi(), last_words

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        failure: BaseException | None = None
        try:
            yield
        except BaseException as error:
            failure = error
        # The lowest rank with a real failure speaks for all; failing that, the lowest that stopped.
        kind = 3 if failure is None else 2 if isinstance(failure, Restart) else isinstance(failure, Stopped)
        mine, first = np.array([kind * self.size + self.rank]), np.zeros(1, np.int64)
        request = self.comm.Iallreduce(mine, first, op=self._mpi.MIN)
        impatient = failure is not None and self._last_words and not isinstance(failure, ORDERLY)
        if not _sleep_until(request.Test, GRACE_SECONDS if impatient else None):
            self._abort(failure, request)
        if first[0] >= 3 * self.size:
            return
        speaker = int(first[0]) % self.size
        theirs = self.comm.bcast(
            _portable(failure, self.rank) if self.rank == speaker else None, root=speaker
        )
        raise failure if failure is not None and self.rank == speaker else theirs

    def _abort(self, failure: Any, request: Any) -> None:
        """End a job whose other ranks are still at work. Only the lowest failed rank gives its message."""
        assert self._last_words
        notes = [self.comm.Isend(b"", rank, FAILURE_TAG) for rank in range(self.rank + 1, self.size)]
        if _sleep_until(request.Test, 1.0):
            return
        if self.comm.Iprobe(tag=FAILURE_TAG) and _sleep_until(request.Test, 2 * GRACE_SECONDS):
            return
        del notes
        status = self._last_words(failure)
        sys.stderr.flush()
        time.sleep(0.2)  # the launcher drops output that it has not forwarded yet
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        self.comm.Abort(status)

    def share(self, item: T) -> T:
        found: list[pickle.PickleBuffer] = []
        outline = b"" if self.rank else pickle.dumps(item, protocol=5, buffer_callback=found.append)
        outline, sizes = self.comm.bcast((outline, [buffer.raw().nbytes for buffer in found]))
        buffers = [np.empty(size, np.uint8) for size in sizes] if self.rank else [b.raw() for b in found]
        for buffer in buffers:
            self.comm.Bcast(buffer)
        return pickle.loads(outline, buffers=buffers) if self.rank else item

    def scatter(self, parts: list[Ints]) -> Ints:
        counts = self.share([len(part) for part in parts])
        mine = np.empty(counts[self.rank], np.int64)
        self.comm.Scatterv(None if self.rank else [np.concatenate(parts), counts], mine)
        return mine

    def gather(self, item: T) -> list[T]:
        return self.comm.allgather(item)

    def total(self, number: int) -> int:
        result = np.zeros(1, np.int64)
        self.comm.Allreduce(np.array([number], np.int64), result)
        return int(result[0])

    def exchange(self, rows: Array, counts: Ints, incoming: Ints | None = None) -> tuple[Array, Ints]:
        if incoming is None:
            incoming = np.empty(self.size, np.int64)
            self.comm.Alltoall(counts, incoming)
        received = np.empty((incoming.sum(), rows.shape[1]), rows.dtype)
        sent = np.ascontiguousarray(rows)
        self.comm.Alltoallv([sent, counts * rows.shape[1]], [received, incoming * rows.shape[1]])
        return received, incoming


def join(comm: Any = None, last_words: Callable[[BaseException], int] | None = None) -> Team:
    """The team of `comm`, by default of all launched processes."""
    comm = world() if comm is None else comm
    return Team() if comm is None or comm.Get_size() == 1 else MpiTeam(comm, last_words)


def _sleep_until(done: Callable[[], bool], limit: float | None) -> bool:
    """Poll ever less often, since a blocking MPI call burns a core. False if `limit` seconds pass first."""
    began = time.monotonic()
    while not done():
        waited = time.monotonic() - began
        if limit is not None and waited > limit:
            return False
        time.sleep(min(waited / 20, 0.01))
    return True


def _portable(failure: Any, rank: int) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(failure))
    except Exception:
        return PatchyError(f"rank {rank} failed with {type(failure).__name__}: {failure}")
