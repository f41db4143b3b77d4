"""Reaching ranks that are not listening: asking them to return, and ending the job when they do not."""

import contextlib
import faulthandler
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from patchy_mpi.reporting import report

SECONDS_BETWEEN_LOOKS = 1.0
TICK_SECONDS = 0.25


class AskedToStop(Exception):
    """Not a failure: another rank has left this stage early, and waits to say why."""


class StopRequest:
    """A flag in the shared folder, since ranks at work on their patches make no MPI call."""

    def __init__(self) -> None:
        self.name: Callable[[int], str] | None = None
        """The flag's path for a stage, the same on all ranks."""
        self.stage = 0
        """How many stages the team has been through."""
        self._looked = time.monotonic()
        self.sent: list[str] = []

    def send(self) -> None:
        if self.name:
            self.sent.append(self.name(self.stage))
            with contextlib.suppress(OSError):
                open(self.sent[-1], "w").close()

    def raise_if_sent(self) -> None:
        if self.name and time.monotonic() - self._looked >= SECONDS_BETWEEN_LOOKS:
            self._looked = time.monotonic()
            if os.path.exists(self.name(self.stage)):
                raise AskedToStop

    def next_stage(self) -> None:
        remove_files(self.sent)
        self.sent.clear()
        self.stage += 1
        self._looked = time.monotonic()


class FailureNotices:
    """A failed rank's word to the higher ranks that it will give the message. On a private communicator."""

    def __init__(self, channel: Any) -> None:
        self._channel, self._times = channel, 0
        self._requests: list[Any] = []

    def send(self) -> None:
        self._times += 1
        higher = range(self._channel.Get_rank() + 1, self._channel.Get_size())
        self._requests += [self._channel.Isend(b"", rank) for rank in higher]

    def any_received(self) -> bool:
        return self._channel.Iprobe()

    def collect(self) -> None:
        """Collective. A message that is left over could turn up on a later communicator."""
        times = self._channel.allgather(self._times)
        for rank in range(self._channel.Get_rank()):
            for _ in range(times[rank]):
                self._channel.Recv(bytearray(), rank)
        for request in self._requests:
            request.Wait()


def remove_files(paths: Iterable[str]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            os.unlink(path)


def end_job(comm: Any, failure: BaseException, litter: Iterable[str], may_call_mpi: bool = True) -> None:
    """Give the one message and abort all ranks."""
    status = report(failure)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    # Exits even if the file system or MPI hangs below.
    faulthandler.dump_traceback_later(10, exit=True, file=nowhere)
    remove_files(litter)
    sys.stdout.flush()
    time.sleep(0.5)  # the launcher drops output that it has not forwarded yet
    os.dup2(nowhere, 2)
    if may_call_mpi:
        comm.Abort(status)
    os._exit(status)  # the launcher ends the others, since this rank has not finalised MPI


@contextlib.contextmanager
def watchdog(progress: Callable[[], int], limit: float, on_stall: Callable[[], None]) -> Iterator[None]:
    """Call `on_stall` from another thread once `progress()` has stood still for `limit` seconds."""
    over = threading.Event()

    def watch() -> None:
        # Ticks, not the clock: time for which the whole job is suspended must not count.
        seen, idle = progress(), 0.0
        while not over.wait(TICK_SECONDS):
            seen, idle = progress(), idle + TICK_SECONDS if progress() == seen else 0.0
            if idle >= limit:
                on_stall()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        over.set()
