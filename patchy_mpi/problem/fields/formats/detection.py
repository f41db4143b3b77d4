"""Recognising a file by its content, and handing it to its reader.

A file is open only during one read, so a field holds no handle, lock or mapped pages between reads.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from patchy_mpi.errors import InputError
from patchy_mpi.problem.fields.formats import (
    ascii_grid,
    grib,
    hdf5,
    netcdf,
    npy,
    occupancy,
    raster,
    zarr_store,
)
from patchy_mpi.problem.fields.formats.access import as_text, reading
from patchy_mpi.problem.fields.variables import Variable

Reader = Callable[[Path, str | None], Variable]

HEADER_BYTES = 1024
SIGNATURES: list[tuple[bytes, Reader]] = [
    (rb"\x93NUMPY", npy.variable_in),
    (rb"CDF[\x01\x02\x05]", netcdf.variable_in_classic),
    (rb"II[*+]\0|MM\0[*+]", raster.variable_in),
    # A bulletin's heading may come before the first message.
    (rb"(?s)(?!\x89HDF).{0,120}GRIB...[\x01\x02]", grib.variable_in),
]
PICTURE = rb"\x89PNG|P[1-6]\s|BM|GIF8|\xff\xd8\xff"
FORMATS = "a .npy, HDF5, NetCDF, GeoTIFF, ESRI ASCII, GRIB or Zarr file"


def find_variable(path: Any, name: str | None, owner: str) -> Variable:
    """`owner` is "Field" or "Mask". Only a mask may be a picture."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"{owner}.open takes a file name, got {type(path).__name__}; for an array use {owner}"
        )
    # Absolute, because the samples are read later, perhaps from another working directory.
    file = Path(path).expanduser().absolute()
    with reading(file):
        return _reader_for(file, owner)(file, name)


def _reader_for(file: Path, owner: str) -> Reader:
    if zarr_store.is_store(file):
        return zarr_store.variable_in
    with file.open("rb") as stream:
        start = stream.read(HEADER_BYTES)
    for signature, reader in SIGNATURES:
        if re.match(signature, start):
            return reader
    if ascii_grid.HEADER_LINE.match(as_text(start)):
        return ascii_grid.variable_in
    if hdf5.is_hdf5(file):
        return netcdf.variable_in if hdf5.is_netcdf(file) else hdf5.variable_in
    is_ros_map = file.suffix.lower() in (".yaml", ".yml")
    if is_ros_map or re.match(PICTURE, start):
        if owner == "Mask":
            return occupancy.variable_in_ros_map if is_ros_map else occupancy.variable_in_picture
        found = "it is a map or a picture, which Mask.open reads"
    elif start.startswith(b"PK"):
        found = f"it is a zip archive; for .npz use {owner}(numpy.load(path)[name])"
    else:
        found = f"it starts with {start[:8]!r}" if start else "it is empty"
    raise InputError(
        f"The data file {file} is not {FORMATS}: {found}. Read it with a library that knows its format, and "
        f"pass the numbers as {owner}(array, coords=[x, y])"
    )
