"""The axes of a field or a mask: their names and coordinates, and the domain axes that they run along."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from patchy_mpi.arrays import Floats, shape_text
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import RESERVED_NAMES, Domain
from patchy_mpi.problem.fields.coordinates import (
    FULL_CIRCLE,
    LATITUDE_NAMES,
    LONGITUDE_NAMES,
    Coordinate,
    as_coordinate,
    compass_role,
    typical_step,
)
from patchy_mpi.problem.fields.selection import Selection
from patchy_mpi.problem.fields.variables import Label, Transform, Variable, unnamed_dimensions

Coords = Sequence[ArrayLike | None] | ArrayLike

SYNONYMS = {"longitude": (*LONGITUDE_NAMES, "east"), "latitude": (*LATITUDE_NAMES, "north")}
MAP_SYNONYMS = {"x": ("east", "easting"), "y": ("north", "northing")}
"""Only for georeferenced data: elsewhere x may well point north."""
GEOGRAPHIC_WKT = ("GEOGCS", "GEOGCRS")
SEAM_STEPS = 1.5
"""Longitudes go all the way round if the gap at their seam is at most this many steps."""


@dataclass(frozen=True, eq=False)
class Axis:
    count: int
    names: tuple[str, ...] = ()
    """What a domain may call it, its own name first."""
    coordinate: Coordinate | None = None
    role: str | None = None
    units: str | None = None


@dataclass(frozen=True, eq=False)
class Layout:
    """`along` is what the user gave, if anything. `warnings` are about the data, whatever the domain."""

    label: str
    axes: tuple[Axis, ...]
    along: tuple[int, ...] | None
    warnings: tuple[str, ...]
    crs: str | None
    transform: Transform | None
    is_complete: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.count for axis in self.axes)

    @property
    def in_order(self) -> tuple[int, ...]:
        """The domain axis of each axis, if names are disregarded."""
        return self.along or tuple(range(len(self.axes)))

    def by_name(self, domain: Domain) -> tuple[int, ...]:
        """The domain axis of each axis. One that matches no name keeps its place, or takes a free one."""
        if self.along:
            return self.along
        found: dict[int, int] = {}
        for fold in (str, str.casefold):
            for number, axis in enumerate(self.axes):
                free = {fold(name): i for i, name in enumerate(domain.names) if i not in found.values()}
                matches = [free[fold(name)] for name in axis.names if fold(name) in free]
                if matches:
                    found.setdefault(number, matches[0])
        found |= {n: n for n in range(len(self.axes)) if n not in found and n not in found.values()}
        spare = (axis for axis in range(domain.dim) if axis not in found.values())
        return tuple(found[n] if n in found else next(spare) for n in range(len(self.axes)))

    def own_domain(self) -> Domain:
        if sorted(self.in_order) != list(range(len(self.axes))):
            raise InputError(f"{self.label} runs along the axes {list(self.in_order)} of a larger domain")
        axes = [self.axes[number] for number in np.argsort(self.in_order)]
        lo, hi, circles = zip(*map(_extent, axes), strict=True)
        names = [axis.names[0] if axis.names else f"x{number + 1}" for number, axis in enumerate(axes)]
        usable = len({name for name in names if name not in RESERVED_NAMES and "/" not in name}) == len(axes)
        return Domain(lo, hi, np.flatnonzero(circles).tolist(), names if usable else None)


@dataclass(frozen=True, eq=False)
class Placement:
    """Where the samples of a field or a mask lie in one domain."""

    layout: Layout
    along: tuple[int, ...]
    knots: tuple[Floats, ...]
    """Per axis, the ascending coordinates of the samples in and around the domain."""
    spanning: tuple[bool, ...]
    """Which axes are stretched over the domain, for want of usable coordinates."""
    warnings: tuple[str, ...]
    undigested: Any
    """Whatever decides how the samples are read, and is not in their digest. Usually None."""


def layout_of(selection: Selection, coords: Any, along: tuple[int, ...] | None, owner: str) -> Layout:
    """With `coords` if given, else with the coordinates that the data brings."""
    variable, warnings = selection.variable, list(selection.variable.warnings)
    axes = [_own_axis(selection, number, coords is None, warnings) for number in selection.kept]
    if coords is not None:
        given = _given_coordinates(selection, coords, owner)
        axes = [_with_coordinate(axis, own) for axis, own in zip(axes, given, strict=True)]
    lengths = tuple(len(axis.coordinate.values) if axis.coordinate else axis.count for axis in axes)
    if lengths != selection.shape:
        hint = "; transpose the array or reorder coords" if sorted(lengths) == sorted(selection.shape) else ""
        raise InputError(
            f"{variable.label} has shape {shape_text(selection.shape)}, but its coords describe "
            f"{shape_text(lengths)}{hint}"
        )
    if coords is not None:
        return Layout(variable.label, tuple(axes), along, (), None, None, variable.is_complete)
    bare = {name for name, axis in zip(selection.names, axes, strict=True) if axis.coordinate is None}
    if curved := [name for name, dimensions in variable.curvilinear.items() if bare & set(dimensions)]:
        warnings.append(
            f"{variable.label} has only 2-D coordinates ({', '.join(curved)}), which are not used: its "
            "samples span the domain evenly. Regrid it, or give coords="
        )
    georeference = variable.crs, variable.transform
    return Layout(variable.label, tuple(axes), along, tuple(warnings), *georeference, variable.is_complete)


def _own_axis(selection: Selection, dimension: int, with_values: bool, warnings: list[str]) -> Axis:
    variable = selection.variable
    name, count = variable.dimensions[dimension], variable.shape[dimension]
    labels = [label for label in variable.labels if label.dimension == dimension]
    asked = [label for label in labels if label.name in selection.asked and label.auxiliary]
    asked = [dataclasses.replace(label, auxiliary=False) for label in asked if label.name != name]
    chosen = asked or [label for label in labels if not label.auxiliary] or labels
    usable, faults = [], []
    for label in chosen:
        try:
            what = f"The {label.name} coordinates of {variable.label}"
            usable.append((label, as_coordinate(label.values, what) if with_values else None))
        except InputError as fault:
            if not label.auxiliary:
                raise
            faults.append(str(fault))
    if len(usable) == 1:
        label, coordinate = usable[0]
        axis = _named_axis(variable, count, (label.name, name), label)
        own = coordinate and dataclasses.replace(coordinate, auxiliary=label.auxiliary)
        return _with_coordinate(axis, own)
    if with_values and usable:
        warnings.append(
            f"{variable.label} has several coordinates along {name} "
            f"({', '.join(label.name for label, _ in usable)}), so it spans the domain; name one in axes="
        )
    elif faults:
        warnings.append(f"{faults[0]}; so that axis spans the domain")
    return _named_axis(variable, count, (name,), None)


def _named_axis(variable: Variable, count: int, names: tuple[str, ...], label: Label | None) -> Axis:
    attributes = label.attributes if label else {}
    role = compass_role(names[0], attributes)
    if role in MAP_SYNONYMS and (variable.crs or "").startswith(GEOGRAPHIC_WKT):
        role = "longitude" if role == "x" else "latitude"
    synonyms = SYNONYMS | (MAP_SYNONYMS if variable.crs or variable.transform else {})
    own = [name for name in names if name not in unnamed_dimensions(len(variable.shape))]
    return Axis(count, (*own, *synonyms.get(role or "", ())), None, role, attributes.get("units"))


def _with_coordinate(axis: Axis, coordinate: Coordinate | None) -> Axis:
    marked = coordinate and dataclasses.replace(coordinate, is_longitude=axis.role == "longitude")
    return dataclasses.replace(axis, coordinate=marked)


def _given_coordinates(selection: Selection, coords: Any, owner: str) -> list[Coordinate | None]:
    label, shape = selection.variable.label, selection.shape
    if isinstance(coords, str | Mapping) or not np.iterable(coords):
        raise InputError(f"{owner} coords must be a list of one array per axis, got {coords!r:.80}")
    given: Sequence[Any] = list(coords)
    if len(shape) == 1 and given and np.isscalar(given[0]):
        given = [coords]
    if len(given) != len(shape):
        raise InputError(
            f"{label} has shape {shape_text(shape)} and needs one coordinate array per axis, but coords has "
            f"{len(given)} entries"
        )
    return [
        None if numbers is None else as_coordinate(numbers, f"The {name} coordinates of {label}")
        for numbers, name in zip(given, selection.names, strict=True)
    ]


def _extent(axis: Axis) -> tuple[float, float, bool]:
    """The first and last coordinate, and whether they close a circle. Without any, the sample numbers."""
    if axis.coordinate is None:
        return 0, axis.count - 1, False
    is_longitude = axis.coordinate.is_longitude
    knots = axis.coordinate.unrolled(FULL_CIRCLE if is_longitude else None)[0]
    if is_longitude and knots[0] + FULL_CIRCLE - knots[-1] <= SEAM_STEPS * typical_step(knots):
        start = axis.coordinate.values.min()
        return start, start + FULL_CIRCLE, True
    return knots[0], knots[-1], False
