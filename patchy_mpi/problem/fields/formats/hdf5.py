"""Plain HDF5 files, through h5py. Dimension scales are coordinates."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array
from patchy_mpi.problem.fields.encoding import LIMITS, PACKING, decode, file_attributes
from patchy_mpi.problem.fields.formats.access import REFERENCES, choose, reading, referred_to, require_shape
from patchy_mpi.problem.fields.variables import Key, Label, Variable, require_real, unnamed_dimensions

LOCKING_MODES = (False, None, True, "best-effort")
"""Some file systems have no locks. But a file that this process has open must be opened in the same mode."""


def is_hdf5(file: Path) -> bool:
    import h5py

    return h5py.is_hdf5(file)


def is_netcdf(file: Path) -> bool:
    """Files from before NetCDF 4.4 bear no mark of their own, but have dimensions, and mostly conventions."""
    with _open(file) as root:
        if "_NCProperties" in root.attrs:
            return True
        return any(
            "_Netcdf4Dimid" in scale.attrs
            or "Conventions" in root.attrs
            or "not a netCDF variable" in str(scale.attrs.get("NAME"))
            for scale in _datasets(root).values()
            if scale.is_scale
        )


def variable_in(file: Path, name: str | None) -> Variable:
    import h5py

    with _open(file) as root:
        arrays = _datasets(root)
        if isinstance(name, str) and name and isinstance(linked := root.get(name), h5py.Dataset):
            arrays[name.lstrip("/")] = linked
        auxiliary = {_base_name(array) for array in arrays.values() if array.is_scale}
        auxiliary.update(referred_to(_attributes(array, REFERENCES) for array in arrays.values()))
        key = choose(file, name, arrays, auxiliary)
        array, label = arrays[key], f"{key!r} in {file.name}"
        require_real(array.dtype, f"The samples of {label}")
        shape = array.shape or ()
        dimensions, labels = list(unnamed_dimensions(len(shape))), []
        for number, dimension in enumerate(array.dims):
            scale = dimension[0] if len(dimension) else None
            own_name = dimension.label or ("" if scale is None else _base_name(scale))
            dimensions[number] = own_name or dimensions[number]
            if scale is not None:
                values = decode(scale[()], _attributes(scale, PACKING), label)
                labels.append(Label(dimensions[number], number, values, _attributes(scale, ["units"])))
        attributes = file_attributes(array.dtype, _attributes(array, PACKING + LIMITS), _netcdf_fill(array))
        read = partial(_read, file, key, shape)
        return Variable(label, tuple(dimensions), shape, read, attributes, tuple(labels))


def _open(file: Path) -> Any:
    import h5py

    for locking in LOCKING_MODES[:-1]:
        try:
            return h5py.File(file, "r", locking=locking)
        except OSError as error:
            if "locking" not in str(error):
                raise
    return h5py.File(file, "r", locking=LOCKING_MODES[-1])


def _datasets(root: Any) -> dict[str, Any]:
    import h5py

    keys: list[str] = []
    root.visit(keys.append)
    return {key: root[key] for key in keys if isinstance(root[key], h5py.Dataset)}


def _netcdf_fill(array: Any) -> Any:
    """The declared fill value if it is NetCDF's default, as in a NetCDF-4 file that bears no other mark."""
    if not array.fillvalue or array.dtype.itemsize == 1:
        return None
    from netCDF4 import default_fillvals

    return array.fillvalue if array.fillvalue == default_fillvals.get(array.dtype.str[1:]) else None


def _base_name(array: Any) -> str:
    return array.name.rpartition("/")[2]


def _attributes(array: Any, names: Iterable[str]) -> dict[str, Any]:
    values = {name: np.asarray(array.attrs[name]).squeeze()[()] for name in names if name in array.attrs}
    return {name: v.decode(errors="replace") if isinstance(v, bytes) else v for name, v in values.items()}


def _read(file: Path, name: str, shape: tuple[int, ...], key: Key) -> Array:
    with reading(file), _open(file) as root:
        require_shape(file, root[name].shape, shape)
        return root[name][key]
