"""Turning signals into an orderly stop at the solver's next pause."""

import contextlib
import signal
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from patchy_mpi.errors import Stopped

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM)
_received: list[int] = []


class Interrupted(Stopped):
    """Stopped by Ctrl-C."""


@contextlib.contextmanager
def stopping_on(signals: Sequence[int], *, until_exit: bool = False) -> Iterator[None]:
    """A signal that comes too late to stop the work is passed on afterwards.

    With `until_exit` it is ignored, like any later one, so that a finished job keeps its exit status.
    """

    def note(number: int, frame: Any) -> None:
        if number == signal.SIGINT and number in _received:
            raise KeyboardInterrupt
        _received.append(number)

    in_main_thread = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, note) for number in signals if in_main_thread}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_IGN if until_exit else handler or signal.SIG_DFL)
        late = _received[:1]
        _received.clear()
    for number in late:
        signal.raise_signal(number)


def is_signalled() -> bool:
    return bool(_received)


def raise_if_signalled() -> None:
    if _received:
        kind = Interrupted if _received[0] == signal.SIGINT else Stopped
        raise kind(f"stopped by {signal.Signals(_received[0]).name}; run again with --resume to continue")
