"""Where compiled code is kept. We run that code, so nobody else may be able to write it."""

import contextlib
import os
import stat
import tempfile
from pathlib import Path


def is_private(status: os.stat_result) -> bool:
    """Whether only this user, and root, can write to the file or folder."""
    return status.st_uid in (0, os.getuid()) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _choices() -> list[Path]:
    """$PATCHY_MPI_CACHE, and unless that will do, the user's cache folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    choices = (os.path.expanduser(os.environ.get("PATCHY_MPI_CACHE", "")), os.path.join(home, "patchy_mpi"))
    named = [Path(choice) for choice in choices if choice and not choice.startswith("~")]
    return named[:1] if named and _is_writable(named[0]) and not _is_shared(named[0]) else named


def _is_shared(folder: Path) -> bool:
    try:
        return not is_private(folder.stat())
    except OSError:
        return False


def _is_writable(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o755, parents=True, exist_ok=True)
    return os.path.isdir(folder) and os.access(folder, os.W_OK)


def readable_folders() -> list[Path]:
    """These are read even if they are read-only, so that a cache can be shipped in a container."""
    return [folder for folder in _choices() if not _is_shared(folder)]


def refusals() -> list[str]:
    """Why a folder that the user would expect to be used is not."""
    return [
        f"the compile cache {folder} is not used, since others can write to it: run chmod go-w on it, "
        "or set PATCHY_MPI_CACHE to a folder of your own"
        for folder in filter(_is_shared, _choices())
    ]


def cache_folder() -> Path | None:
    """The first usable of $PATCHY_MPI_CACHE, the user's cache folder and a private temporary one."""
    for folder in filter(_is_writable, readable_folders()):
        return folder
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir(), f"patchy_mpi-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        if is_private(private.lstat()):
            return private
    return None
