"""Opening a result file, or saying why it is none."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from patchy_mpi.errors import InputError
from patchy_mpi.storage.format import FORMAT, FORMAT_VERSION, SECTIONS, read_grid, read_section

if TYPE_CHECKING:
    import h5py


def open_result(path: str | os.PathLike[str]) -> h5py.File:
    """The file, open for reading; or InputError with the reason why it is no result of ours."""
    import h5py

    if not os.path.isfile(path):
        raise InputError(
            f"{path} is a folder, not a result file" if os.path.isdir(path) else f"there is no file {path}"
        )
    try:
        open(path, "rb").close()  # the driver below would not say why it cannot
        # HDF5 lets one process open a file twice only with the same locking, unless the drivers differ.
        file = h5py.File(path, "r", driver="stdio", locking=False)
    except OSError as error:
        if error.errno:
            raise InputError(f"cannot read {path}: {os.strerror(error.errno)}") from None
        if os.path.getsize(path) and not h5py.is_hdf5(path):
            raise InputError(f"{path} is not an HDF5 file, so it is no patchy_mpi result") from None
        raise InputError(f"{path} is truncated or damaged: {error}") from None
    try:
        objection = _objection(file)
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        objection = f"is damaged: {error}"
    if objection:
        file.close()
        raise InputError(f"{path} {objection}")
    return file


def _objection(file: h5py.File) -> str | None:
    if str(file.attrs.get("format")) != FORMAT:
        return "is an HDF5 file, but no complete patchy_mpi result"
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        return (
            f"has format version {version}, which is newer than this release reads ({FORMAT_VERSION}); "
            "upgrade patchy_mpi"
        )
    for name in SECTIONS:
        if not isinstance(read_section(file, name), dict):
            return f"is damaged: its attribute {name} is no JSON object"
    grid = read_grid(file)
    if grid.dim != grid.domain.dim or file["patch"].shape != grid.shape:
        return "is damaged: its datasets do not fit its grid"
    return None
