"""Sets of states, used as targets and as obstacles, and how they combine."""

import abc
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Domain, widths


class Region(abc.ABC):
    """A set of states. Combine with | (union), & (intersection), - (difference) and ~ (complement)."""

    @abc.abstractmethod
    def _level(self, domain: Domain, points: Floats) -> Floats:
        """A continuous function of `points` (n, dim) that is at most 0 exactly in the region."""

    @abc.abstractmethod
    def _check(self, domain: Domain) -> None:
        """Raise InputError unless the region fits the domain's axes."""

    def _range(self, domain: Domain, centres: Floats, reach: Floats) -> tuple[Floats, Floats]:
        """Bounds on the level within `reach` (per axis) of each centre. This one suits a distance."""
        middle, radius = self._level(domain, centres), np.linalg.norm(reach)
        return middle - radius, middle + radius

    def _data(self) -> Any:
        return [type(self).__name__, vars(self)]

    def _axes_used(self, domain: Domain) -> set[int]:
        """The axes that the level may depend on."""
        return set(range(domain.dim))

    def _landmarks(self, domain: Domain, axis: int) -> list[float]:
        """Where along `axis` this shape is known to begin, to end or to be widest."""
        return []

    def _shapes(self) -> list["Region"]:
        """The regions that it is combined from."""
        return [self]

    def __or__(self, other: "Region") -> "Region":
        return _Union((self, other)) if isinstance(other, Region) else NotImplemented

    def __and__(self, other: "Region") -> "Region":
        return ~(~self | ~other) if isinstance(other, Region) else NotImplemented

    def __sub__(self, other: "Region") -> "Region":
        return ~(~self | other) if isinstance(other, Region) else NotImplemented

    def __invert__(self) -> "Region":
        return _Complement(self)


def level(region: Region, domain: Domain, points: Floats) -> Floats:
    """At most 0 exactly at those `points` (..., dim) that lie in the region."""
    return region._level(domain, points.reshape(-1, domain.dim)).reshape(points.shape[:-1])


def slack(domain: Domain) -> float:
    """The level up to which a point counts as inside: far above round-off, far below any cell."""
    return 2.5e-8 * widths(domain).min()


def level_range(region: Region, domain: Domain, centres: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """Lower and upper bounds on `level` over the boxes `centres` +- `reach`."""
    return region._range(domain, centres, reach)


def moves(region: Region | None, domain: Domain) -> bool:
    """Whether the region may change with the domain's time."""
    return region is not None and domain.time in region._axes_used(domain)


def landmarks(region: Region | None, domain: Domain, axis: int) -> list[float]:
    """Coordinates along `axis` at which to look, so that no part of the region is stepped over."""
    return [at for shape in (region._shapes() if region else []) for at in shape._landmarks(domain, axis)]


def part_along(region: Region, domain: Domain, axes: set[int]) -> Region | None:
    """The union of those parts of the region that depend on no other axes than `axes`."""
    if region._axes_used(domain) <= axes:
        return region
    parts = [part_along(part, domain, axes) for part in region.parts] if isinstance(region, _Union) else []
    return _Union(tuple(filter(None, parts))) if any(parts) else None


def check_region(region: Any, domain: Domain, role: str) -> None:
    if not isinstance(region, Region):
        raise InputError(f"{role} must be a region, such as a Ball, a Box or a Mask; got {region!r:.60}")
    region._check(domain)


@dataclass(frozen=True, repr=False)
class _Union(Region):
    parts: tuple[Region, ...]

    def __or__(self, other: Region) -> Region:
        # Kept flat, so that a union of thousands of pieces does not exhaust the call stack.
        return _Union((*self.parts, other)) if isinstance(other, Region) else NotImplemented

    def _level(self, domain: Domain, points: Floats) -> Floats:
        lowest = np.full(len(points), np.inf)
        for part in self.parts:
            np.minimum(lowest, part._level(domain, points), out=lowest)
        return lowest

    def _range(self, domain: Domain, centres: Floats, reach: Floats) -> tuple[Floats, Floats]:
        bounds = np.full((2, len(centres)), np.inf)
        for part in self.parts:
            np.minimum(bounds, part._range(domain, centres, reach), out=bounds)
        return bounds[0], bounds[1]

    def _check(self, domain: Domain) -> None:
        for part in self.parts:
            part._check(domain)

    def _data(self) -> Any:
        return ["union", *(part._data() for part in self.parts)]

    def _axes_used(self, domain: Domain) -> set[int]:
        return {axis for part in self.parts for axis in part._axes_used(domain)}

    def _shapes(self) -> list[Region]:
        return [shape for part in self.parts for shape in part._shapes()]

    def __repr__(self) -> str:
        return "(" + " | ".join(map(repr, self.parts[:6])) + (" | ...)" if len(self.parts) > 6 else ")")


@dataclass(frozen=True, repr=False)
class _Complement(Region):
    part: Region

    def __invert__(self) -> Region:
        return self.part

    def _level(self, domain: Domain, points: Floats) -> Floats:
        # Leaves out the part's surface, so that a door cut flush with its wall is open.
        return 4 * slack(domain) - self.part._level(domain, points)

    def _range(self, domain: Domain, centres: Floats, reach: Floats) -> tuple[Floats, Floats]:
        low, high = self.part._range(domain, centres, reach)
        return 4 * slack(domain) - high, 4 * slack(domain) - low

    def _check(self, domain: Domain) -> None:
        self.part._check(domain)

    def _data(self) -> Any:
        return ["complement", self.part._data()]

    def _axes_used(self, domain: Domain) -> set[int]:
        return self.part._axes_used(domain)

    def _shapes(self) -> list[Region]:
        return self.part._shapes()

    def __repr__(self) -> str:
        return f"~{self.part!r}"


def defining_data(region: Region | None) -> Any:
    """Plain values and functions that determine the region."""
    return region and region._data()
