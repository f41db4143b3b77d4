"""All ranks writing their own runs of bytes into one file."""

import contextlib
import os
from collections.abc import Callable, Iterator

import numpy as np

from patchy_mpi.arrays import Array, Ints
from patchy_mpi.parallel.launcher import load_mpi
from patchy_mpi.parallel.team import Team

WriteRuns = Callable[[int, Ints, Ints, Array], None]
"""(offset, starts, lengths, rows): put consecutive `rows` at row numbers `starts` of the array at `offset`."""


@contextlib.contextmanager
def shared_file(team: Team, path: str) -> Iterator[WriteRuns]:
    """Open an existing file on all ranks. Every rank must make the same number of writes."""
    with _plain_file(path) if team.size == 1 else _mpi_file(team, path) as write:
        yield write


def _row_bytes(rows: Array) -> int:
    return rows.itemsize * int(np.prod(rows.shape[1:]))


@contextlib.contextmanager
def _plain_file(path: str) -> Iterator[WriteRuns]:
    with open(path, "r+b") as file:

        def write(offset: int, starts: Ints, lengths: Ints, rows: Array) -> None:
            for start, end, length in zip(starts, np.cumsum(lengths), lengths, strict=True):
                file.seek(offset + int(start) * _row_bytes(rows))
                file.write(rows[end - length : end].data)

        yield write


@contextlib.contextmanager
def _mpi_file(team: Team, path: str) -> Iterator[WriteRuns]:
    mpi = load_mpi()
    with team.together():
        if not os.path.exists(path):
            raise OSError(f"rank {team.rank} cannot see it: the folder must be shared by all nodes")
        # ROMIO reads what precedes a colon as a file system type, so open the file by another name.
        descriptor = os.open(path, os.O_RDWR) if ":" in path else None
    comm, hints = team.comm.Dup(), mpi.Info.Create({"cb_buffer_size": str(4 << 20)})
    with team.together(), _as_os_error(mpi):
        file = mpi.File.Open(
            comm, path if descriptor is None else f"/dev/fd/{descriptor}", mpi.MODE_RDWR, hints
        )

    def write(offset: int, starts: Ints, lengths: Ints, rows: Array) -> None:
        size = _row_bytes(rows)
        row = mpi.BYTE.Create_contiguous(size).Commit()
        runs = (
            row.Create_hindexed(lengths.tolist(), (starts * size).tolist()).Commit() if len(starts) else row
        )
        with team.together(), _as_os_error(mpi):
            status = mpi.Status()
            file.Set_view(offset, mpi.BYTE, runs)
            file.Write_all([rows.reshape(-1).view(np.uint8), len(rows), row], status)
            if status.Get_count(mpi.BYTE) not in (rows.nbytes, mpi.UNDEFINED):
                raise OSError("only part of the data was written")
        for kind in {id(kind): kind for kind in (runs, row)}.values():
            kind.Free()

    try:
        yield write
    finally:
        with team.together(), _as_os_error(mpi):
            file.Close()
        hints.Free()
        comm.Free()
        if descriptor is not None:
            os.close(descriptor)


@contextlib.contextmanager
def _as_os_error(mpi: object) -> Iterator[None]:
    try:
        yield
    except mpi.Exception as error:  # type: ignore[attr-defined]
        raise OSError(error.Get_error_string().splitlines()[-1]) from error
