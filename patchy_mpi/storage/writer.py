"""Step 4: every rank writes the nodes that it owns into one HDF5 file."""

import functools
import importlib
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array, Floats
from patchy_mpi.environment import wants_collective_write, write_timeout
from patchy_mpi.errors import PatchyError
from patchy_mpi.parallel.emergency import remove_files
from patchy_mpi.parallel.files import WriteStretch, mpi_file, plain_file
from patchy_mpi.parallel.team import Team
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.storage.disk import reserve, serial_file, sync
from patchy_mpi.storage.drafts import draft_name, remove_stale_drafts
from patchy_mpi.storage.error_map import write_error_map
from patchy_mpi.storage.format import create_datasets, write_attributes
from patchy_mpi.storage.mpio import has_mpio, mpio_file
from patchy_mpi.storage.shares import Reader, Share, load_kernels, rounds
from patchy_mpi.tiles.tiles import CHUNK_NODES, Tiles

READS_PER_STAGE = 64

Kinds = dict[str, tuple[str, tuple[int, ...]]]
"""Each dataset's type and components."""


@dataclass(frozen=True)
class Column:
    """One dataset."""

    dtype: str
    read: Reader
    components: tuple[int, ...] = ()


@dataclass(frozen=True)
class Datasets:
    kinds: Kinds
    fill: Callable[[WriteStretch, bool], dict[str, int]]
    """Collective. Writes all entries. If asked to, it returns this rank's part of each dataset's checksum."""


def tiled_datasets(team: Team, grid: Grid, patches: dict[int, Tiles], columns: dict[str, Column]) -> Datasets:
    kinds = {name: (column.dtype, column.components) for name, column in columns.items()}
    return Datasets(kinds, lambda write, sums: _fill(team, write, grid, patches, columns, sums))


def hdf5_rank(team: Team) -> int:
    """The rank that lays the file out and completes it. It alone needs h5py."""
    return team.size - 1


def writes_directly(team: Team) -> bool:
    """Collective. On one machine, plain writes are faster than MPI-IO, and report their own failures."""
    return team.size == 1 or (team.is_on_one_machine() and not team.share(wants_collective_write()))


def prepare_writing(team: Team, grid: Grid, scheme: Scheme) -> None:
    """Load what the write needs: early, since that may fail, and while most ranks wait for rank 0 anyway."""
    load_kernels(Tiles.whole(Grid(grid.domain, (2,) * grid.dim), scheme))
    if team.rank == hdf5_rank(team):
        importlib.import_module("h5py")


def write_result(
    team: Team,
    output: str,
    grid: Grid,
    datasets: Datasets,
    error_map: Floats | None,
    attributes: Callable[[], dict[str, Any]],
    durable: bool,
    replace: bool = True,
) -> None:
    """Collective. The file takes the name `output` only when it is whole; `durable` syncs it first."""
    draft, limit = team.share(draft_name(os.path.realpath(output))), write_timeout()
    stalled = PatchyError(
        f"cannot write {output}: a rank or the file system has not answered for {limit:g} s "
        "(PATCHY_MPI_WRITE_TIMEOUT)"
    )

    def create() -> dict[str, int]:
        with serial_file(draft, create=True) as file:
            offsets = create_datasets(file, grid, datasets.kinds)
            write_error_map(file, grid.domain, error_map)
        reserve(draft)
        return offsets

    def finish(sections: dict[str, Any]) -> None:
        with serial_file(draft, create=False) as file:
            write_attributes(file, sections)
        if durable:
            sync(draft)
        _publish(draft, output, replace)

    try:
        with team.watched(limit, stalled, draft):
            offsets, has_driver = team.on_rank(hdf5_rank(team), lambda: (create(), has_mpio()))
            is_direct = writes_directly(team)
            shared_file = plain_file if is_direct else mpio_file if has_driver else mpi_file
            with shared_file(team, draft, offsets) as write:
                checksums = datasets.fill(write, not is_direct)
            if not is_direct:
                with team.together():
                    if durable:
                        sync(draft)
                for name, (dtype, components) in datasets.kinds.items():
                    count = grid.size * math.prod(components)
                    _verify(team, draft, offsets[name], count, dtype, checksums[name])
            team.on_rank(hdf5_rank(team), functools.partial(finish, team.on_first(attributes)))
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise PatchyError(f"cannot write {output}: {reason}") from error
    finally:
        remove_files([draft] if team.rank == 0 else [])


def _fill(
    team: Team,
    write: WriteStretch,
    grid: Grid,
    patches: dict[int, Tiles],
    columns: dict[str, Column],
    sums: bool = False,
) -> dict[str, int]:
    """Returns this rank's part of each dataset's checksum, if it `sums`."""
    checksums = dict.fromkeys(columns, 0)
    for stretches in rounds(grid, team.size):
        with team.together():
            share = Share(team, grid, patches, stretches)
            parts = {n: share.entries(c.read, c.dtype, c.components) for n, c in columns.items()}
        for name in columns if team.size > 1 else ():
            share.trade(*parts[name])
            checksums[name] += checksum(parts[name][0]) if sums else 0
        for name in columns:
            write(name, share.first, parts.pop(name)[0])
    return checksums


def checksum(entries: Array) -> int:
    """The sum of the bit patterns, with their top bits counted again so that overflow loses none."""
    words = entries.reshape(-1).view(f"<u{entries.itemsize}")
    tops = words.view("<u2")[3::4] if entries.itemsize == 8 else words[:0]
    return int(words.sum(dtype=np.uint64)) + int(tops.sum(dtype=np.uint64))


def _verify(team: Team, path: str, offset: int, count: int, dtype: str, written: int) -> None:
    """Read a dataset back, a part on each rank: some MPI libraries lose data and report success."""
    buffer, found = np.empty(min(CHUNK_NODES, -(-count // team.size)), dtype), 0
    starts = range(0, count, len(buffer))
    for stage in range(0, len(starts), READS_PER_STAGE * team.size):
        with team.together(), open(path, "rb", buffering=0) as file:
            for start in starts[stage + team.rank * READS_PER_STAGE :][:READS_PER_STAGE]:
                file.seek(offset + start * buffer.itemsize)
                size = file.readinto(buffer[: count - start].data)
                found += checksum(buffer[: size // buffer.itemsize])
    if sum(team.gather(found - written)) % 2**64:
        raise OSError(
            "the file does not hold what the ranks wrote. The disk may be full, or the MPI library's I/O "
            "may not work on this file system"
        )


def _publish(draft: str, output: str, replace: bool) -> None:
    final = os.path.realpath(output)
    if os.path.lexists(final) and not replace:
        stem, suffix = os.path.splitext(final)
        os.replace(draft, other := f"{stem}-{os.urandom(3).hex()}{suffix}")
        raise PatchyError(f"another run has written {output} meanwhile, so this result is in {other}")
    os.replace(draft, final)
    remove_stale_drafts(final)
