"""A box of a grid's nodes at one time, with a halo around it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array, Bools, Floats, Ints, strides
from patchy_mpi.marching.boxes import Box
from patchy_mpi.native.structs import LANES
from patchy_mpi.problem.domain import Domain, Grid, space_axes
from patchy_mpi.tiles.tiles import CHUNK_NODES

MARGIN = 4 * LANES
"""Entries before and after an array, which the idle lanes of a vector may read."""


def clock_of(domain: Domain) -> int:
    assert domain.time is not None
    return domain.time


def space_of(grid: Grid) -> Grid:
    """The grid of one time."""
    domain, axes = grid.domain, space_axes(grid.domain)
    periodic = [number for number, axis in enumerate(axes) if axis in domain.periodic]
    space = Domain(np.take(domain.lo, axes), np.take(domain.hi, axes), periodic)
    return Grid(space, tuple(grid.shape[axis] for axis in axes))


def with_space(grid: Grid, shape: Sequence[int]) -> Grid:
    """With that many nodes on the space axes, and the same times."""
    clock = clock_of(grid.domain)
    return Grid(grid.domain, (*shape[:clock], grid.shape[clock], *shape[clock:]))


def padded(shape: tuple[int, ...], fill: Any, dtype: Any = np.float64) -> Array:
    return np.full(math.prod(shape) + 2 * MARGIN, fill, dtype)[MARGIN:-MARGIN].reshape(shape)


@dataclass(frozen=True)
class Frame:
    """Arrays over a frame are flat, and a node's number in them is its *place*.

    The halo is `is_fed` by the other patches, or else dead. Where the core goes all the way round a periodic
    axis, it feeds its own.
    """

    grid: Grid
    """With time."""
    core: Box
    halo: int
    is_fed: bool = False

    @cached_property
    def space(self) -> Grid:
        return space_of(self.grid)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(n + 2 * self.halo for n in self.core.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def strides(self) -> Ints:
        return strides(self.shape)

    @cached_property
    def numbers(self) -> list[Ints]:
        """Along each axis, the grid's nodes: wrapped, or clipped where the frame overhangs the grid."""
        return [self.space.fold(self._unfolded(axis), axis) for axis in range(self.space.dim)]

    @cached_property
    def closed_axes(self) -> list[int]:
        return [
            axis for axis in self.space.domain.periodic if self.core.shape[axis] == self.space.shape[axis]
        ]

    def in_core_along(self, axis: int) -> Bools:
        position = np.arange(self.shape[axis]) - self.halo
        return (position >= 0) & (position < self.core.shape[axis])

    def present_along(self, axis: int) -> Bools:
        if not (self.is_fed or axis in self.closed_axes):
            return self.in_core_along(axis)
        return (self.numbers[axis] == self._unfolded(axis)) | (axis in self.space.domain.periodic)

    @cached_property
    def in_core(self) -> Bools:
        return _product([self.in_core_along(axis) for axis in range(self.space.dim)])

    @cached_property
    def present(self) -> Bools:
        """The nodes that are not dead for good."""
        return _product([self.present_along(axis) for axis in range(self.space.dim)])

    def nodes(self, places: Ints) -> Ints:
        """(n, space axes), as the grid numbers them."""
        index = np.unravel_index(places, self.shape)
        return np.array([numbers[i] for numbers, i in zip(self.numbers, index, strict=True)]).T

    def corners(self, position: Floats) -> tuple[Ints, Floats]:
        """The places and the multilinear weights (2^dim, n) around points given in the grid's cells."""
        nodes, weights = self.space.corners(position)
        return self.position(nodes) @ self.strides, weights

    def points(self, places: Ints, time: float | Floats) -> Floats:
        """(n, dim), with time."""
        columns = [axis[nodes] for axis, nodes in zip(self.space.axes, self.nodes(places).T, strict=True)]
        columns.insert(clock_of(self.grid.domain), np.broadcast_to(time, len(places)))
        return np.array(columns).T

    def chunks(self, marked: Bools) -> Iterator[Ints]:
        """The places of the `marked` nodes, a few at a time."""
        for start in range(0, self.size, CHUNK_NODES):
            if len(places := start + np.flatnonzero(marked[start : start + CHUNK_NODES])):
                yield places

    def levels(self, function: Callable[[Floats], Floats], time: float) -> Floats:
        """A `function` of points at each present node, and NaN at the others."""
        dim, clock, found = self.space.dim, clock_of(self.grid.domain), np.full(self.shape, np.nan)
        spans = [np.flatnonzero(self.present_along(axis)) for axis in range(dim)]
        rows = max(1, CHUNK_NODES // math.prod(map(len, spans[1:])))
        for start in range(0, len(spans[0]), rows):
            slab = [spans[0][start : start + rows], *spans[1:]]
            axes = [self.space.axes[axis][self.numbers[axis][slab[axis]]] for axis in range(dim)]
            columns = np.empty((dim + 1, *map(len, slab)))
            columns[clock] = time
            for axis, coordinates in enumerate(np.ix_(*axes)):
                columns[axis + (axis >= clock)] = coordinates
            where = tuple(slice(span[0], span[-1] + 1) for span in slab)
            found[where] = function(columns.reshape(dim + 1, -1).T).reshape(columns.shape[1:])
        return found.ravel()

    def position(self, index: Array) -> Array:
        """Where in the frame the grid's nodes `index` (..., space axes) are. They may be fractional."""
        position = index - np.array(self.core.first)
        for axis in self.space.domain.periodic:
            spare = (self.space.shape[axis] - self.core.shape[axis]) // 2
            position[..., axis] = (position[..., axis] + spare) % self.space.shape[axis] - spare
        return position + self.halo

    def part(self, array: Array, box: Box) -> Array:
        """The entries (..., *box.shape) of an `array` (..., size) in a `box` of nodes that the frame has."""
        for axis, (first, end) in enumerate(zip(box.first, box.end, strict=True)):
            index = np.zeros((end - first, self.space.dim), np.int64)
            index[:, axis] = np.arange(first, end)
            whole = array.reshape(*array.shape[:-1], *self.shape) if axis == 0 else array
            array = whole.take(self.position(index)[:, axis], axis=axis - self.space.dim)
        return array

    def close_up(self, array: Array) -> None:
        """Fill the halo of `array` (..., size) along the axes that the core goes all the way round."""
        whole = array.reshape(*array.shape[:-1], *self.shape)
        for axis in self.closed_axes:
            along, halo = np.moveaxis(whole, axis - self.space.dim, 0), ~self.in_core_along(axis)
            along[halo] = along[self.numbers[axis][halo] + self.halo]

    def widened(self, marked: Bools, cells: int) -> Bools:
        """The nodes within so many `cells` of a `marked` one, on every axis.

        Marks spill from one end of a row into the next, but no further than its halo.
        """
        for stride in self.strides.tolist():
            done = 0
            while done < cells:
                shift, before, marked = min(done + 1, cells - done), marked, marked.copy()
                marked[shift * stride :] |= before[: -shift * stride]
                marked[: -shift * stride] |= before[shift * stride :]
                done += shift
        return marked

    def _unfolded(self, axis: int) -> Ints:
        return np.arange(self.core.first[axis] - self.halo, self.core.end[axis] + self.halo)


def _product(along_axes: list[Bools]) -> Bools:
    marked = np.ones(1, bool)
    for along in along_axes:
        marked = (marked[:, None] & along).ravel()
    return marked
