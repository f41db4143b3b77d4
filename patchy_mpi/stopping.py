"""Turning signals into an orderly stop at the solver's next pause."""

import contextlib
import signal
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from patchy_mpi.errors import Stopped

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM)
_received: list[int] = []


@contextlib.contextmanager
def stopping_on(signals: Sequence[int]) -> Iterator[None]:
    def note(number: int, frame: Any) -> None:
        if number == signal.SIGINT and number in _received:
            raise KeyboardInterrupt
        _received.append(number)

    in_main_thread = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, note) for number in signals if in_main_thread}
    try:
        yield
    finally:
        _received.clear()
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


def raise_if_signalled() -> None:
    if _received:
        raise Stopped(f"stopped by {signal.Signals(_received[0]).name}; run again with --resume to continue")
