"""The part of a stored array that is used: some dimensions held at an index, the others put in order."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array, Floats
from patchy_mpi.errors import InputError
from patchy_mpi.problem.fields.encoding import decode
from patchy_mpi.problem.fields.variables import Label, Variable, is_real, unnamed_dimensions

Axes = Sequence[str | int]
Select = Mapping[Any, int]

LISTED_VALUES = 12
"""The most coordinate values that a message spells out."""


@dataclasses.dataclass(frozen=True, eq=False)
class Selection:
    """`variable` with the dimensions in `fixed` held at an index, and the others in the order `kept`."""

    variable: Variable
    kept: tuple[int, ...]
    fixed: Mapping[int, int]
    asked: tuple[str, ...] = ()
    """The names by which `axes` asked for dimensions, which may be those of their coordinates."""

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


def select_from(variable: Variable, axes: Any, select: Any, at: Any, owner: str) -> Selection:
    fixed = _fixed_indices(variable, {} if select is None else select, owner)
    for dimension, index in _indices_at(variable, {} if at is None else at, owner):
        if fixed.setdefault(dimension, index) != index:
            raise InputError(
                f"{variable.dimensions[dimension]} of {variable.label} is fixed in two places: "
                f"select={select!r}, at={at!r}"
            )
    free = [dimension for dimension in range(len(variable.shape)) if dimension not in fixed]
    keys = []
    if axes is None:
        # A file's single time or level needs no choosing, but an unnamed axis is known only by its position.
        named = variable.dimensions != unnamed_dimensions(len(variable.shape))
        kept = [dimension for dimension in free if not named or variable.shape[dimension] != 1]
    else:
        keys = [axes] if isinstance(axes, str) or not np.iterable(axes) else list(axes)
        kept = [_dimension_number(variable, key, "axes") for key in keys]
        if len(set(kept) - set(fixed)) != len(kept):
            raise InputError(
                f"A dimension of {variable.label} may appear only once in axes, select and at, "
                f"got axes={axes!r}, select={select!r}, at={at!r}"
            )
    others = [dimension for dimension in free if dimension not in kept]
    if extra := [dimension for dimension in others if variable.shape[dimension] != 1]:
        example = {variable.dimensions[dimension]: 0 for dimension in extra}
        raise InputError(
            f"{variable.label} has dimensions that are in neither axes nor select "
            f"({_sizes_text(variable, extra)}); choose an index for each, as in select={example}, or a "
            "coordinate value with at="
        )
    asked = tuple(key for key in keys if isinstance(key, str))
    selection = Selection(variable, tuple(kept), fixed | dict.fromkeys(others, 0), asked)
    if not kept or min(selection.shape) < 2:
        raise InputError(
            f"A {owner} needs at least one axis and 2 samples along each, but {variable.label} gives "
            f"{f'({selection})' if kept else 'a single number'}"
        )
    return selection


def _fixed_indices(variable: Variable, select: Any, owner: str) -> dict[int, int]:
    if not isinstance(select, Mapping):
        raise InputError(
            f"{owner} select must map dimensions to indices, as in {{'time': 0}}; got {select!r}"
        )
    fixed = {}
    for key, index in select.items():
        dimension = _dimension_number(variable, key, "select")
        size = variable.shape[dimension]
        if not _is_integer(index) or not -size <= index < size:
            raise InputError(
                f"select[{key!r}] must be an index from 0 to {size - 1} for {variable.label}, got {index!r}; "
                "at= takes a coordinate value"
            )
        fixed[dimension] = int(index) % size
    return fixed


def _indices_at(variable: Variable, at: Any, owner: str) -> list[tuple[int, int]]:
    """The dimension and the index of each coordinate value in `at`. A scalar coordinate is only checked."""
    if not isinstance(at, Mapping):
        raise InputError(f"{owner} at must map coordinates to values, as in {{'level': 850}}; got {at!r}")
    labels, found = {label.name: label for label in variable.labels}, []
    for key, wanted in at.items():
        label = labels.get(key) or labels.get(variable.aliases.get(key, ""))
        if label is None:
            raise InputError(
                f"at names {key!r}, which is not a coordinate of {variable.label}; its coordinates are "
                f"{', '.join(labels) or 'none'}, and select= takes an index"
            )
        try:
            values, matches = _matches(label, wanted)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"at[{key!r}] must be one value like those of {variable.label} "
                f"({_values_text(label.values)}), got {wanted!r}"
            ) from error
        if matches.sum() != 1:
            raise InputError(
                f"{variable.label} has {matches.sum() or 'no'} samples at {key} = {wanted!r}; its "
                f"{label.name} values are {_values_text(values)}"
            )
        if label.dimension is not None:
            found.append((label.dimension, int(matches.argmax())))
    return found


def _matches(label: Label, wanted: Any) -> tuple[Array, Array]:
    """The label's values in the terms of `wanted`, and which of them equal it."""
    values = np.atleast_1d(label.values)
    if np.ndim(wanted):
        raise TypeError("several values")
    if is_real(values.dtype) and isinstance(wanted, str | datetime.date | np.datetime64):
        import xarray

        values = xarray.decode_cf(xarray.Dataset({"time": ("n", values, label.attributes)}))["time"].values
        if values.dtype == object:  # a model's calendar
            moment = np.datetime64(str(wanted)).astype("M8[s]")
            return values, np.array([own.isoformat() == str(moment) for own in values])
        if values.dtype.kind != "M":
            raise TypeError("the coordinate holds no dates")
    if values.dtype.kind == "M":
        return values.astype("M8[s]"), values == np.datetime64(wanted)
    if values.dtype.kind == "f":
        # To the coordinate's own precision: 0.1 finds the float32 nearest to it, and 3 * 0.1 finds 0.3.
        distances = np.nan_to_num(np.abs(values.astype(np.float64) - float(wanted)), nan=np.inf)
        close = distances <= 4 * np.finfo(values.dtype).eps * abs(float(wanted))
        return values, close & (distances == distances.min())
    return values, (values.astype(str) if values.dtype.kind == "S" else values) == wanted


def _values_text(values: Array) -> str:
    texts = [str(value) for value in np.atleast_1d(values)]
    half = LISTED_VALUES // 2
    return ", ".join(texts if len(texts) <= LISTED_VALUES else [*texts[:half], "...", *texts[-half:]])


def _dimension_number(variable: Variable, key: Any, option: str) -> int:
    count = len(variable.shape)
    if _is_integer(key) and 0 <= key < count:
        return int(key)
    numbers = {name: number for number, name in enumerate(unnamed_dimensions(count))}
    numbers |= {label.name: label.dimension for label in variable.labels if label.dimension is not None}
    numbers |= {name: variable.dimensions.index(name) for name in variable.dimensions}
    if isinstance(key, str) and (name := key if key in numbers else variable.aliases.get(key)) in numbers:
        return numbers[name]
    raise InputError(
        f"{option} names {key!r}, which is not a dimension of {variable.label}; "
        f"its dimensions are {', '.join(variable.dimensions)}"
    )


def _is_integer(number: Any) -> bool:
    return isinstance(number, int | np.integer) and not isinstance(number, bool)


def _sizes_text(variable: Variable, dimensions: Sequence[int]) -> str:
    return ", ".join(f"{variable.dimensions[number]}: {variable.shape[number]}" for number in dimensions)
