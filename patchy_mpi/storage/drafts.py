"""The hidden files that a run keeps beside its result while it works, and clearing up after killed runs."""

import contextlib
import os
import re
import socket
import time

from patchy_mpi.environment import write_timeout

DRAFT = re.compile(r"\.(?P<name>.*)\.patchy-(?P<host>\w*)-(?P<pid>\d+)(-\w+)?\.partial", re.DOTALL)
DAY = 86_400.0


def draft_name(output: str) -> str:
    folder, name = os.path.split(output)
    return os.path.join(folder, f".{_shortened(name)}.patchy-{_host()}-{os.getpid()}.partial")


def flag_name(draft: str, number: int) -> str:
    """A name that is cleared up like `draft`."""
    return f"{draft.removesuffix('.partial')}-{number}.partial"


def spool_name(draft: str, patch: int) -> str:
    """So is this."""
    return f"{draft.removesuffix('.partial')}-patch{patch}.partial"


def remove_stale_drafts(output: str) -> None:
    """Those of `output` whose run is over, and those of any result in its folder after a day."""
    folder, name = os.path.split(output)
    names = []
    with contextlib.suppress(OSError):
        names = os.listdir(folder or ".")
    for draft in filter(None, (DRAFT.fullmatch(entry) for entry in names if entry.endswith(".partial"))):
        path = os.path.join(folder, draft[0])
        with contextlib.suppress(OSError):
            idle = time.time() - os.path.getmtime(path)
            # A run on another machine cannot be asked, but it aborts once it has been idle that long.
            is_over = not _is_alive(int(draft["pid"])) if draft["host"] == _host() else idle > write_timeout()
            if (draft["name"] == _shortened(name) and is_over) or idle > max(DAY, write_timeout()):
                os.unlink(path)


def _shortened(name: str) -> str:
    return os.fsencode(name)[:120].decode(errors="ignore")


def _host() -> str:
    return re.sub(r"\W", "_", socket.gethostname(), flags=re.ASCII)[:64]


def _is_alive(pid: int) -> bool:
    import psutil

    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)
