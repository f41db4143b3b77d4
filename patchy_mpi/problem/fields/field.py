"""Gridded data that the dynamics and the running cost read: currents, speeds, elevations."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from patchy_mpi.arrays import Floats, as_integers, shape_text
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields.axes import FittedAxis, fit_axis
from patchy_mpi.problem.fields.coordinates import Coordinate, spans
from patchy_mpi.problem.fields.encoding import ROUNDED
from patchy_mpi.problem.fields.formats.detection import find_variable
from patchy_mpi.problem.fields.labelled import labelled_variable
from patchy_mpi.problem.fields.layout import Coords, Placement, layout_of
from patchy_mpi.problem.fields.markers import Markers
from patchy_mpi.problem.fields.sampling import Sampler, tiles
from patchy_mpi.problem.fields.selection import Axes, Select, Selection, select_from
from patchy_mpi.problem.fields.times import in_time_unit
from patchy_mpi.problem.fields.variables import Variable, from_array, require_real
from patchy_mpi.problem.regions import Region


class Field:
    """Samples on a rectilinear grid, interpolated multilinearly. Missing samples block the nodes near them.

    `coords` holds one coordinate array per axis. The default is the data's own; without any, the samples
    span the domain like a grid. `along` lists the domain axes that the field's axes run along: by default
    those of the same name, or else the first ones. `select` fixes dimensions of `array` at an index, `at`
    fixes them at a coordinate value, and `axes` puts the others in order. With a `time_unit` such as "h",
    times count in that unit from the first record; without, they are the file's own numbers.
    """

    def __init__(
        self,
        array: ArrayLike | Variable,
        coords: Coords | None = None,
        along: Sequence[int] | None = None,
        *,
        axes: Axes | None = None,
        select: Select | None = None,
        at: Mapping[str, Any] | None = None,
        time_unit: str | None = None,
    ) -> None:
        variable = labelled_variable(array, "Field") or from_array(array, "Field")
        if hasattr(array, "dims"):
            require_real(getattr(array, "dtype", None), f"The samples of {variable.label}")
        self._selection = in_time_unit(
            select_from(variable, axes, select, at, "Field"), time_unit, coords, "Field"
        )
        self._layout = layout_of(self._selection, coords, _as_along(along, self._selection), "Field")
        self._fitted: _Fit | None = None

    @classmethod
    def open(
        cls,
        path: str | os.PathLike[str],
        variable: str | None = None,
        axes: Axes | None = None,
        select: Select | None = None,
        coords: Coords | None = None,
        along: Sequence[int] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        time_unit: str | None = None,
    ) -> "Field":
        """A field in a NetCDF, HDF5, .npy, GeoTIFF, ESRI ASCII, GRIB or Zarr file. Read when sampled."""
        return cls(
            find_variable(path, variable, "Field"),
            coords,
            along,
            axes=axes,
            select=select,
            at=at,
            time_unit=time_unit,
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return self._selection.shape

    @property
    def coords(self) -> tuple[Floats | None, ...]:
        """The coordinates of each axis in stored order, or None for an axis that spans the domain."""
        return tuple(axis.coordinate.values if axis.coordinate else None for axis in self._layout.axes)

    @property
    def lo(self) -> tuple[float, ...]:
        """The smallest coordinate on each axis."""
        return tuple(float(coordinate.values.min()) for coordinate in self._own_coordinates())

    @property
    def hi(self) -> tuple[float, ...]:
        """The largest coordinate on each axis."""
        return tuple(float(coordinate.values.max()) for coordinate in self._own_coordinates())

    def __repr__(self) -> str:
        return f"<Field: {self._selection.variable.label}, {shape_text(self.shape)}>"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_fitted": None}

    def _own_coordinates(self) -> list[Coordinate]:
        known = [axis.coordinate for axis in self._layout.axes if axis.coordinate]
        if len(known) < len(self.shape):
            raise InputError(
                f"{self._selection.variable.label} has no lo and hi, because it lacks coordinates and so "
                "spans any domain; give it coords=[...]"
            )
        return known


@dataclasses.dataclass(frozen=True, eq=False)
class _Fit:
    domain: Domain
    obstacles: Region | None
    placement: Placement
    sampler: Sampler


def check_field(field: Field, domain: Domain, number: int) -> None:
    """Refuse `fields[number]` unless it fits the dimension of `domain` and covers it."""
    try:
        field_placement(field, domain)
    except InputError as error:
        raise InputError(f"fields[{number}]: {error}") from None


def field_placement(field: Field, domain: Domain) -> Placement:
    return _fit(field, domain, field._fitted.obstacles if field._fitted else None).placement


def sample_field(field: Field, domain: Domain, points: Floats, obstacles: Region | None = None) -> Floats:
    """The field at `points` (n, domain.dim) of the domain; NaN where a missing sample has weight.

    Samples that only mark the `obstacles` have no weight.
    """
    return _fit(field, domain, obstacles).sampler.sample(points)


def field_digest(field: Field) -> str:
    """A hash of the selected samples and their places, whatever holds them. Reads them all, tile by tile.

    Stored results hold it, so what goes into it is frozen. `Placement.undigested` has the rest.
    """
    import hashlib

    digest = hashlib.sha256(repr((field.shape, field._layout.in_order)).encode())
    for own in (axis.coordinate for axis in field._layout.axes):
        digest.update(b"spanning" if own is None or own.auxiliary else own.values.astype("<f8").tobytes())
    variable = field._selection.variable
    attributes = {name: value for name, value in variable.attributes.items() if name != ROUNDED}
    plain = dataclasses.replace(
        field._selection, variable=dataclasses.replace(variable, attributes=attributes)
    )
    for tile in tiles(tuple(slice(0, n) for n in field.shape)):
        digest.update(plain.read(tile).astype("<f8", copy=False).data)
    return digest.hexdigest()


def _fit(field: Field, domain: Domain, obstacles: Region | None) -> _Fit:
    fit = field._fitted
    if fit is None or fit.domain != domain or fit.obstacles is not obstacles:
        placement, axes = _place(field, domain)
        parts = field._selection, axes, placement.along
        sampler = Sampler(*parts, Markers(*parts, domain, obstacles) if obstacles else None, domain.time)
        fit = field._fitted = _Fit(domain, obstacles, placement, sampler)
    return fit


def _place(field: Field, domain: Domain) -> tuple[Placement, list[FittedAxis]]:
    """By names and by all coordinates. Should that miss the domain, by less, and with a warning."""
    selection, layout = field._selection, field._layout
    if len(field.shape) > domain.dim:
        raise InputError(
            f"{layout.label} has {len(field.shape)} dimensions ({selection}), but the domain has "
            f"{domain.dim}; fix the extra ones with select={{name: index}}"
        )
    if max(layout.in_order) >= domain.dim:
        raise InputError(
            f"{layout.label} has along={list(layout.in_order)}, but the domain's axes are 0 to "
            f"{domain.dim - 1}"
        )
    every = [axis.coordinate for axis in layout.axes]
    main = [None if own is None or own.auxiliary else own for own in every]
    attempts = [
        (layout.by_name(domain), every, ""),
        (layout.by_name(domain), main, "its coordinates are set aside and it spans the domain"),
        (layout.in_order, main, "its axes are taken in order, whatever their names"),
    ]
    fault = None
    for along, coordinates, remedy in attempts:
        try:
            parts = list(zip(coordinates, field.shape, along, strict=True))
            axes = [fit_axis(coordinate, count, domain, axis) for coordinate, count, axis in parts]
        except InputError as error:
            extent = " x ".join("any" if own is None else str(own) for own in every)
            spread = f"{layout.label} spans {extent} ({selection})"
            fault = fault or f"{spread} and does not cover the domain {domain}: {error}"
            continue
        moved = [
            own.values for own, _, axis in parts if own and own.auxiliary and not spans(own, domain, axis)
        ]
        rounded = selection.variable.attributes.get(ROUNDED)
        is_plain = along == layout.in_order and not moved and rounded is None
        knots, spanning = tuple(axis.knots for axis in axes), tuple(own is None for own in coordinates)
        warnings = (*layout.warnings, *([f"{fault}; so {remedy}"] if fault else []))
        return Placement(
            layout, along, knots, spanning, warnings, None if is_plain else (along, moved, rounded)
        ), axes
    raise InputError(fault)


def _as_along(along: Sequence[int] | None, selection: Selection) -> tuple[int, ...] | None:
    if along is None:
        return None
    count, numbers = len(selection.shape), as_integers(along, "Field along")
    if len(numbers) != count or len(set(numbers)) != count or min(numbers) < 0:
        raise InputError(
            f"Field along must give a different domain axis, counted from 0, for each of the field's {count} "
            f"axes ({selection}); got {list(numbers)}"
        )
    return numbers
