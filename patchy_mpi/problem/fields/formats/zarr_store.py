"""Zarr stores, through xarray's zarr back end."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array
from patchy_mpi.problem.fields.encoding import file_attributes
from patchy_mpi.problem.fields.formats.access import optional, reading, require_no_name
from patchy_mpi.problem.fields.formats.conventions import chosen_key, variable_at
from patchy_mpi.problem.fields.variables import Key, Variable, require_real, unnamed_dimensions


def is_store(path: Path) -> bool:
    return path.is_dir() and any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def variable_in(folder: Path, name: str | None) -> Variable:
    root = optional("zarr", "zarr", f"Reading the Zarr store {folder}").open(str(folder), mode="r")
    if hasattr(root, "shape"):
        require_no_name(folder, name)
        require_real(root.dtype, f"The samples of {folder}")
        attributes = file_attributes(root.dtype, dict(root.attrs), None)
        read = partial(_read, folder, root)
        return Variable(folder.name, unnamed_dimensions(root.ndim), root.shape, read, attributes)
    arrays = _arrays_in(folder, root)
    key = chosen_key(folder, name, arrays)
    return variable_at(folder, key, arrays, partial(_read, folder, arrays[key]))


def _arrays_in(folder: Path, group: Any) -> dict[str, Any]:
    import xarray

    options: dict[str, Any] = {"decode_cf": False, "cache": False, "consolidated": False}
    dataset = xarray.open_dataset(folder, engine="zarr", group=group.path or None, **options)
    arrays = {f"{group.path}/{name}".lstrip("/"): array for name, array in dataset.variables.items()}
    for _, child in group.groups():
        arrays |= _arrays_in(folder, child)
    return dict(sorted(arrays.items()))


def _read(folder: Path, array: Any, key: Key) -> Array:
    with reading(folder):
        folder.stat()  # a chunk that is absent counts as unwritten, even if the whole store is gone
        return np.asarray(array[key])
