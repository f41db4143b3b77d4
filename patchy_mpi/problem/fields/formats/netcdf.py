"""NetCDF files, through xarray's netCDF4 back end."""

import contextlib
import mmap
import threading
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from patchy_mpi.arrays import Array
from patchy_mpi.errors import InputError
from patchy_mpi.problem.fields.formats import hdf5
from patchy_mpi.problem.fields.formats.access import reading, require_shape
from patchy_mpi.problem.fields.formats.classic_netcdf import require_complete
from patchy_mpi.problem.fields.formats.conventions import chosen_key, variable_at
from patchy_mpi.problem.fields.variables import Key, Variable

_LOCK = threading.Lock()
"""The NetCDF library is not thread-safe."""


def variable_in_classic(file: Path, name: str | None) -> Variable:
    require_complete(file)
    return _variable_in(file, name, mapped=False)


def variable_in(file: Path, name: str | None) -> Variable:
    """Of a NetCDF-4 file."""
    try:
        return _variable_in(file, name, mapped=True)
    except (InputError, OSError, RuntimeError):
        # Other writers of HDF5 add what the NetCDF library does not list, such as booleans and links.
        with contextlib.suppress(InputError):
            return hdf5.variable_in(file, name)
        raise


def _variable_in(file: Path, name: str | None, mapped: bool) -> Variable:
    from netCDF4 import default_fillvals

    with _open(file, mapped) as root:
        arrays = _arrays_in(root)
        key = chosen_key(file, name, arrays)
        dtype, read = arrays[key].dtype, partial(_read, file, mapped, key, arrays[key].shape)
        # Bytes have too few values to spare one.
        return variable_at(
            file, key, arrays, read, default_fillvals.get(dtype.str[1:]) if dtype.itemsize > 1 else None
        )


def _arrays_in(group: Any) -> dict[str, Any]:
    from xarray.backends import NetCDF4DataStore

    arrays = dict(NetCDF4DataStore(group).get_variables())
    for name, child in group.groups.items():
        arrays |= {f"{name}/{key}": array for key, array in _arrays_in(child).items()}
    return arrays


@contextlib.contextmanager
def _open(file: Path, mapped: bool) -> Iterator[Any]:
    """NetCDF-4 is opened as a memory map, of which only the pages in use are read.

    By name, the library would need a file lock, and can crash if the caller has the same file open.
    """
    import netCDF4

    memory = None
    if mapped:
        with file.open("rb") as stream, contextlib.suppress(OSError):  # not every file system can
            memory = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    with _LOCK, netCDF4.Dataset(file, memory=memory) as root:
        root.set_auto_maskandscale(False)
        yield root


def _read(file: Path, mapped: bool, name: str, shape: tuple[int, ...], key: Key) -> Array:
    with reading(file), _open(file, mapped) as root:
        require_shape(file, root[name].shape, shape)
        return root[name][key]
