"""Stored arrays with named dimensions and coordinates, whatever holds them."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array, as_floats
from patchy_mpi.errors import InputError

Key = tuple[int | slice, ...]
Transform = tuple[float, ...]
"""In GDAL's order: the first corner's x, a column's width, 0, that corner's y, 0, a row's height."""


@dataclasses.dataclass(frozen=True, eq=False)
class Label:
    """A coordinate variable: one value per index of `dimension`, or a single one if that is None.

    An `auxiliary` one describes the dimension without defining it, and is set aside if it proves unusable.
    """

    name: str
    dimension: int | None
    values: Array
    attributes: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    auxiliary: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class Variable:
    """An array in memory or in a file. `read` gives stored numbers, which `attributes` say how to decode."""

    label: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    read: Callable[[Key], Any]
    attributes: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    labels: tuple[Label, ...] = ()
    curvilinear: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    """The dimensions of each coordinate that has more than one."""
    aliases: Mapping[str, str] = dataclasses.field(default_factory=dict)
    crs: str | None = None
    transform: Transform | None = None
    warnings: tuple[str, ...] = ()
    is_complete: bool = False
    """Whether it is known, without reading, that no sample is missing."""


def unnamed_dimensions(count: int) -> tuple[str, ...]:
    return tuple(f"dim_{number}" for number in range(count))


def is_real(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def require_real(dtype: Any, what: str) -> None:
    if not is_real(dtype):
        raise InputError(f"{what} must be real numbers, got {dtype}")


def from_array(array: Any, owner: str) -> Variable:
    """A memory map stays on disk. Anything else is copied, so that later edits cannot change the problem."""
    if isinstance(array, np.ndarray) and array.dtype != object:
        require_real(array.dtype, f"{owner} samples")
    samples = array if isinstance(array, np.memmap) else as_floats(array, f"{owner} samples")
    dimensions = unnamed_dimensions(samples.ndim)
    complete = not isinstance(samples, np.memmap) and bool(np.isfinite(samples).all())
    return Variable(
        f"the {owner} array", dimensions, samples.shape, samples.__getitem__, is_complete=complete
    )
