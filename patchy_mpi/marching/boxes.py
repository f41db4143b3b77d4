"""Boxes of a grid's nodes at one time."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from patchy_mpi.problem.domain import Grid


@dataclass(frozen=True)
class Box:
    """The nodes from `first` up to `end` on each axis. On a periodic one they may count on round."""

    first: tuple[int, ...]
    end: tuple[int, ...]

    @classmethod
    def of(cls, first: ArrayLike, end: ArrayLike) -> "Box":
        return cls(*(tuple(np.asarray(corner, np.int64).tolist()) for corner in (first, end)))

    @classmethod
    def whole(cls, space: Grid) -> "Box":
        return cls((0,) * space.dim, space.shape)

    @classmethod
    def within(cls, space: Grid, first: ArrayLike, end: ArrayLike) -> "Box":
        """As much of that range as the grid has, with no node twice."""
        wraps = (space.periodic > 0) & (np.subtract(end, first) < space.shape)
        is_whole = (space.periodic > 0) & ~wraps
        return cls.of(
            np.where(wraps, first, np.where(is_whole, 0, np.maximum(first, 0))),
            np.where(wraps, end, np.where(is_whole, space.shape, np.minimum(end, space.shape))),
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(end - first for first, end in zip(self.first, self.end, strict=True))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def grown(self, space: Grid, nodes: ArrayLike) -> "Box":
        return Box.within(space, np.subtract(self.first, nodes), np.add(self.end, nodes))

    def holds(self, space: Grid, other: "Box") -> bool:
        offset = np.subtract(other.first, self.first)
        fits = np.where(space.periodic, offset % space.shape, offset) + other.shape <= self.shape
        return bool(
            np.where(space.periodic, fits | np.equal(self.shape, space.shape), fits & (offset >= 0)).all()
        )

    def shared_with(self, other: "Box") -> "Box | None":
        """For boxes that do not wrap."""
        first, end = np.maximum(self.first, other.first), np.minimum(self.end, other.end)
        return Box.of(first, end) if (first < end).all() else None

    def slices_in(self, outer: "Box") -> tuple[slice, ...]:
        """Where this box lies in an array over the `outer` one."""
        return tuple(
            slice(a - b, end - b) for a, end, b in zip(self.first, self.end, outer.first, strict=True)
        )

    def along(self, axis: int, first: int, end: int) -> "Box":
        """With another range on one axis."""
        return Box(
            (*self.first[:axis], first, *self.first[axis + 1 :]),
            (*self.end[:axis], end, *self.end[axis + 1 :]),
        )


def even_boxes(box: Box, count: int) -> list[Box]:
    """By recursive bisection of the longest axis. Fewer than `count` if the nodes run out."""
    if count == 1 or box.size == 1:
        return [box]
    axis, lower = int(np.argmax(box.shape)), count // 2
    first, end = box.first[axis], box.end[axis]
    cut = first + max(1, (end - first) * lower // count)
    return even_boxes(box.along(axis, first, cut), lower) + even_boxes(
        box.along(axis, cut, end), count - lower
    )
