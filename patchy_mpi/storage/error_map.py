"""The map of estimated errors in a result file.

It has a grid of its own, so it lies in a group, where readers of the root's datasets do not meet it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.problem.domain import Domain

if TYPE_CHECKING:
    import h5py

LARGEST_ERROR = float(np.finfo(np.float32).max)


def _path(domain: Domain) -> str:
    group = "estimates"
    while group in domain.names:  # the axes' datasets have these names
        group += "_"
    return f"{group}/error"


def write_error_map(file: h5py.File, domain: Domain, errors: Floats | None) -> None:
    if errors is not None:
        file.create_dataset(_path(domain), data=np.minimum(errors, LARGEST_ERROR).astype("<f4"))


def read_error_map(file: h5py.File, domain: Domain) -> Floats | None:
    """The errors in equal cells of the box; None if the solve could not tell them, or did not store them."""
    return file[_path(domain)][...].astype(np.float64) if _path(domain) in file else None
