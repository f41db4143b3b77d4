"""GeoTIFF files, through rioxarray. Their dimensions are band, x and y, in that order."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array
from patchy_mpi.errors import InputError
from patchy_mpi.problem.fields.formats.access import optional, reading, require_shape
from patchy_mpi.problem.fields.labelled import described
from patchy_mpi.problem.fields.variables import Key, Variable, require_real

NO_GEOREFERENCE = (0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
"""The transform that GDAL gives a file without one."""


def variable_in(file: Path, name: str | None) -> Variable:
    """`name` picks a band by its description."""
    with _open(file) as array:
        require_real(array.dtype, f"The samples of {file}")
        band = _band_named(file, name, array)
        shown = array[band].transpose(..., "x", "y")
        coordinates = {key: coordinate.variable for key, coordinate in shown.coords.items()}
        label = file.name if name is None else f"{name!r} in {file.name}"
        variable = described(label, shown.variable, coordinates, partial(_read, file, array.shape, band), {})
    if variable.transform in (None, NO_GEOREFERENCE) and not variable.curvilinear:
        note = f"{label} has no georeference, so x counts its columns and y its rows, from the top"
        return dataclasses.replace(variable, warnings=(note,))
    return variable


@contextlib.contextmanager
def _open(file: Path) -> Iterator[Any]:
    rioxarray = optional("rioxarray", "raster", f"Reading the raster {file}")
    with warnings.catch_warnings():
        # Of a missing georeference, which we report ourselves, and of bands that differ in scale.
        warnings.simplefilter("ignore")
        opened = rioxarray.open_rasterio(file, mask_and_scale=True, cache=False)
        if not hasattr(opened, "dtype"):
            raise InputError(
                f"The data file {file} holds several images; open it with rioxarray, and pass one as an array"
            )
        with opened:
            yield opened


def _band_named(file: Path, name: str | None, array: Any) -> int | slice:
    if name is None:
        return slice(None)
    names = np.atleast_1d(array.attrs.get("long_name", [])).tolist()
    if names.count(name) != 1 or len(names) != len(array):
        raise InputError(
            f"The data file {file} has no one band named {name!r}; its bands' names are: "
            f"{', '.join(filter(None, names)) or 'none'}. at={{'band': 1}} picks one by number"
        )
    return names.index(name)


def _read(file: Path, shape: tuple[int, ...], band: int | slice, key: Key) -> Array:
    with reading(file), _open(file) as array:
        require_shape(file, array.shape, shape)
        shown = array.variable[band]
        order = [name for name in ("band", "x", "y") if name in shown.dims]
        return (
            shown[dict(zip(order, key, strict=True))].load().transpose(*order, missing_dims="ignore").values
        )
