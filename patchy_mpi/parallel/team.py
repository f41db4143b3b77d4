"""The ranks of a job, and the few ways in which they talk. One process needs no MPI."""

import contextlib
import functools
import pickle
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from patchy_mpi.arrays import Array, Ints
from patchy_mpi.errors import PatchyError, Restart, Stopped
from patchy_mpi.parallel import transfers
from patchy_mpi.parallel.emergency import AskedToStop, FailureNotices, StopRequest, end_job, watchdog
from patchy_mpi.parallel.launcher import load_mpi, world

T = TypeVar("T")
PATIENCE_SECONDS = 0.3
"""How long a rank that leaves a stage early waits for the others before it asks them to stop."""
GRACE_SECONDS = 10.0
"""How long an impatient failed rank waits for the others before it ends the job itself."""
FAILED, STOPPED, RESTARTING, ASKED_TO_STOP, FINISHED = range(5)
"""Ways to leave a stage. The lowest rank with the lowest of them speaks for all."""


class Team:
    """A team of one."""

    rank = 0
    size = 1
    comm: Any = None

    def __init__(self) -> None:
        self.stop_request = StopRequest()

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

    def is_on_one_machine(self) -> bool:
        return True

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
        """An `impatient` rank that has failed aborts the job if the others do not answer its stop request."""
        super().__init__()
        self.comm, self.rank, self.size = comm, comm.Get_rank(), comm.Get_size()
        self._mpi, self._impatient = load_mpi(), impatient
        self._agreed: BaseException | None = None
        self._was_at_fault = False
        self._drafts: list[str] = []
        self._notices: FailureNotices | None = None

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
        if way < ASKED_TO_STOP and not sleep_until(request.Test, PATIENCE_SECONDS):
            self.stop_request.send()
        if not sleep_until(request.Test, GRACE_SECONDS if way == FAILED and self._impatient else None):
            self._abort(failure, request)
        self.stop_request.next_stage()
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
        self._notices = FailureNotices(channel)
        try:
            yield
        except BaseException as error:
            failure = error
        request = channel.Ibarrier()
        maybe_alone = failure is not None and not self.all_have(failure)
        if not sleep_until(request.Test, GRACE_SECONDS if maybe_alone else None):
            self._abort(failure, request)
        self._notices.collect()
        self._notices = None
        channel.Free()
        self._agreed = None
        if failure is not None:
            raise failure

    @contextlib.contextmanager
    def watched(self, limit: float, stalled: PatchyError, draft: str) -> Iterator[None]:
        impatient, self._impatient = self._impatient, True
        self._drafts = [draft]
        head_start = 2.0 * self.rank.bit_length()  # so that few ranks give the message, and mostly one
        # The watchdog's thread acts while this one is inside MPI.
        may_call_mpi = self._mpi.Query_thread() == self._mpi.THREAD_MULTIPLE
        give_up = functools.partial(end_job, self.comm, stalled, [draft], may_call_mpi)
        try:
            with watchdog(lambda: self.stop_request.stage, limit + head_start, give_up):
                yield
        finally:
            self._impatient, self._drafts = impatient, []

    def all_have(self, error: BaseException) -> bool:
        return error is self._agreed

    def is_sound_after(self, error: BaseException) -> bool:
        return self.all_have(error) and not self._was_at_fault

    def _abort(self, failure: Any, meeting: Any) -> None:
        """End a job whose other ranks do not come to `meeting`. Only the lowest failed rank speaks."""
        if self._notices:
            self._notices.send()
        if sleep_until(meeting.Test, 1.0):
            return
        if self._notices and self._notices.any_received() and sleep_until(meeting.Test, GRACE_SECONDS):
            return
        end_job(self.comm, failure, self._drafts + self.stop_request.sent)

    def share(self, item: T, root: int = 0) -> T:
        return transfers.broadcast(self.comm, item, root)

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

    def is_on_one_machine(self) -> bool:
        here = self.comm.Split_type(self._mpi.COMM_TYPE_SHARED)
        count = here.Get_size()
        here.Free()
        return bool(count == self.size)

    def exchange(self, rows: Array, counts: Ints, incoming: Ints | None = None) -> tuple[Array, Ints]:
        if incoming is None:
            incoming = np.empty(self.size, np.int64)
            self.comm.Alltoall(counts, incoming)
        return transfers.all_to_all(self.comm, rows, counts, incoming), incoming


def join(comm: Any = None, *, impatient: bool = False) -> Team:
    """The team of `comm`, by default of all launched processes."""
    comm = world() if comm is None else comm
    return Team() if comm is None or comm.Get_size() == 1 else MpiTeam(comm, impatient)


def sleep_until(done: Callable[[], bool], limit: float | None) -> bool:
    """Poll ever less often, since a blocking MPI call burns a core. False if `limit` seconds pass first."""
    began = time.monotonic()
    while not done():
        waited = time.monotonic() - began
        if limit is not None and waited > limit:
            return False
        time.sleep(min(waited / 20, 0.01))
    return True


def _way_out(failure: BaseException | None) -> int:
    ways = ((Stopped, STOPPED), (Restart, RESTARTING), (AskedToStop, ASKED_TO_STOP), (BaseException, FAILED))
    return next((way for kind, way in ways if isinstance(failure, kind)), FINISHED)


def _portable(failure: Any, rank: int) -> BaseException:
    try:
        copy = pickle.loads(pickle.dumps(failure))
    except Exception:
        return PatchyError(f"rank {rank} failed with {type(failure).__name__}: {failure}")
    if not isinstance(failure, PatchyError):
        copy.add_note(f"Raised on rank {rank}:\n" + "".join(traceback.format_tb(failure.__traceback__)))
    return copy
