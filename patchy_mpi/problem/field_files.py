"""Finding a variable in a .npy, HDF5 or NetCDF file.

A file is open only during one read, so a field holds no handle, lock or mapped pages between reads.
"""

import os
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array
from patchy_mpi.errors import InputError
from patchy_mpi.problem.field_classic_netcdf import require_complete
from patchy_mpi.problem.field_encoding import LIMITS, PACKING, UNWRITTEN, decode
from patchy_mpi.problem.field_variables import Key, Variable, require_real, unnamed_dimensions

_NETCDF_LOCK = threading.Lock()
"""The NetCDF library is not thread-safe."""


def find_variable(path: Any, name: str | None) -> Variable:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Field.open takes a file name, got {type(path).__name__}; for an array use Field")
    # Absolute, because the samples are read later, perhaps from another working directory.
    file = Path(path).expanduser().absolute()
    with _reading(file):
        return _reader_for(file)(file, name)


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"The field file {file} does not exist") from error
    except (IsADirectoryError, NotADirectoryError, PermissionError, BlockingIOError) as error:
        raise InputError(f"The field file {file} cannot be opened: {error.strerror}") from error
    except (OSError, EOFError, RuntimeError, LookupError, ValueError) as error:
        raise InputError(f"The field file {file} is truncated, damaged or unreadable: {error}") from error


