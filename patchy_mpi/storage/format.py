"""The layout of a result file. docs/file-format.md describes it for readers in other languages.

h5py is imported where it is used, since most ranks of a solve never need it.
"""

from __future__ import annotations

import json
import platform
from typing import TYPE_CHECKING, Any

import llvmlite
import numpy as np

from patchy_mpi.problem.domain import Domain, Grid
from patchy_mpi.version import __version__

if TYPE_CHECKING:
    import h5py

FORMAT = "patchy_mpi"
FORMAT_VERSION = 1
SECTIONS = ("problem", "settings", "scheme", "versions", "summary")


def to_json(item: Any, indent: int | None = None) -> str:
    """Standard JSON, in which infinity is the number 1e999."""
    marked = json.loads(json.dumps(item, default=str), parse_constant=lambda word: f"\0{word}")
    text = json.dumps(marked, indent=indent)
    for word, number in (("Infinity", "1e999"), ("-Infinity", "-1e999"), ("NaN", "null")):
        text = text.replace(f'"\\u0000{word}"', number)
    return text


def create_datasets(
    file: h5py.File, grid: Grid, kinds: dict[str, tuple[str, tuple[int, ...]]]
) -> dict[str, int]:
    """The axes, and room for a dataset per (dtype, components) in `kinds`. Returns their byte offsets."""
    import h5py

    domain, offsets = grid.domain, {}
    file.attrs.update(lo=domain.lo, hi=domain.hi, names=to_json(domain.names))
    file.attrs["periodic"] = np.array([axis in domain.periodic for axis in range(grid.dim)], np.int8)
    if domain.time is not None:
        file.attrs["time"] = domain.time
    scales = [_scale(file, name, axis) for name, axis in zip(domain.names, grid.axes, strict=True)]
    for name, (dtype, components) in kinds.items():
        creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        creation.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        space, kind = h5py.h5s.create_simple(grid.shape + components), h5py.h5t.py_create(np.dtype(dtype))
        dataset = h5py.Dataset(h5py.h5d.create(file.id, name.encode(), kind, space, creation))
        for axis, scale in enumerate(scales + [_scale(file, "component", np.arange(n)) for n in components]):
            dataset.dims[axis].attach_scale(scale)
        offsets[name] = dataset.id.get_offset()
    return offsets


def _scale(file: h5py.File, name: str, coordinates: Any) -> h5py.Dataset:
    scale = file.create_dataset(name, data=coordinates)
    scale.make_scale(name)
    return scale


def software_versions() -> dict[str, str]:
    import h5py

    return {
        "patchy_mpi": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "llvmlite": llvmlite.__version__,
        "hdf5": h5py.version.hdf5_version,
    }


def write_attributes(file: h5py.File, sections: dict[str, Any]) -> None:
    """Written last, so that a file which has a format is complete."""
    for name, section in (sections | {"versions": software_versions()}).items():
        file.attrs[name] = to_json(section)
    summary = sections["summary"]
    file.attrs.update(converged=np.int8(summary["converged"]))
    file.attrs.update(residual=summary["residual"], error_estimate=summary["error_estimate"])
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)


def read_section(file: h5py.File, name: str) -> dict[str, Any]:
    """One of the SECTIONS, which are attributes in JSON."""
    return json.loads(file.attrs[name])


def read_grid(file: h5py.File) -> Grid:
    attributes = file.attrs
    periodic = np.flatnonzero(attributes["periodic"]).tolist()
    time = int(attributes["time"]) if "time" in attributes else None
    return Grid(
        Domain(attributes["lo"], attributes["hi"], periodic, json.loads(attributes["names"]), time),
        file["value"].shape,
    )
