"""Finding a variable in a .npy, HDF5 or NetCDF file.

A file is open only during one read, so a field holds no handle, lock or mapped pages between reads.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array
from patchy_mpi.errors import InputError
from patchy_mpi.problem.fields.classic_netcdf import require_complete
from patchy_mpi.problem.fields.encoding import LIMITS, PACKING, UNWRITTEN, decode
from patchy_mpi.problem.fields.variables import Key, Variable, require_real, unnamed_dimensions

REFERENCES = ("bounds", "coordinates")
"""Attributes that name the variables which describe another one."""
NO_COORDINATES = "not a netCDF variable"
"""In the name of the empty scale that NetCDF-4 gives a dimension without coordinates."""
DEFAULT_FILLS = {
    "f4": 15 * 2.0**119,
    "f8": 15 * 2.0**119,
    "i2": 1 - 2**15,
    "i4": 1 - 2**31,
    "i8": 2 - 2**63,
    "u2": 2**16 - 1,
    "u4": 2**32 - 1,
    "u8": 2**64 - 2,
}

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
        return _classic_variable
    import h5py

    if not h5py.is_hdf5(file):
        found = f"it starts with {start!r}" if start else "it is empty"
        if start.startswith(b"PK"):
            found = "it is a zip archive; for .npz use Field(numpy.load(path)[name])"
        raise InputError(f"The field file {file} is not a .npy, HDF5 or NetCDF file: {found}")
    # NetCDF-4 too: the NetCDF library can crash on reopening a file that the caller holds open in xarray.
    return _hdf5_variable


def _choose(file: Path, name: str | None, arrays: Mapping[str, Any], auxiliary: set[str]) -> str:
    """The key in `arrays` that the user named, or else the only one that holds data."""
    if isinstance(name, str) and name.lstrip("/") in arrays:
        return name.lstrip("/")
    shaped = [key for key, array in arrays.items() if array.shape]
    choices = [key for key in shaped if key.rpartition("/")[2] not in auxiliary] or shaped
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
        keys: list[str] = []
        root.visit(keys.append)
        arrays = {key: root[key] for key in keys if isinstance(root[key], h5py.Dataset)}
        auxiliary = {_base_name(array) for array in arrays.values() if array.is_scale}
        auxiliary |= _referred_to(_hdf5_attributes(array, REFERENCES) for array in arrays.values())
        key = _choose(file, name, arrays, auxiliary)
        array, label = arrays[key], f"{key!r} in {file.name}"
        require_real(array.dtype, f"The samples of {label}")
        shape = array.shape or ()
        dimensions, coordinates = list(unnamed_dimensions(len(shape))), {}
        for number, dimension in enumerate(array.dims):
            scale = dimension[0] if len(dimension) else None
            own_name = dimension.label or ("" if scale is None else _base_name(scale))
            dimensions[number] = own_name or dimensions[number]
            if scale is not None and NO_COORDINATES not in str(scale.attrs.get("NAME")):
                coordinates[dimensions[number]] = decode(scale[()], _hdf5_attributes(scale, PACKING), label)
        attributes = _hdf5_attributes(array, PACKING + LIMITS)
        netcdf, fill = "_NCProperties" in root.attrs, _default_fill(array.dtype, attributes)
        # Older NetCDF-4 files lack that mark, but declare the fill to HDF5.
        if fill is not None and (netcdf or array.fillvalue == fill):
            attributes[UNWRITTEN] = fill
        read = _read_netcdf if netcdf and _needs_plugin(array) else _read_hdf5
        return Variable(
            label, tuple(dimensions), shape, partial(read, file, key, shape), attributes, coordinates
        )


def _base_name(array: Any) -> str:
    return array.name.rpartition("/")[2]


def _hdf5_attributes(array: Any, names: Iterable[str]) -> dict[str, Any]:
    return {name: _plain(array.attrs[name]) for name in names if name in array.attrs}


def _plain(attribute: Any) -> Any:
    value = np.asarray(attribute).squeeze()[()]
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _needs_plugin(array: Any) -> bool:
    """True for compression such as zstd and bzip2, which the NetCDF library brings and h5py does not."""
    import h5py

    creation = array.id.get_create_plist()
    return any(creation.get_filter(i)[0] >= h5py.h5z.FILTER_RESERVED for i in range(creation.get_nfilters()))


def _read_hdf5(file: Path, name: str, shape: tuple[int, ...], key: Key) -> Array:
    import h5py

    with _reading(file), h5py.File(file, "r") as root:
        _require_shape(file, root[name], shape)
        return root[name][key]


def _classic_variable(file: Path, name: str | None) -> Variable:
    with _open_netcdf(file) as root:
        arrays = root.variables
        auxiliary = {key for key, array in arrays.items() if array.dimensions == (key,)}
        coordinates = {
            key: decode(arrays[key][:], _classic_attributes(arrays[key], PACKING), key) for key in auxiliary
        }
        auxiliary |= _referred_to(_classic_attributes(array, REFERENCES) for array in arrays.values())
        key = _choose(file, name, arrays, auxiliary)
        array, label = arrays[key], f"{key!r} in {file.name}"
        require_real(array.dtype, f"The samples of {label}")
        attributes = _classic_attributes(array, PACKING + LIMITS)
        if (fill := _default_fill(array.dtype, attributes)) is not None:
            attributes[UNWRITTEN] = fill
        read = partial(_read_netcdf, file, key, array.shape)
        return Variable(label, array.dimensions, array.shape, read, attributes, coordinates)


def _classic_attributes(array: Any, names: Iterable[str]) -> dict[str, Any]:
    return {name: array.getncattr(name) for name in names if name in array.ncattrs()}


@contextmanager
def _open_netcdf(file: Path) -> Iterator[Any]:
    import netCDF4

    with _NETCDF_LOCK, netCDF4.Dataset(file) as root:
        root.set_auto_maskandscale(False)
        yield root


def _read_netcdf(file: Path, name: str, shape: tuple[int, ...], key: Key) -> Array:
    with _reading(file), _open_netcdf(file) as root:
        _require_shape(file, root[name], shape)
        return root[name][key]


def _referred_to(references: Iterable[Mapping[str, Any]]) -> set[str]:
    return {name for attributes in references for names in attributes.values() for name in str(names).split()}


def _default_fill(dtype: np.dtype[Any], attributes: Mapping[str, Any]) -> Any:
    """What NetCDF leaves in unwritten samples, or None where that number could be data."""
    fill = DEFAULT_FILLS.get(dtype.str[1:])
    return None if fill is None or attributes.keys() & {"_FillValue", "_Unsigned"} else dtype.type(fill)
