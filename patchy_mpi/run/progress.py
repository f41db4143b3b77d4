"""Telling the user on stderr how a solve is going. Only rank 0's own progress is known."""

import sys
import time
from typing import Any

from patchy_mpi.reporting import say

SECONDS_BETWEEN_LINES = 10.0


class Progress:
    """Says nothing but warnings."""

    def warn(self, text: str) -> None:
        """About how the job runs. Said at once and by any rank, while there is time to act."""
        say(f"warning: {text}")

    def advise(self, text: str) -> None:
        pass

    def stage(self, text: str) -> None:
        pass

    def advance(self, share: float) -> None:
        pass

    def close(self) -> None:
        pass


class PlainProgress(Progress):
    def __init__(self) -> None:
        self._began = self._last = time.monotonic()

    def advise(self, text: str) -> None:
        say(text)

    def stage(self, text: str) -> None:
        self._last = time.monotonic()
        print(f"[{self._last - self._began:6.1f} s] {text}", file=sys.stderr, flush=True)

    def advance(self, share: float) -> None:
        if time.monotonic() - self._last >= SECONDS_BETWEEN_LINES:
            self.stage(f"  {share:.0%} of rank 0's work is done")


class TerminalProgress(Progress):
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
        )
        self._bar: Any = progress.Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        )
        self._task = self._bar.add_task("", total=1.0)
        self._bar.start()

    def advise(self, text: str) -> None:
        self._bar.console.print(text, markup=False, highlight=False, soft_wrap=True)

    def stage(self, text: str) -> None:
        self._bar.update(self._task, description=text, completed=0)

    def advance(self, share: float) -> None:
        self._bar.update(self._task, completed=min(share, 0.999))

    def close(self) -> None:
        self._bar.stop()


def progress_for(rank: int, quiet: bool) -> Progress:
    if quiet or rank:
        return Progress()
    return TerminalProgress() if sys.stderr.isatty() else PlainProgress()
