"""All ranks writing a stretch of entries each into the datasets of one file."""

import contextlib
import os
from collections.abc import Callable, Iterator

import numpy as np

from patchy_mpi.arrays import Array
from patchy_mpi.parallel.launcher import load_mpi
from patchy_mpi.parallel.team import Team

WriteStretch = Callable[[str, int, Array], None]
"""(dataset, first node, a row for each node from it on). Every rank must make the same number of calls."""


def _row_bytes(rows: Array) -> int:
    return rows.itemsize * rows.shape[1]


@contextlib.contextmanager
def plain_file(team: Team, path: str, offsets: dict[str, int]) -> Iterator[WriteStretch]:
    """For ranks on one machine, which share its page cache. `offsets` says where each dataset begins."""

    def write(name: str, first: int, rows: Array) -> None:
        with team.together():
            content, start = rows.reshape(-1).view(np.uint8), offsets[name] + first * _row_bytes(rows)
            done = 0
            while done < len(content):
                done += os.pwrite(descriptor, content[done:].data, start + done)

    with team.together():
        descriptor = os.open(path, os.O_WRONLY)
    with closed_together(team, lambda: os.close(descriptor)):
        yield write


@contextlib.contextmanager
def mpi_io_name(team: Team, path: str) -> Iterator[str]:
    """A name by which MPI-IO can open `path`, which every rank is known to reach."""
    with team.together():
        descriptor = os.open(path, os.O_RDWR)
    try:
        # ROMIO reads what precedes a colon as a file system type, and Open MPI overruns on long names.
        yield f"/dev/fd/{descriptor}" if ":" in path or len(os.fsencode(path)) > 200 else path
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def mpi_file(team: Team, path: str, offsets: dict[str, int]) -> Iterator[WriteStretch]:
    """As `plain_file`, with collective writes."""
    mpi = load_mpi()

    def write(name: str, first: int, rows: Array) -> None:
        with team.together(), _as_os_error():
            row = mpi.BYTE.Create_contiguous(_row_bytes(rows)).Commit()
            content = [rows.reshape(-1).view(np.uint8), len(rows), row]
            file.Write_at_all(offsets[name] + first * _row_bytes(rows), content)
            row.Free()

    with mpi_io_name(team, path) as name:
        with team.together(), _as_os_error():
            file = mpi.File.Open(team.comm, name, mpi.MODE_RDWR)
        with closed_together(team, _as_os_error()(file.Close)):
            yield write


@contextlib.contextmanager
def closed_together(team: Team, close: Callable[[], None]) -> Iterator[None]:
    """Closing is collective, so a rank that fails alone must leave the file open."""
    failure = None
    try:
        yield
    except Exception as error:
        if not team.all_have(error):
            raise
        failure = error
    with team.together():
        try:
            close()
        finally:
            if failure is not None:
                raise failure


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except load_mpi().Exception as error:
        raise OSError(error.Get_error_string().splitlines()[-1]) from error
