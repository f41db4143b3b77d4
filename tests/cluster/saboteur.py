"""A problem file that is a built-in problem, and makes one thing go wrong at a chosen step of the run.

Faults are tied to counted steps, never to the clock, so a test goes the same way on a busy machine.
"""

import contextlib
import errno
import itertools
import os
import resource
import signal
import time
from pathlib import Path

from patchy_mpi import stopping
from patchy_mpi.iteration import relaxer
from patchy_mpi.parallel.launcher import launched_rank
from patchy_mpi.patches import exchange
from patchy_mpi.problem.builtin import BUILTIN
from patchy_mpi.run import job
from patchy_mpi.storage import shares, writer


def wait_for_signal():
    if os.environ.get("SLURM_RESTART_COUNT"):
        return
    Path(f"waiting-{launched_rank()}").touch()
    while not stopping.is_signalled():
        time.sleep(0.01)


def fill_disk():
    """Leaves as much room as the file `spare` takes, which also shows that the disk is the test's own."""
    Path("spare").stat()
    with contextlib.suppress(OSError), open("filler", "wb", buffering=0) as filler:
        for _ in range(2048):
            filler.write(bytes(4096))
    Path("spare").unlink()


def fail(error):
    raise error


FAULTS = {
    "kill": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "freeze": lambda: os.kill(os.getpid(), signal.SIGSTOP),
    "SIGUSR1": lambda: signal.raise_signal(signal.SIGUSR1),
    "SIGTERM": lambda: signal.raise_signal(signal.SIGTERM),
    "SIGINT": lambda: signal.raise_signal(signal.SIGINT),
    "wait": wait_for_signal,
    "bug": lambda: fail(ZeroDivisionError("planted")),
    "memory": lambda: fail(MemoryError("planted")),
    "io": lambda: fail(OSError(errno.EIO, "planted")),
    "full": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
    "fill": fill_disk,
    "rival": lambda: Path("out.h5").write_text("another run's result"),
}
STAGES = {
    "coarse": (job, "raise_if_signalled"),
    "solve": (relaxer.Relaxer, "progress"),
    "exchange": (exchange.Exchange, "advance"),
    "between": (job, "assess"),
    "create": (writer, "create_datasets"),
    "write": (shares.Share, "entries"),
    "finish": (writer, "write_attributes"),
}
"""Where each stage is entered, or pauses."""


def before_call(owner, name, number, action):
    original, calls = getattr(owner, name), itertools.count()
    is_property = isinstance(original, property)
    original = original.fget if is_property else original

    def wrapped(*arguments, **keywords):
        if next(calls) == number:
            action()
        return original(*arguments, **keywords)

    setattr(owner, name, property(wrapped) if is_property else wrapped)


def never_finish():
    """Stand for hours of work, which only a signal or a stop request ends."""
    pause = job.Job._pause

    def endless(self):
        pause(self)
        while self.patches:
            time.sleep(0.01)
            pause(self)

    job.Job._pause = endless


def spoil_collective_write(fault):
    """`skip` leaves the other ranks inside the collective call, and `lose` drops data without a word."""
    for name in ("plain_file", "mpi_file", "mpio_file"):
        setattr(writer, name, spoilt(getattr(writer, name), fault))


def spoilt(shared_file, fault):
    class File:
        def __init__(self, team, *arguments):
            self.team, self.real = team, shared_file(team, *arguments)

        def __enter__(self):
            self.write = self.real.__enter__()
            return self.skip if fault == "skip" else lambda name, at, rows: self.write(name, at, 0 * rows)

        def __exit__(self, *failure):
            return self.real.__exit__(*failure)

        def skip(self, *arguments):
            with self.team.together():
                FAULTS["io"]()

    return File


def problem(fault="", stage="solve", step=0, rank=-1, endless=False, name="zermelo"):
    """`rank` -1 is every rank. With `endless`, the other ranks never finish their patches."""
    assert relaxer.SECONDS_BETWEEN_PAUSES
    relaxer.SECONDS_BETWEEN_PAUSES = 0.0  # pause as often as possible
    if rank not in (-1, launched_rank()):
        if endless:
            never_finish()
    elif fault in ("skip", "lose"):
        spoil_collective_write(fault)
    else:
        before_call(*STAGES[stage], step, FAULTS[fault])
    return BUILTIN[name]()
