"""The box that the state lives in, and grids over it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from patchy_mpi.arrays import Floats, Ints, as_integers, as_vector
from patchy_mpi.errors import InputError

MAX_DIMENSION = 6
RESERVED_NAMES = ("value", "patch", "control", "risk", "component")


@dataclass(frozen=True, init=False)
class Domain:
    """The box from `lo` to `hi`. Leaving it is forbidden, except along the `periodic` axes.

    The axis `time`, given by number or name, is the clock: it runs at rate 1, and the dynamics leave it out.
    """

    lo: tuple[float, ...]
    hi: tuple[float, ...]
    periodic: tuple[int, ...]
    names: tuple[str, ...]
    time: int | None = None

    def __init__(
        self,
        lo: ArrayLike,
        hi: ArrayLike,
        periodic: Sequence[int] = (),
        names: Sequence[str] | None = None,
        time: int | str | None = None,
    ) -> None:
        low, high = as_vector(lo, "Domain lo"), as_vector(hi, "Domain hi")
        if len(low) != len(high) or any(a >= b for a, b in zip(low, high, strict=True)):
            raise InputError(f"Domain needs lo < hi on every axis, got lo={list(low)}, hi={list(high)}")
        dim = len(low)
        if dim > MAX_DIMENSION:
            raise InputError(f"Domain has {dim} axes; the limit is {MAX_DIMENSION}")
        wrapped = tuple(sorted(set(as_integers(periodic, "Domain periodic (axis numbers)"))))
        if any(not 0 <= axis < dim for axis in wrapped):
            raise InputError(f"Domain periodic lists axis numbers from 0 to {dim - 1}, got {list(wrapped)}")
        labels = tuple(f"x{axis + 1}" for axis in range(dim)) if names is None else tuple(names)
        usable = {n for n in labels if isinstance(n, str) and n.strip(". ") and "/" not in n}
        if len(labels) != dim or len(usable - set(RESERVED_NAMES)) != dim:
            raise InputError(
                f"Domain names must be {dim} different strings without '/', and none of "
                f"{', '.join(RESERVED_NAMES)}; got {list(labels)}"
            )
        vars(self).update(lo=low, hi=high, periodic=wrapped, names=labels)
        if time is not None:  # stored results hold a digest of vars(domain), so others must not gain an entry
            keys = () if isinstance(time, bool) else as_axis_keys(time, "Domain time (an axis)")
            if len(keys) != 1 or dim < 2:
                raise InputError(f"Domain time is the number or name of one axis among several, got {time!r}")
            vars(self).update(time=axis_number(self, keys[0], "Domain time"))

    @staticmethod
    def of(data: Any, time: int | str | None = None) -> "Domain":
        """The box from the first to the last sample of a Field or a Mask, with the names of its axes.

        Longitudes that go all the way round are periodic. An axis without coordinates counts its samples.
        """
        if not hasattr(data, "_layout"):
            raise InputError(f"Domain.of takes a Field or a Mask, got {type(data).__name__}")
        own = data._layout.own_domain()
        return Domain(own.lo, own.hi, own.periodic, own.names, time)

    @property
    def dim(self) -> int:
        return len(self.lo)

    def __str__(self) -> str:
        return " x ".join(f"[{a:.9g}, {b:.9g}]" for a, b in zip(self.lo, self.hi, strict=True))


def as_axis_keys(axes: Any, what: str) -> tuple[int | str, ...]:
    """Axis numbers and names, from one or from a list."""
    keys = [axes] if isinstance(axes, str) or not np.iterable(axes) else list(axes)
    return tuple(str(key) if isinstance(key, str) else as_integers(key, what)[0] for key in keys)


def axis_number(domain: Domain, key: int | str, owner: str) -> int:
    if key in domain.names:
        return domain.names.index(key)
    if isinstance(key, str) or not 0 <= key < domain.dim:
        raise InputError(
            f"{owner} names the axis {key!r}, but the domain's axes are {', '.join(domain.names)}, "
            f"or 0 to {domain.dim - 1}"
        )
    return key


def space_axes(domain: Domain) -> list[int]:
    """All axes but time."""
    return [axis for axis in range(domain.dim) if axis != domain.time]


def has_last_time(domain: Domain) -> bool:
    return domain.time is not None and domain.time not in domain.periodic


def widths(domain: Domain) -> Floats:
    return np.subtract(domain.hi, domain.lo)


def wrap(domain: Domain, points: Floats) -> Floats:
    """`points` (..., dim) with each periodic coordinate brought between lo and hi."""
    if not domain.periodic:
        return points
    wrapped = points.copy()
    for axis in domain.periodic:
        lo, hi = domain.lo[axis], domain.hi[axis]
        wrapped[..., axis] = lo + (points[..., axis] - lo) % (hi - lo)
    return wrapped


def confine(domain: Domain, points: Floats) -> Floats:
    """The nearest points of the domain: wrapped on periodic axes, clipped on the others."""
    wrapped, confined = wrap(domain, points), np.empty(points.shape)
    for axis in range(domain.dim):  # numpy is slow to broadcast along a short last axis
        wrapped[..., axis].clip(domain.lo[axis], domain.hi[axis], out=confined[..., axis])
    return confined


def within_sides(domain: Domain, points: Floats) -> Floats:
    """Clipped into the box, but not wrapped."""
    clipped = np.clip(points, domain.lo, domain.hi)
    clipped[..., list(domain.periodic)] = points[..., list(domain.periodic)]
    return clipped


def shortest_way(domain: Domain, starts: Floats, ends: Floats) -> Floats:
    """From `starts` to `ends`, the short way round."""
    way, periods = ends - starts, widths(domain)
    for axis in domain.periodic:
        way[..., axis] -= periods[axis] * np.rint(way[..., axis] / periods[axis])
    return way


def scattered_points(domain: Domain, count: int) -> Floats:
    """Evenly spread points that line up with no grid, and are the same on every run."""
    steps = np.sqrt([2, 3, 5, 7, 11, 13][: domain.dim])
    return domain.lo + widths(domain) * ((0.5 + np.outer(np.arange(1, count + 1), steps)) % 1)


@dataclass(frozen=True)
class Grid:
    """`shape[i]` nodes from lo to hi inclusive; hi is excluded on a periodic axis."""

    domain: Domain
    shape: tuple[int, ...]

    @property
    def dim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def cells(self) -> Ints:
        """The number of cells along each axis."""
        return np.array([n - (axis not in self.domain.periodic) for axis, n in enumerate(self.shape)])

    @cached_property
    def periodic(self) -> Ints:
        """1 for each periodic axis, 0 for the others."""
        return np.array([int(axis in self.domain.periodic) for axis in range(self.dim)])

    @cached_property
    def spacing(self) -> Floats:
        return widths(self.domain) / self.cells

    @cached_property
    def axes(self) -> list[Floats]:
        """The node coordinates along each axis."""
        return [
            np.linspace(lo, hi, n, endpoint=axis not in self.domain.periodic)
            for axis, (lo, hi, n) in enumerate(zip(self.domain.lo, self.domain.hi, self.shape, strict=True))
        ]

    def points(self, index: Ints) -> Floats:
        """The coordinates of the nodes `index` (..., dim), clipped to the grid and stored axis by axis."""
        columns = [self.axes[axis].take(index[..., axis], mode="clip") for axis in range(self.dim)]
        return np.moveaxis(np.array(columns), 0, -1)

    def fold(self, index: Ints, axis: int) -> Ints:
        """Node numbers along `axis`, wrapped or clipped into the grid."""
        n = self.shape[axis]
        return index % n if axis in self.domain.periodic else np.minimum(np.maximum(index, 0), n - 1)

    def nearest_unfolded(self, other: "Grid", index: Ints, axis: int) -> Ints:
        """As `nearest_along`, but counting on beyond the grid's ends."""
        mine, theirs = self.cells[axis], other.cells[axis]
        return (2 * index * mine + theirs) // (2 * theirs)

    def nearest_along(self, other: "Grid", index: Ints, axis: int) -> Ints:
        """Along `axis`, the nodes of this grid nearest to the nodes `index` of `other`. Exact, unit-free."""
        return self.fold(self.nearest_unfolded(other, index, axis), axis)

    def nearest(self, other: "Grid", index: Ints) -> Ints:
        """The nodes of this grid nearest to the nodes `index` (..., dim) of `other`."""
        return np.stack([self.nearest_along(other, index[..., i], i) for i in range(self.dim)], axis=-1)

    def corners(self, position: Floats) -> tuple[Ints, Floats]:
        """Multilinear stencils at `position` (n, dim), in cells: nodes (2^dim, n, dim) and weights."""
        base = np.floor(position).astype(np.int64)
        fraction = position - base
        steps = np.array(list(np.ndindex(*[2] * self.dim)))
        nodes = np.empty((len(steps), *position.shape), np.int64)
        weights = np.ones((len(steps), len(position)))
        for axis in range(self.dim):
            pair = np.stack([self.fold(base[:, axis], axis), self.fold(base[:, axis] + 1, axis)])
            nodes[..., axis] = pair[steps[:, axis]]
            weights *= np.stack([1 - fraction[:, axis], fraction[:, axis]])[steps[:, axis]]
        return nodes, weights