def _reader_for(file: Path) -> Callable[[Path, str | None], Variable]:
    with file.open("rb") as stream:
        start = stream.read(8)
    if start.startswith(b"\x93NUMPY"):
        return _npy_variable
    if start[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        require_complete(file)
        return _netcdf_variable
    import h5py

    if not h5py.is_hdf5(file):
        found = f"it starts with {start!r}" if start else "it is empty"
        if start.startswith(b"PK"):
            found = "it is a zip archive; for .npz use Field(numpy.load(path)[name])"
        raise InputError(f"The field file {file} is not a .npy, HDF5 or NetCDF file: {found}")
    with h5py.File(file, "r") as root:
        return _netcdf_variable if _is_netcdf4(root) else _hdf5_variable


def _is_netcdf4(root: Any) -> bool:
    """Files from before NetCDF 4.4.1 lack the mark on the root, but their dimensions give them away."""
    if "_NCProperties" in root.attrs or "_nc3_strict" in root.attrs:
        return True
    marks = (item.attrs for item in root.values() if item is not None)
    return any("_Netcdf4Dimid" in mark or "netCDF dimension" in str(mark.get("NAME")) for mark in marks)


def _choose(file: Path, name: str | None, arrays: Mapping[str, Any], coordinates: Mapping[str, Any]) -> str:
    """The key in `arrays` that the user named, or the only one that is not a coordinate."""
    if isinstance(name, str) and name.lstrip("/") in arrays:
        return name.lstrip("/")
    shaped = [key for key, array in arrays.items() if array.shape]
    choices = [key for key in shaped if key not in coordinates] or shaped
    if name is None and len(choices) == 1:
        return choices[0]
    fault = "needs variable=" if name is None else f"has no variable {name!r}"
    raise InputError(f"The field file {file} {fault}; its variables are: {', '.join(choices) or 'none'}")


def _require_shape(file: Path, array: Any, shape: tuple[int, ...]) -> None:
    # A record dimension may grow while a model writes, which leaves the earlier records as they were.
    if array.shape[1:] != shape[1:] or array.shape[:1] < shape[:1]:
        raise InputError(f"The field file {file} changed after opening: shape {shape} is now {array.shape}")


def _npy_variable(file: Path, name: str | None) -> Variable:
    if name is not None:
        raise InputError(f"The field file {file} holds one unnamed array; leave out variable={name!r}")
    array = np.load(file, mmap_mode="r")
    require_real(array.dtype, f"The samples of {file}")
    read = partial(_read_npy, file, array.shape)
    return Variable(file.name, unnamed_dimensions(array.ndim), array.shape, read)


def _read_npy(file: Path, shape: tuple[int, ...], key: Key) -> Array:
    with _reading(file):
        array = np.load(file, mmap_mode="r")
        _require_shape(file, array, shape)
        return array[key]


def _hdf5_variable(file: Path, name: str | None) -> Variable:
    import h5py

    with h5py.File(file, "r") as root:
        arrays: dict[str, Any] = {}
        root.visititems(
            lambda key, item: arrays.update({key: item} if isinstance(item, h5py.Dataset) else {})
        )
        key = _choose(file, name, arrays, {key: array for key, array in arrays.items() if array.is_scale})
        array, label = arrays[key], f"{key!r} in {file.name}"
        require_real(array.dtype, f"The samples of {label}")
        shape = array.shape or ()
        dimensions, coordinates = list(unnamed_dimensions(len(shape))), {}
        for number, dimension in enumerate(array.dims):
            scale = dimension[0] if len(dimension) else None
            scale_name = "" if scale is None else scale.name.rpartition("/")[2]
            dimensions[number] = dimension.label or scale_name or dimensions[number]
            if scale is not None:
                coordinates[dimensions[number]] = decode(scale[()], _hdf5_attributes(scale), label)
        read = partial(_read_hdf5, file, key, shape)
        return Variable(label, tuple(dimensions), shape, read, _hdf5_attributes(array), coordinates)


def _hdf5_attributes(array: Any) -> dict[str, Any]:
    present = {name: np.squeeze(array.attrs[name])[()] for name in PACKING + LIMITS if name in array.attrs}
    return {name: value.decode() if isinstance(value, bytes) else value for name, value in present.items()}


def _read_hdf5(file: Path, name: str, shape: tuple[int, ...], key: Key) -> Array:
    import h5py

    with _reading(file), h5py.File(file, "r") as root:
        _require_shape(file, root[name], shape)
        return root[name][key]


@contextmanager
def _open_netcdf(file: Path) -> Iterator[Any]:
    import netCDF4

    with _NETCDF_LOCK, netCDF4.Dataset(file) as root:
        root.set_auto_maskandscale(False)
        yield root


def _netcdf_variable(file: Path, name: str | None) -> Variable:
    with _open_netcdf(file) as root:
        arrays = dict(_netcdf_arrays(root))
        describing = {key: array for key, array in arrays.items() if array.dimensions == (array.name,)}
        for array in arrays.values():
            helpers = f"{getattr(array, 'bounds', '')} {getattr(array, 'coordinates', '')}".split()
            describing |= {key: arrays[key] for key in helpers if key in arrays}
        key = _choose(file, name, arrays, describing)
        array, label = arrays[key], f"{key!r} in {file.name}"
        require_real(array.dtype, f"The samples of {label}")
        coordinates = {}
        for dimension in array.dimensions:
            group = array.group()
            while dimension not in group.variables and group.parent is not None:
                group = group.parent
            own = group.variables.get(dimension)
            if own is not None and own.dimensions == (dimension,):
                # Limits on coordinates are often stale (-180..180 on 0..360), and no coordinate is missing.
                packing = {name: own.getncattr(name) for name in PACKING if name in own.ncattrs()}
                coordinates[dimension] = decode(own[:], packing, label)
        read = partial(_read_netcdf, file, key, array.shape)
        return Variable(label, array.dimensions, array.shape, read, _netcdf_attributes(array), coordinates)


def _netcdf_arrays(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, array in group.variables.items():
        yield prefix + name, array
    for name, child in group.groups.items():
        yield from _netcdf_arrays(child, f"{prefix}{name}/")


def _netcdf_attributes(array: Any) -> dict[str, Any]:
    import netCDF4

    attributes = {name: array.getncattr(name) for name in PACKING + LIMITS if name in array.ncattrs()}
    # Bytes have too few values to spare one, and the default fill of a signed type is mid-range if unsigned.
    if not attributes.keys() & {"_FillValue", "_Unsigned"} and array.dtype.itemsize > 1:
        attributes[UNWRITTEN] = array.dtype.type(netCDF4.default_fillvals[array.dtype.str[1:]])
    return attributes


def _read_netcdf(file: Path, name: str, shape: tuple[int, ...], key: Key) -> Array:
    with _reading(file), _open_netcdf(file) as root:
        _require_shape(file, root[name], shape)
        return root[name][key]
