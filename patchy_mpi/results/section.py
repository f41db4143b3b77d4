"""A slice of the grid with few enough axes to look at."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchy_mpi.arrays import as_number
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Grid


@dataclass(frozen=True)
class Section:
    grid: Grid
    free: tuple[int, ...]
    """The axes that remain, in order."""
    fixed: dict[int, int]
    """The node number along each of the others."""

    @classmethod
    def through(cls, grid: Grid, at: Mapping[str, float] | None, most_axes: int) -> "Section":
        """Through the nodes nearest to `at`, and through the middle of any axes beyond `most_axes`.

        Time is the first to go, and is cut at its beginning.
        """
        names = grid.domain.names
        if at is not None and not isinstance(at, Mapping):
            raise InputError(f"at must map axis names to coordinates, like {{'{names[-1]}': 0}}; got {at!r}")
        fixed = {}
        for name, coordinate in (at or {}).items():
            if name not in names:
                raise InputError(f"there is no axis '{name}' to slice; the axes are {', '.join(names)}")
            fixed[names.index(name)] = _nearest_node(grid, names.index(name), coordinate)
        free = [axis for axis in range(grid.dim) if axis not in fixed]
        if not free:
            raise InputError(f"the slice fixes every axis ({', '.join(names)}); leave at least one free")
        if len(free) > most_axes and (clock := grid.domain.time) is not None and clock in free:
            fixed[clock] = 0
            free.remove(clock)
        fixed |= {axis: grid.shape[axis] // 2 for axis in free[most_axes:]}
        return cls(grid, tuple(free[:most_axes]), dict(sorted(fixed.items())))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.grid.shape[axis] for axis in self.free)

    @property
    def names(self) -> list[str]:
        return [self.grid.domain.names[axis] for axis in self.free]

    @property
    def position_text(self) -> str:
        """Where the slice really lies; empty if it is the whole grid."""
        names, axes = self.grid.domain.names, self.grid.axes
        return ", ".join(f"{names[axis]} = {axes[axis][node]:.7g}" for axis, node in self.fixed.items())

    def index(self, along_free: Sequence[Any]) -> tuple[Any, ...]:
        """An index into the grid, from one into the section."""
        entries = self.fixed | dict(zip(self.free, along_free, strict=True))
        return tuple(entries[axis] for axis in range(self.grid.dim))


def _nearest_node(grid: Grid, axis: int, coordinate: float) -> int:
    domain = grid.domain
    name, lo, hi = domain.names[axis], domain.lo[axis], domain.hi[axis]
    coordinate = as_number(coordinate, f"the slice's {name}")
    if axis in domain.periodic:
        coordinate = lo + (coordinate - lo) % (hi - lo)
    elif not lo - 1e-9 * (hi - lo) <= coordinate <= hi + 1e-9 * (hi - lo):
        raise InputError(f"the slice {name} = {coordinate:.9g} lies outside [{lo:.9g}, {hi:.9g}]")
    return int(grid.fold(np.array(round((coordinate - lo) / grid.spacing[axis])), axis))
