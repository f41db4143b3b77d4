"""Messages for the user, and turning a failure into one of them and an exit status."""

import math
import sys
import time
import traceback
from typing import Any

from patchy_mpi.errors import PatchyError, Stopped

RANK_MARK = "_left_solve_on_rank"


def exit_status(error: BaseException) -> int:
    return error.exit_status if isinstance(error, PatchyError) else 1


def report(error: BaseException) -> int:
    """Print the one message for `error`, and return its exit status."""
    if isinstance(error, PatchyError | OSError):
        message = str(error)
    elif isinstance(error, KeyboardInterrupt):
        message = "interrupted"
    elif isinstance(error, MemoryError):
        message = f"out of memory ({error}); use more machines or a smaller grid"
    else:
        traceback.print_exception(error)
        message = f"unexpected {type(error).__name__}: {error}"
    say(message if isinstance(error, Stopped) else f"error: {message}")
    return exit_status(error)


def say(text: str) -> None:
    # In one write, so that the lines of several ranks do not run into each other.
    sys.stderr.write(f"patchy-mpi: {text}\n")
    sys.stderr.flush()


def size_text(size: float) -> str:
    power = max(0, min(int(math.log10(max(size, 1) * 1.0005)) // 3, 5))
    return f"{size / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def report_once(error: BaseException, rank: int) -> int:
    """As `report`, for a failure that every rank has."""
    if rank == 0:
        return report(error)
    time.sleep(1.0)  # a launcher may kill rank 0, before it has spoken, once another rank fails
    return exit_status(error)


class _LastWords:
    """An exception hook that ends a script as the command would end, but only for failures of `solve`."""

    def __init__(self) -> None:
        self._earlier = sys.excepthook

    def __call__(self, kind: type[BaseException], error: BaseException, trace: Any) -> None:
        if RANK_MARK not in vars(error) or hasattr(sys, "ps1") or sys.flags.inspect:
            self._earlier(kind, error, trace)
        else:
            sys.exit(report_once(error, vars(error)[RANK_MARK]))


def report_if_uncaught(error: BaseException, rank: int) -> None:
    """Should `error` end the script, print one message rather than a traceback for each rank."""
    # Marked rather than remembered, since its traceback keeps the patches in memory.
    vars(error)[RANK_MARK] = rank
    if not isinstance(sys.excepthook, _LastWords):
        sys.excepthook = _LastWords()
