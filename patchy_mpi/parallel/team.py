"""The ranks of a job, and the few ways in which they talk. One process needs no MPI."""

import contextlib
import pickle
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from patchy_mpi.arrays import Array, Ints
from patchy_mpi.errors import PatchyError, Restart, Stopped
from patchy_mpi.parallel.emergency import Recall, Recalled, end_job, watchdog
from patchy_mpi.parallel.launcher import load_mpi, world

T = TypeVar("T")
RECALL_SECONDS = 0.3
"""How long a rank that leaves a stage early waits for the others before it recalls them."""
GRACE_SECONDS = 10.0
"""How long an impatient failed rank waits for the others before it ends the job itself."""
FAILURE_TAG = 7
FAILED, STOPPED, RESTARTING, RECALLED, FINISHED = range(5)
"""Ways to leave a stage. The lowest rank with the lowest of them speaks for all."""


class Team:
    """A team of one."""

    rank = 0
    size = 1
    comm: Any = None

    def __init__(self) -> None:
        self.recall = Recall()

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """A stage of independent work. All ranks leave it together; an exception on one is raised on all."""
        yield

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """Around a whole job: an exception that one rank has between the stages cannot hang the others."""
        yield

    @contextlib.contextmanager
    def watched(self, limit: float, stalled: PatchyError, draft: str) -> Iterator[None]:
        """Around collective I/O, which a failed or hung rank leaves the others stuck in.

        If a stage fails and some ranks do not return, or lasts `limit` seconds, remove `draft` and abort.
        """
        yield

    def all_have(self, error: BaseException) -> bool:
        """Whether `error` is known to have been raised on every rank."""
        return True

    def is_sound_after(self, error: BaseException) -> bool:
        """Whether this rank's own work was at a pause, and not at fault, when `error` ended the stage."""
        return isinstance(error, Stopped)

    def share(self, item: T, root: int = 0) -> T:
        """The `item` of rank `root`. The arrays inside it travel as buffers."""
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

    def on_rank(self, rank: int, work: Callable[[], T]) -> T:
        """One rank does the work while the others sleep; all get its result."""
        with self.together():
            result: Any = work() if self.rank == rank else None
        return self.share(result, rank)

    def on_first(self, work: Callable[[], T]) -> T:
        return self.on_rank(0, work)


class MpiTeam(Team):
    def __init__(self, comm: Any, impatient: bool = False) -> None:
        """An `impatient` rank that has failed aborts the job if the others do not answer its recall."""
        super().__init__()
        self.comm, self.rank, self.size = comm, comm.Get_rank(), comm.Get_size()
        self._mpi, self._impatient = load_mpi(), impatient
        self._agreed: BaseException | None = None
        self._was_at_fault = False
        self._drafts: list[str] = []

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        failure: BaseException | None = None
        try:
            yield
        except BaseException as error:
            failure = error
        way = _way_out(failure)
        mine, first = np.array([way * self.size + self.rank]), np.zeros(1, np.int64)
        request = self.comm.Iallreduce(mine, first, op=self._mpi.MIN)
        if way < RECALLED and not _sleep_until(request.Test, RECALL_SECONDS):
            self.recall.send()
        if not _sleep_until(request.Test, GRACE_SECONDS if way == FAILED and self._impatient else None):
            self._abort(failure, self.comm, request)
        self.recall.next_stage()
        if first[0] >= FINISHED * self.size:
            return
        speaker = int(first[0]) % self.size
        theirs = self.comm.bcast(
            _portable(failure, self.rank) if self.rank == speaker else None, root=speaker
        )
        self._was_at_fault = way in (FAILED, RESTARTING)
        self._agreed = failure if self.rank == speaker else theirs
        assert self._agreed is not None
        raise self._agreed

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        # A channel of its own, since the others may be inside any collective call on `comm`.
        channel, failure = self.comm.Dup(), None
        try:
            yield
        except BaseException as error:
            failure = error
        request = channel.Ibarrier()
        maybe_alone = failure is not None and not self.all_have(failure)
        if not _sleep_until(request.Test, GRACE_SECONDS if maybe_alone else None):
            self._abort(failure, channel, request)
        channel.Free()
        self._agreed = None
        if failure is not None:
            raise failure

    @contextlib.contextmanager
    def watched(self, limit: float, stalled: PatchyError, draft: str) -> Iterator[None]:
        impatient, self._impatient = self._impatient, True
        self._drafts = [draft]
        head_start = 2.0 * self.rank.bit_length()  # so that few ranks give the message, and mostly one
        try:
            with watchdog(
                lambda: self.recall.stage, limit + head_start, lambda: end_job(self.comm, stalled, [draft])
            ):
                yield
        finally:
            self._impatient, self._drafts = impatient, []

    def all_have(self, error: BaseException) -> bool:
        return error is self._agreed

    def is_sound_after(self, error: BaseException) -> bool:
        return self.all_have(error) and not self._was_at_fault

    def _abort(self, failure: Any, comm: Any, meeting: Any) -> None:
        """End a job whose other ranks do not come to `meeting`. Only the lowest failed rank speaks."""
        notes = [comm.Isend(b"", rank, FAILURE_TAG) for rank in range(self.rank + 1, self.size)]
        if _sleep_until(meeting.Test, 1.0):
            return
        if comm.Iprobe(tag=FAILURE_TAG) and _sleep_until(meeting.Test, GRACE_SECONDS):
            return
        del notes
        end_job(self.comm, failure, self._drafts + self.recall.sent)

    def share(self, item: T, root: int = 0) -> T:
        found: list[pickle.PickleBuffer] = []
        gives = self.rank == root
        outline = pickle.dumps(item, protocol=5, buffer_callback=found.append) if gives else b""
        outline, sizes = self.comm.bcast((outline, [buffer.raw().nbytes for buffer in found]), root=root)
        buffers = (
            [buffer.raw() for buffer in found] if gives else [np.empty(size, np.uint8) for size in sizes]
        )
        for buffer in buffers:
            self.comm.Bcast(buffer, root=root)
        return item if gives else pickle.loads(outline, buffers=buffers)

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


def join(comm: Any = None, *, impatient: bool = False) -> Team:
    """The team of `comm`, by default of all launched processes."""
    comm = world() if comm is None else comm
    return Team() if comm is None or comm.Get_size() == 1 else MpiTeam(comm, impatient)


def _sleep_until(done: Callable[[], bool], limit: float | None) -> bool:
    """Poll ever less often, since a blocking MPI call burns a core. False if `limit` seconds pass first."""
    began = time.monotonic()
    while not done():
        waited = time.monotonic() - began
        if limit is not None and waited > limit:
            return False
        time.sleep(min(waited / 20, 0.01))
    return True


def _way_out(failure: BaseException | None) -> int:
    ways = ((Stopped, STOPPED), (Restart, RESTARTING), (Recalled, RECALLED), (BaseException, FAILED))
    return next((way for kind, way in ways if isinstance(failure, kind)), FINISHED)


def _portable(failure: Any, rank: int) -> BaseException:
    try:
        copy = pickle.loads(pickle.dumps(failure))
    except Exception:
        return PatchyError(f"rank {rank} failed with {type(failure).__name__}: {failure}")
    if not isinstance(failure, PatchyError):
        copy.add_note(f"Raised on rank {rank}:\n" + "".join(traceback.format_tb(failure.__traceback__)))
    return copy
