"""Stored arrays with named dimensions, and the selection of one that a field uses."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array, Floats, as_floats
from patchy_mpi.errors import InputError
from patchy_mpi.problem.fields.encoding import PACKING, decode

Key = tuple[int | slice, ...]


@dataclasses.dataclass(frozen=True, eq=False)
class Variable:
    """An array in memory or in a file. `read` gives stored numbers, which `attributes` say how to decode."""

    label: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    read: Callable[[Key], Any]
    attributes: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    coordinates: Mapping[str, Array] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True, eq=False)
class Selection:
    """`variable` with the dimensions in `fixed` held at an index, and the others in the order `kept`."""

    variable: Variable
    kept: tuple[int, ...]
    fixed: Mapping[int, int]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.variable.shape[dimension] for dimension in self.kept)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.variable.dimensions[dimension] for dimension in self.kept)

    def __str__(self) -> str:
        return _sizes_text(self.variable, self.kept)

    def read(self, box: Sequence[slice]) -> Floats:
        """A C-ordered copy of the samples in `box`, with the same NaN for every kind of missing sample."""
        parts: dict[int, int | slice] = {**self.fixed, **dict(zip(self.kept, box, strict=True))}
        stored = np.asarray(self.variable.read(tuple(parts[dimension] for dimension in sorted(parts))))
        order = [sorted(self.kept).index(dimension) for dimension in self.kept]
        decoded = decode(stored, self.variable.attributes, self.variable.label)
        samples = np.array(decoded.transpose(order), dtype=np.float64, order="C")
        samples[~np.isfinite(samples)] = np.nan
        return samples


def unnamed_dimensions(count: int) -> tuple[str, ...]:
    return tuple(f"dim_{number}" for number in range(count))


def require_real(dtype: Any, what: str) -> None:
    if not isinstance(dtype, np.dtype) or dtype.kind not in "biuf":
        raise InputError(f"{what} must be real numbers, got {dtype}")


def from_array(array: Any) -> Variable:
    """A memory map stays on disk. Anything else is copied, so that later edits cannot change the problem."""
    if isinstance(array, np.ndarray) and array.dtype != object:
        require_real(array.dtype, "Field samples")
    samples = array if isinstance(array, np.memmap) else as_floats(array, "Field samples")
    return Variable("the Field array", unnamed_dimensions(samples.ndim), samples.shape, samples.__getitem__)


def from_data_array(array: Any) -> Variable:
    label = "the DataArray" if array.name is None else f"the DataArray {array.name!r}"
    require_real(array.dtype, f"The samples of {label}")
    # xarray keeps a valid range through unpacking and arithmetic, so here it may be in other units.
    packing = {name: array.attrs[name] for name in PACKING if name in array.attrs}
    coordinates = {str(name): array[name].values for name in array.dims if name in array.coords}
    dimensions = tuple(map(str, array.dims))
    return Variable(label, dimensions, array.shape, array.variable.__getitem__, packing, coordinates)


def select_from(variable: Variable, axes: Any, select: Any) -> Selection:
    fixed = _fixed_indices(variable, {} if select is None else select)
    free = [dimension for dimension in range(len(variable.shape)) if dimension not in fixed]
    if axes is None:
        # A file's single time or level needs no choosing, but an unnamed axis is known only by its position.
        named = variable.dimensions != unnamed_dimensions(len(variable.shape))
        kept = [dimension for dimension in free if not named or variable.shape[dimension] != 1]
    else:
        keys = [axes] if isinstance(axes, str) or not np.iterable(axes) else list(axes)
        kept = [_dimension_number(variable, key, "axes") for key in keys]
        if len(set(kept) - set(fixed)) != len(kept):
            raise InputError(
                f"A dimension of {variable.label} may appear only once in axes and select, "
                f"got axes={axes!r}, select={select!r}"
            )
    others = [dimension for dimension in free if dimension not in kept]
    if extra := [dimension for dimension in others if variable.shape[dimension] != 1]:
        example = {variable.dimensions[dimension]: 0 for dimension in extra}
        raise InputError(
            f"{variable.label} has dimensions that are in neither axes nor select "
            f"({_sizes_text(variable, extra)}); choose an index for each, as in select={example}"
        )
    selection = Selection(variable, tuple(kept), fixed | dict.fromkeys(others, 0))
    if not kept or min(selection.shape) < 2:
        raise InputError(
            f"A Field needs at least one axis and 2 samples along each, but {variable.label} gives "
            f"{f'({selection})' if kept else 'a single number'}"
        )
    return selection


def _fixed_indices(variable: Variable, select: Any) -> dict[int, int]:
    if not isinstance(select, Mapping):
        raise InputError(f"Field select must map dimensions to indices, as in {{'time': 0}}; got {select!r}")
    fixed = {}
    for key, index in select.items():
        dimension = _dimension_number(variable, key, "select")
        size = variable.shape[dimension]
        if not _is_integer(index) or not -size <= index < size:
            raise InputError(
                f"select[{key!r}] must be an index from 0 to {size - 1} for {variable.label}, got {index!r}"
            )
        fixed[dimension] = int(index) % size
    return fixed


def _dimension_number(variable: Variable, key: Any, option: str) -> int:
    count = len(variable.shape)
    if _is_integer(key) and 0 <= key < count:
        return int(key)
    if isinstance(key, str) and key in variable.dimensions:
        return variable.dimensions.index(key)
    raise InputError(
        f"{option} names {key!r}, which is not a dimension of {variable.label}; "
        f"its dimensions are {', '.join(variable.dimensions)}"
    )


def _is_integer(number: Any) -> bool:
    return isinstance(number, int | np.integer) and not isinstance(number, bool)


def _sizes_text(variable: Variable, dimensions: Sequence[int]) -> str:
    return ", ".join(f"{variable.dimensions[number]}: {variable.shape[number]}" for number in dimensions)
