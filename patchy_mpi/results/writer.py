"""Step 4: every rank writes the nodes that it owns into one HDF5 file."""

import contextlib
import errno
import math
import os
import socket
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from patchy_mpi.arrays import Array, Bools, Ints
from patchy_mpi.errors import PatchyError
from patchy_mpi.parallel.files import shared_file
from patchy_mpi.parallel.team import Team
from patchy_mpi.problem.domain import Grid
from patchy_mpi.results.format import create_datasets, write_attributes
from patchy_mpi.scheme.layout import OWNED
from patchy_mpi.scheme.tiles import SLAB_NODES, TILE_EDGE, Tiles


@dataclass(frozen=True)
class Column:
    """One dataset. `read(patch number, tiles, slots)` gives its entries for whole tiles."""

    dtype: str
    read: Callable[[int, Tiles, slice], Array]
    components: tuple[int, ...] = ()


def draft_name(output: str) -> str:
    folder, name = os.path.split(output)
    return os.path.join(folder, f".{name[:150]}.{socket.gethostname()[:40]}-{os.getpid()}.partial")


def write_result(
    team: Team,
    output: str,
    grid: Grid,
    patches: dict[int, Tiles],
    columns: dict[str, Column],
    attributes: Callable[[], dict[str, Any]],
    durable: bool,
) -> None:
    """Collective. The file takes the name `output` only when it is whole; `durable` syncs it first."""
    draft = team.share(draft_name(output))

    def create() -> dict[str, int]:
        with h5py.File(draft, "w", locking=False) as file:
            offsets = create_datasets(file, grid, {n: (c.dtype, c.components) for n, c in columns.items()})
        _reserve(draft)
        return offsets

    def finish() -> None:
        with h5py.File(draft, "r+", locking=False) as file:
            write_attributes(file, attributes())
        if durable:
            with open(draft, "rb") as written:
                os.fsync(written.fileno())
        os.replace(draft, output)

    try:
        offsets = team.on_first(create)
        with shared_file(team, draft) as write:
            for rows in _slabs(grid, team.size):
                with team.together():
                    share = _Share(grid, patches, rows)
                    data = {name: share.entries(column) for name, column in columns.items()}
                for name, entries in data.items():
                    write(offsets[name], share.starts, share.lengths, entries)
        team.on_first(finish)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise PatchyError(f"cannot write {output}: {reason}") from error
    finally:
        with contextlib.suppress(OSError):
            if team.rank == 0:
                os.unlink(draft)


def _reserve(path: str) -> None:
    """Claim the disk space now, so that a full disk is one clear error and not a torn collective write."""
    with open(path, "r+b") as file:
        try:
            os.posix_fallocate(file.fileno(), 0, os.path.getsize(path))
        except AttributeError:
            pass
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise


def _slabs(grid: Grid, ranks: int) -> Iterator[range]:
    """Rows of tiles that all ranks write at once. Together they leave no holes, which MPI-IO likes."""
    edge = TILE_EDGE[grid.dim]
    step = max(1, SLAB_NODES * max(1, ranks // 8) // (edge * math.prod(grid.shape[1:])))
    return (range(start, start + step * edge) for start in range(0, grid.shape[0], step * edge))


class _Share:
    """A rank's nodes in one slab, in file order. A line is one tile's worth of nodes along the last axis."""

    def __init__(self, grid: Grid, patches: dict[int, Tiles], rows: range) -> None:
        self._edge = edge = TILE_EDGE[grid.dim]
        self._parts = []
        strides = np.array([math.prod(grid.shape[axis + 1 :]) for axis in range(grid.dim)])
        starts, owned = [np.zeros(0, np.int64)], [np.zeros((0, edge), np.uint8)]
        for number, tiles in patches.items():
            first, last = 1 + np.searchsorted(tiles.origin[1:, 0], [rows.start, rows.stop])
            if first < last:
                self._parts.append((number, tiles, slice(first, last)))
                starts.append(
                    ((tiles.origin[first:last] @ strides)[:, None] + tiles.in_tile[::edge] @ strides).ravel()
                )
                owned.append((tiles.by_tile(tiles.state)[first:last] & OWNED).reshape(-1, edge))
        line_starts, line_owned = np.concatenate(starts), np.concatenate(owned)
        lines = np.flatnonzero(line_owned.view(f"u{min(edge, 8)}").any(axis=1))
        self._lines = lines[np.argsort(line_starts[lines], kind="stable")]
        self._owned: Bools = line_owned.take(self._lines, axis=0).view(bool).ravel()
        self._order: Ints | None = None
        self.starts, self.lengths = self._runs(line_starts[self._lines])

    def _runs(self, line_starts: Ints) -> tuple[Ints, Ints]:
        edge, owned = self._edge, self._owned
        joined = np.zeros(len(owned) + 1, bool)  # to the node before
        joined[1:-1] = owned[1:] & owned[:-1]
        joined[edge:-1:edge] &= np.diff(line_starts) == edge
        firsts, lasts = np.flatnonzero(owned & ~joined[:-1]), np.flatnonzero(owned & ~joined[1:])
        starts, lengths = line_starts[firsts // edge] + firsts % edge, lasts - firsts + 1
        if (np.diff(starts) < 0).any():  # two of this rank's patches share a line
            order = np.argsort(starts)
            sources, starts, lengths = (np.cumsum(lengths) - lengths)[order], starts[order], lengths[order]
            self._order = np.repeat(sources - (np.cumsum(lengths) - lengths), lengths) + np.arange(
                lengths.sum()
            )
        new = np.flatnonzero(starts != np.append(-1, starts + lengths)[:-1])
        return starts[new], np.add.reduceat(lengths, new) if len(new) else lengths

    def entries(self, column: Column) -> Array:
        shape = (-1, self._edge, *column.components)
        blocks = [column.read(*part).astype(column.dtype, copy=False).reshape(shape) for part in self._parts]
        if not blocks:
            return np.zeros((0, *column.components), column.dtype)
        lines = (blocks[0] if len(blocks) == 1 else np.concatenate(blocks)).take(self._lines, axis=0)
        entries = lines.reshape(-1, *column.components)[self._owned]
        return entries if self._order is None else entries[self._order]
