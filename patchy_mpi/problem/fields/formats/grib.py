"""GRIB files, through cfgrib."""

import collections
import dataclasses
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array
from patchy_mpi.problem.fields.formats.access import choose, optional, reading
from patchy_mpi.problem.fields.labelled import from_data_array
from patchy_mpi.problem.fields.variables import Key, Variable


def variable_in(file: Path, name: str | None) -> Variable:
    cfgrib = optional("cfgrib", "grib", f"Reading the GRIB file {file}")
    # No index file: the folder may be read-only, and every rank would write one.
    options = {"indexpath": "", "errors": "raise"}
    datasets = cfgrib.open_datasets(
        str(file), backend_kwargs=options, decode_times=False, decode_timedelta=False, cache=False
    )
    arrays = _by_name([array for dataset in datasets for array in dataset.data_vars.values()])
    key = choose(file, name, arrays, set())
    array = arrays[key]
    variable = from_data_array(array, f"{key!r} in {file.name}")
    aliases = {"level": array.attrs.get("GRIB_typeOfLevel", "")}
    return dataclasses.replace(variable, read=partial(_read, file, array.variable), aliases=aliases)


def _by_name(arrays: list[Any]) -> dict[str, Any]:
    """A name that occurs on several kinds of level is qualified, as in "isobaricInhPa/t"."""
    counts = collections.Counter(array.name for array in arrays)
    named: dict[str, Any] = {}
    for array in arrays:
        key = array.name if counts[array.name] == 1 else f"{array.attrs.get('GRIB_typeOfLevel')}/{array.name}"
        named[f"{key}#{len(named)}" if key in named else key] = array
    return named


def _read(file: Path, array: Any, key: Key) -> Array:
    with reading(file):
        return np.asarray(array[key])
