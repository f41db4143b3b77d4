"""From the spools of a march to the result's datasets, a slab at a time."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from patchy_mpi.arrays import Array, strides
from patchy_mpi.marching.boxes import Box
from patchy_mpi.marching.frame import clock_of
from patchy_mpi.marching.spool import Spool, read_merged
from patchy_mpi.parallel.files import WriteStretch
from patchy_mpi.parallel.team import Team
from patchy_mpi.problem.domain import Grid, space_axes
from patchy_mpi.storage.writer import Kinds, checksum

SLAB_NODES = 1 << 17
"""A few megabytes, so that more stored times take no more memory."""


def spooled_kinds(spool: Spool) -> Kinds:
    kinds = {name: (spool.dtype[name].base.str, spool.dtype[name].shape) for name in spool.dtype.names or ()}
    return kinds | {"patch": ("<i2", ())}


def fill_from_spools(
    team: Team, grid: Grid, spools: list[Spool], write: WriteStretch, sums: bool
) -> dict[str, int]:
    """Collective. The ranks take the slabs in turn, and read them from whichever spools have them."""
    kinds, waiting = spooled_kinds(spools[0]), slabs(grid.shape, SLAB_NODES)
    checksums = dict.fromkeys(kinds, 0)
    while turn := list(itertools.islice(waiting, team.size)):
        with team.together():
            slab = turn[team.rank] if team.rank < len(turn) else Box.whole(grid).along(0, 0, 0)
            columns = _read(grid, spools, slab, kinds)
        for name, rows in columns.items():
            checksums[name] += checksum(rows) if sums else 0
            write(name, int(strides(grid.shape) @ slab.first), rows)
    return checksums


def slabs(shape: tuple[int, ...], most_nodes: int) -> Iterator[Box]:
    """Boxes that are each one stretch of the file."""
    axis = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= most_nodes)
    rest, layers = shape[axis + 1 :], most_nodes // math.prod(shape[axis + 1 :])
    for *fixed, first in itertools.product(*map(range, shape[:axis]), range(0, shape[axis], layers)):
        end = *(node + 1 for node in fixed), min(first + layers, shape[axis]), *rest
        yield Box((*fixed, first, *[0] * len(rest)), end)


def _read(grid: Grid, spools: list[Spool], slab: Box, kinds: Kinds) -> dict[str, Array]:
    """A row for each node."""
    clock, axes = clock_of(grid.domain), space_axes(grid.domain)
    box = Box.of(np.take(slab.first, axes), np.take(slab.end, axes))
    nodes, owners = read_merged(spools, range(slab.first[clock], slab.end[clock]), box)
    columns = {}
    for name, (dtype, components) in kinds.items():
        entries = np.broadcast_to(owners, nodes.shape) if name == "patch" else nodes[name]
        in_order = np.ascontiguousarray(np.moveaxis(entries, 0, clock), dtype)
        columns[name] = in_order.reshape(slab.size, math.prod(components))
    return columns
