"""The dimensions, coordinates and georeference of xarray's and pandas's arrays."""

import contextlib
import dataclasses
import os
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from patchy_mpi.errors import InputError
from patchy_mpi.problem.fields.encoding import PACKING, decode, rounded_markers
from patchy_mpi.problem.fields.variables import Key, Label, Transform, Variable, from_array, is_real

COORDINATE_ATTRIBUTES = ("units", "standard_name", "axis", "calendar")
WKT_ATTRIBUTES = ("crs_wkt", "spatial_ref")


def labelled_variable(array: Any, owner: str) -> Variable | None:
    """None for a plain array. `owner` is the class that was given it."""
    if isinstance(array, Variable):
        return array
    if isinstance(array, str | os.PathLike):
        raise InputError(f"{owner} takes an array; to read a file, use {owner}.open({os.fspath(array)!r})")
    # Whoever holds an object of one of these libraries has already paid for the import.
    xarray, pandas = sys.modules.get("xarray"), sys.modules.get("pandas")
    if xarray and isinstance(array, xarray.Dataset):
        raise InputError(f"{owner} takes one variable of a Dataset: {', '.join(map(str, array.data_vars))}")
    if xarray and isinstance(array, xarray.DataArray):
        return from_data_array(array, "the DataArray" + ("" if array.name is None else f" {array.name!r}"))
    if pandas and isinstance(array, pandas.DataFrame | pandas.Series):
        return _from_table(array, owner)
    return None


def from_data_array(array: Any, label: str) -> Variable:
    # xarray keeps a valid range through unpacking and arithmetic, so here it may be in other units.
    attributes = {name: array.attrs[name] for name in PACKING if name in array.attrs}
    # Of an array that xarray has decoded, these are the markers that it overlooked.
    decoded = {} if array.encoding.keys() & {"scale_factor", "add_offset"} else array.encoding
    attributes |= rounded_markers(array.dtype, {**decoded, **attributes})
    coordinates = {str(name): coordinate.variable for name, coordinate in array.coords.items()}
    return described(label, array.variable, coordinates, array.variable.__getitem__, attributes)


def described(
    label: str,
    array: Any,
    coordinates: Mapping[str, Any],
    read: Callable[[Key], Any],
    attributes: Mapping[str, Any],
) -> Variable:
    """From xarray Variables: the `array`, and those that are its coordinates or its grid mapping."""
    dimensions, labels, curvilinear = tuple(map(str, array.dims)), [], {}
    for name, coordinate in coordinates.items():
        along = tuple(map(str, coordinate.dims))
        if not set(along) <= set(dimensions):
            continue
        if len(along) > 1:
            curvilinear[name] = along
            continue
        values, notes = np.asarray(coordinate.values), coordinate.attrs
        if is_real(values.dtype):
            values = decode(values, {key: notes[key] for key in PACKING if key in notes}, label)
        kept = {key: str(notes[key]) for key in COORDINATE_ATTRIBUTES if key in notes}
        numbers: list[int | None] = [number for number, own in enumerate(dimensions) if (own,) == along]
        labels += [Label(name, number, values, kept, along != (name,)) for number in numbers or [None]]
    crs, transform = _grid_mapping(coordinates)
    variable = Variable(label, dimensions, array.shape, read, attributes, tuple(labels), curvilinear)
    return dataclasses.replace(variable, crs=crs, transform=transform)


def _grid_mapping(coordinates: Mapping[str, Any]) -> tuple[str | None, Transform | None]:
    """The reference system and the pixels, as GDAL and the CF conventions record them."""
    crs = transform = None
    for notes in (coordinate.attrs for coordinate in coordinates.values()):
        crs = crs or next((str(notes[key]) for key in WKT_ATTRIBUTES if notes.get(key)), None)
        with contextlib.suppress(KeyError, ValueError):
            if len(numbers := tuple(map(float, str(notes["GeoTransform"]).split()))) == 6:
                transform = numbers
    return crs, transform


def _from_table(table: Any, owner: str) -> Variable:
    variable, labels = from_array(table, owner), []
    for number, index in enumerate(table.axes):
        values = np.asarray(index)
        if not is_real(values.dtype) and values.dtype.kind not in "mM":
            with contextlib.suppress(TypeError, ValueError):  # a CSV file's header arrives as text
                values = values.astype(np.float64)
        # The numbers that pandas supplies by itself, or reads back as text, say nothing about place.
        is_default = type(index).__name__ == "RangeIndex" or index.dtype.kind == "O"
        is_default = is_default and np.array_equal(values, np.arange(len(values)))
        if index.name is not None or not is_default:
            name = ("index", "columns")[number] if index.name is None else str(index.name)
            labels.append(Label(name, number, values, auxiliary=True))
    return dataclasses.replace(variable, label=f"the {type(table).__name__}", labels=tuple(labels))
