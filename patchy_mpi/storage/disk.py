"""Writing to a disk that may fill up, so that this is one OSError and never a crash."""

import contextlib
import ctypes
import errno
import io
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import h5py


class _QuietFile(io.FileIO):
    """Keeps errors from HDF5, some releases of which crash after a write has failed."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        content, done = memoryview(data).cast("B"), 0
        with self._noting_failure():
            while done < len(content):
                done += super().write(content[done:])
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        with self._noting_failure():
            super().truncate(size)
        return size or 0

    @contextlib.contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error


@contextlib.contextmanager
def serial_file(path: str, create: bool) -> Iterator["h5py.File"]:
    """An HDF5 file that this process alone has open. It takes no lock, which many cluster disks lack."""
    import h5py

    with _QuietFile(path, "w+" if create else "r+") as raw:
        try:
            with h5py.File(raw, "w" if create else "r+") as file:
                yield file
        finally:
            if raw.failure:
                raise raw.failure


def reserve(path: str) -> None:
    """Claim the disk space now, so that a full disk is one clear error and not a torn collective write."""
    # Not posix_fallocate: where the file system lacks the call, that writes every block from one rank.
    allocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate", None)
    with open(path, "r+b") as file:
        span = ctypes.c_int64(0), ctypes.c_int64(os.path.getsize(path))
        number = ctypes.get_errno() if allocate and allocate(file.fileno(), 0, *span) else 0
    if number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        raise OSError(number, os.strerror(number))


def sync(path: str) -> None:
    with open(path, "rb") as file:
        os.fsync(file.fileno())
