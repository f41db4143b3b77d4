"""Gridded data that the dynamics and the running cost read: currents, speeds, elevations."""

import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from patchy_mpi.arrays import Floats, as_integers, shape_text
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields.axes import Coordinate, as_coordinates, fit_axis
from patchy_mpi.problem.fields.files import find_variable
from patchy_mpi.problem.fields.sampling import Sampler, tiles
from patchy_mpi.problem.fields.variables import Selection, Variable, from_array, from_data_array, select_from

Axes = Sequence[str | int]
Select = Mapping[Any, int]
Coords = Sequence[ArrayLike | None] | ArrayLike


class Field:
    """Samples on a rectilinear grid, interpolated multilinearly. Missing samples block the nodes near them.

    `coords` holds one coordinate array per axis; without it the samples span the domain like a grid.
    `along` lists the domain axes that the field's axes run along, by default the first ones. `select`
    fixes dimensions of `array` at an index, and `axes` puts the others in order.
    """

    def __init__(
        self,
        array: ArrayLike | Variable,
        coords: Coords | None = None,
        along: Sequence[int] | None = None,
        *,
        axes: Axes | None = None,
        select: Select | None = None,
    ) -> None:
        self._selection = select_from(_as_variable(array), axes, select)
        self._coordinates = as_coordinates(self._selection, coords)
        self._along = _as_along(along, self._selection)
        self._fitted: tuple[Domain, Sampler] | None = None

    @classmethod
    def open(
        cls,
        path: str | os.PathLike[str],
        variable: str | None = None,
        axes: Axes | None = None,
        select: Select | None = None,
        coords: Coords | None = None,
        along: Sequence[int] | None = None,
    ) -> "Field":
        """A field in a .npy, HDF5 or NetCDF file. Only the parts that are sampled are read."""
        return cls(find_variable(path, variable), coords, along, axes=axes, select=select)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._selection.shape

    @property
    def coords(self) -> tuple[Floats | None, ...]:
        """The coordinates of each axis in stored order, or None for an axis that spans the domain."""
        return tuple(None if coordinate is None else coordinate.values for coordinate in self._coordinates)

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

    def _own_coordinates(self) -> list[Coordinate]:
        known = [coordinate for coordinate in self._coordinates if coordinate is not None]
        if len(known) < len(self.shape):
            raise InputError(
                f"{self._selection.variable.label} has no lo and hi, because it lacks coordinates and so "
                "spans any domain; give it coords=[...]"
            )
        return known


def check_field(field: Field, domain: Domain, number: int) -> None:
    """Refuse `fields[number]` unless it fits the dimension of `domain` and covers it."""
    try:
        _sampler(field, domain)
    except InputError as error:
        raise InputError(f"fields[{number}]: {error}") from None


def sample_field(field: Field, domain: Domain, points: Floats) -> Floats:
    """The field at `points` (n, domain.dim) of the domain; NaN where a missing sample has weight."""
    return _sampler(field, domain).sample(points)


def field_digest(field: Field) -> str:
    """A hash of the selected samples and their places, whatever holds them. Reads them all, tile by tile."""
    import hashlib

    digest = hashlib.sha256(repr((field.shape, field._along)).encode())
    for values in field.coords:
        digest.update(b"spanning" if values is None else values.astype("<f8").tobytes())
    for tile in tiles(tuple(slice(0, n) for n in field.shape)):
        digest.update(field._selection.read(tile).astype("<f8", copy=False).data)
    return digest.hexdigest()


def _sampler(field: Field, domain: Domain) -> Sampler:
    fitted = field._fitted
    if fitted is None or fitted[0] != domain:
        fitted = field._fitted = (domain, _fit(field, domain))
    return fitted[1]


def _fit(field: Field, domain: Domain) -> Sampler:
    selection, label = field._selection, field._selection.variable.label
    if len(field.shape) > domain.dim:
        raise InputError(
            f"{label} has {len(field.shape)} dimensions ({selection}), but the domain has {domain.dim}; "
            "fix the extra ones with select={name: index}"
        )
    if max(field._along) >= domain.dim:
        raise InputError(
            f"{label} has along={list(field._along)}, but the domain's axes are 0 to {domain.dim - 1}"
        )
    try:
        axes = [
            fit_axis(coordinate, count, domain, axis)
            for coordinate, count, axis in zip(field._coordinates, field.shape, field._along, strict=True)
        ]
    except InputError as error:
        extent = " x ".join("any" if own is None else str(own) for own in field._coordinates)
        raise InputError(
            f"{label} spans {extent} ({selection}) and does not cover the domain {domain}: {error}"
        ) from None
    return Sampler(selection, axes, field._along)


def _as_variable(array: Any) -> Variable:
    if isinstance(array, Variable):
        return array
    if isinstance(array, str | os.PathLike):
        raise InputError(f"Field takes an array; to read a file, use Field.open({os.fspath(array)!r})")
    # Whoever holds an xarray object has already paid for the import.
    xarray = sys.modules.get("xarray")
    if xarray and isinstance(array, xarray.Dataset):
        raise InputError(f"Field takes one variable of a Dataset: {', '.join(map(str, array.data_vars))}")
    return from_data_array(array) if xarray and isinstance(array, xarray.DataArray) else from_array(array)


def _as_along(along: Sequence[int] | None, selection: Selection) -> tuple[int, ...]:
    count = len(selection.shape)
    numbers = tuple(range(count)) if along is None else as_integers(along, "Field along")
    if len(numbers) != count or len(set(numbers)) != count or min(numbers) < 0:
        raise InputError(
            f"Field along must give a different domain axis, counted from 0, for each of the field's {count} "
            f"axes ({selection}); got {list(numbers)}"
        )
    return numbers
