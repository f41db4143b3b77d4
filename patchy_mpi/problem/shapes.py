"""The regions that others are built from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from patchy_mpi.arrays import Floats, as_floats, as_integers, as_number, as_vector, point_text
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import (
    Domain,
    as_axis_keys,
    axis_number,
    confine,
    scattered_points,
    space_axes,
    widths,
    wrap,
)
from patchy_mpi.problem.functions import ScalarFunction
from patchy_mpi.problem.regions import Region


def as_axes(axes: Sequence[int] | None, count: int, owner: str) -> tuple[int, ...] | None:
    if axes is None:
        return None
    numbers = as_integers(axes, f"{owner} axes")
    if len(numbers) != count or len(set(numbers)) != count or min(numbers) < 0:
        raise InputError(f"{owner} has {count} coordinates, so it needs {count} different axes, got {axes}")
    return numbers


def check_axes(region: Region, count: int, axes: tuple[int, ...] | None, domain: Domain) -> None:
    if count != domain.dim if axes is None else max(axes) >= domain.dim:
        lacks_time = domain.time is not None and axes is None and count == domain.dim - 1
        hint = f"; for one that stands still, give axes={space_axes(domain)}" if lacks_time else ""
        hint *= not isinstance(region, Plane | Points)  # these have no such argument
        raise InputError(f"{region} does not fit a domain with {domain.dim} axes{hint}")


def _offsets(domain: Domain, points: Floats, centre: Any, axes: tuple[int, ...] | None) -> list[Floats]:
    """Per axis, the way from `centre` to `points`: the short way round on a periodic axis."""
    offsets = []
    for axis, middle in zip(axes or range(domain.dim), centre, strict=True):
        offset = points[:, axis] - middle
        if axis in domain.periodic:
            period = widths(domain)[axis]
            offset -= period * np.round(offset / period)
        offsets.append(offset)
    return offsets


def _along(coordinates: tuple[float, ...], axes: tuple[int, ...] | None, axis: int) -> list[float]:
    """The one among the `coordinates` that is for `axis`, if any is."""
    return [at for own, at in zip(axes or range(len(coordinates)), coordinates, strict=True) if own == axis]


def axes_text(axes: tuple[int, ...] | None) -> str:
    return f", axes={list(axes)}" if axes else ""


@dataclass(frozen=True, init=False, repr=False)
class Ball(Region):
    """The states within `radius` of `centre`, measured along `axes` (default: all)."""

    centre: tuple[float, ...]
    radius: float
    axes: tuple[int, ...] | None

    def __init__(self, centre: ArrayLike, radius: float, axes: Sequence[int] | None = None) -> None:
        middle, size = as_vector(centre, "Ball centre"), as_number(radius, "Ball radius")
        if size < 0:
            raise InputError(f"Ball radius must not be negative, got {size}")
        vars(self).update(centre=middle, radius=size, axes=as_axes(axes, len(middle), "Ball"))

    def _level(self, domain: Domain, points: Floats) -> Floats:
        return np.sqrt(sum(d * d for d in _offsets(domain, points, self.centre, self.axes))) - self.radius

    def _check(self, domain: Domain) -> None:
        check_axes(self, len(self.centre), self.axes, domain)

    def _axes_used(self, domain: Domain) -> set[int]:
        return set(self.axes or range(domain.dim))

    def _landmarks(self, domain: Domain, axis: int) -> list[float]:
        middle = _along(self.centre, self.axes, axis)
        return [*middle, *(at + side * self.radius for at in middle for side in (-1, 1))]

    def __repr__(self) -> str:
        return f"Ball({point_text(self.centre)}, {self.radius:.9g}{axes_text(self.axes)})"


@dataclass(frozen=True, init=False, repr=False)
class Box(Region):
    """The states between `lo` and `hi` along `axes` (default: all). A bound may be infinite."""

    lo: tuple[float, ...]
    hi: tuple[float, ...]
    axes: tuple[int, ...] | None

    def __init__(self, lo: ArrayLike, hi: ArrayLike, axes: Sequence[int] | None = None) -> None:
        low, high = as_vector(lo, "Box lo", finite=False), as_vector(hi, "Box hi", finite=False)
        if len(low) != len(high) or any(a > b for a, b in zip(low, high, strict=True)):
            raise InputError(f"Box needs lo <= hi on every axis, got lo={list(low)}, hi={list(high)}")
        vars(self).update(lo=low, hi=high, axes=as_axes(axes, len(low), "Box"))

    def _level(self, domain: Domain, points: Floats) -> Floats:
        axes = list(self.axes or range(domain.dim))
        far = 2 * widths(domain)[axes]
        lo = np.where(np.isinf(self.lo), np.minimum(np.take(domain.lo, axes), self.hi) - far, self.lo)
        hi = np.where(np.isinf(self.hi), np.maximum(np.take(domain.hi, axes), lo) + far, self.hi)
        beyond = np.abs(_offsets(domain, points, (lo + hi) / 2, self.axes)) - ((hi - lo) / 2)[:, None]
        return np.sqrt((np.maximum(beyond, 0) ** 2).sum(axis=0)) + np.minimum(beyond.max(axis=0), 0)

    def _check(self, domain: Domain) -> None:
        check_axes(self, len(self.lo), self.axes, domain)

    def _axes_used(self, domain: Domain) -> set[int]:
        return set(self.axes or range(domain.dim))

    def _landmarks(self, domain: Domain, axis: int) -> list[float]:
        return _along(self.lo, self.axes, axis) + _along(self.hi, self.axes, axis)

    def __repr__(self) -> str:
        return f"Box({point_text(self.lo)}, {point_text(self.hi)}{axes_text(self.axes)})"


@dataclass(frozen=True, init=False, repr=False)
class Plane(Region):
    """The surface normal . x = offset."""

    normal: tuple[float, ...]
    offset: float

    def __init__(self, normal: ArrayLike, offset: float = 0.0) -> None:
        direction = as_vector(normal, "Plane normal")
        if not any(direction):
            raise InputError("Plane normal must not be zero")
        vars(self).update(normal=direction, offset=as_number(offset, "Plane offset"))

    def _level(self, domain: Domain, points: Floats) -> Floats:
        normal = np.array(self.normal)
        if len(crossed := np.flatnonzero(normal)) == 1:
            axis = int(crossed[0])
            return np.abs(_offsets(domain, points, [self.offset / normal[axis]], (axis,))[0])
        return np.abs((points * normal).sum(axis=1) - self.offset) / np.linalg.norm(normal)

    def _check(self, domain: Domain) -> None:
        check_axes(self, len(self.normal), None, domain)

    def _landmarks(self, domain: Domain, axis: int) -> list[float]:
        return [self.offset / self.normal[axis]] if np.flatnonzero(self.normal).tolist() == [axis] else []

    def __repr__(self) -> str:
        return f"Plane({point_text(self.normal)}, {self.offset:.9g})"


@dataclass(frozen=True, init=False, repr=False)
class Boundary(Region):
    """The two faces of the domain across each of `axes`, given by number or name.

    The default is every axis that is neither periodic nor time. On a periodic axis both faces are its seam.
    """

    axes: tuple[int | str, ...] | None

    def __init__(self, axes: Sequence[int | str] | int | str | None = None) -> None:
        listed = None if axes is None else as_axis_keys(axes, "Boundary axes")
        if listed == ():
            raise InputError("Boundary axes must list at least one axis; leave it out for all of them")
        vars(self).update(axes=listed)

    def _numbers(self, domain: Domain) -> list[int]:
        if self.axes is None:
            return [axis for axis in space_axes(domain) if axis not in domain.periodic]
        return [axis_number(domain, key, repr(self)) for key in self.axes]

    def _level(self, domain: Domain, points: Floats) -> Floats:
        # Negative beyond a face, so that a step which overshoots it has arrived.
        inside = wrap(domain, points)
        distances = [
            np.minimum(inside[:, axis] - domain.lo[axis], domain.hi[axis] - inside[:, axis])
            for axis in self._numbers(domain)
        ]
        return np.min(distances, axis=0)

    def _check(self, domain: Domain) -> None:
        if not self._numbers(domain):
            raise InputError("Boundary() is empty, because every axis of the domain is periodic")

    def __repr__(self) -> str:
        return f"Boundary({'' if self.axes is None else list(self.axes)})"


class Points(Region):
    """Single states: the rows of `array`."""

    def __init__(self, array: ArrayLike) -> None:
        self._points = np.atleast_2d(as_floats(array, "Points"))
        if self._points.ndim != 2 or not self._points.size or not np.isfinite(self._points).all():
            raise InputError(f"Points needs a finite (count, dim) array, got shape {self._points.shape}")
        self._trees: dict[Domain, Any] = {}

    def _level(self, domain: Domain, points: Floats) -> Floats:
        listed = self._points.reshape(-1, domain.dim)
        if len(listed) <= 16:
            return np.min([Ball(point, 0)._level(domain, points) for point in listed], axis=0)
        periods = np.array([w if i in domain.periodic else 0 for i, w in enumerate(widths(domain))])
        if domain not in self._trees:
            from scipy.spatial import KDTree

            wrapped = np.where(periods > 0, listed % np.where(periods > 0, periods, 1), listed)
            self._trees[domain] = KDTree(np.where(wrapped == periods, 0, wrapped), boxsize=periods)
        return self._trees[domain].query(points)[0]

    def _check(self, domain: Domain) -> None:
        if not (domain.dim == 1 and len(self._points) == 1):
            check_axes(self, self._points.shape[1], None, domain)

    def _landmarks(self, domain: Domain, axis: int) -> list[float]:
        return self._points[:, axis].tolist()

    def _data(self) -> Any:
        return self._points

    def __repr__(self) -> str:
        more = f", and {len(self._points) - 3} more" if len(self._points) > 3 else ""
        return f"Points({', '.join(map(point_text, self._points[:3]))}{more})"


class Unbounded(Region):
    """A region whose level may change at any rate, so that every node has to be looked at."""

    def _range(self, domain: Domain, centres: Floats, reach: Floats) -> tuple[Floats, Floats]:
        return np.full(len(centres), -np.inf), np.full(len(centres), np.inf)


class Implicit(Unbounded):
    """The states where fn(x) <= 0. `fn` is compiled, like the dynamics."""

    def __init__(self, fn: Callable[..., float]) -> None:
        self._function = ScalarFunction(fn, "Implicit")
        self._scales: dict[Domain, float] = {}

    def _level(self, domain: Domain, points: Floats) -> Floats:
        if domain not in self._scales:
            # The function's unit is arbitrary, and a level is compared with lengths.
            sizes = np.abs(self._function(scattered_points(domain, 64)))
            sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
            self._scales[domain] = widths(domain).min() / 4 / (np.median(sizes) if sizes.size else 1)
        far = 1e6 * widths(domain).sum()
        return np.clip(self._function(confine(domain, points)) * self._scales[domain], -far, far)

    def _check(self, domain: Domain) -> None:
        self._function.check(domain)
        self._scales.clear()

    def _data(self) -> Any:
        return self._function.function

    def __repr__(self) -> str:
        return f"Implicit({self._function.name})"
