"""NumPy's .npy files, through a memory map."""

from functools import partial
from pathlib import Path

import numpy as np

from patchy_mpi.arrays import Array
from patchy_mpi.problem.fields.formats.access import reading, require_no_name, require_shape
from patchy_mpi.problem.fields.variables import Key, Variable, require_real, unnamed_dimensions


def variable_in(file: Path, name: str | None) -> Variable:
    require_no_name(file, name)
    array = np.load(file, mmap_mode="r")
    require_real(array.dtype, f"The samples of {file}")
    return Variable(file.name, unnamed_dimensions(array.ndim), array.shape, partial(_read, file, array.shape))


def _read(file: Path, shape: tuple[int, ...], key: Key) -> Array:
    with reading(file):
        array = np.load(file, mmap_mode="r")
        require_shape(file, array.shape, shape)
        return array[key]
