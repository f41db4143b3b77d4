"""Array type names, and the one place where a user's numbers become clean arrays."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from patchy_mpi.errors import InputError

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Numbers = NDArray[np.int32]
Bytes = NDArray[np.uint8]
Bools = NDArray[np.bool_]
Array = NDArray[Any]


def as_floats(numbers: Any, what: str) -> Floats:
    """A C-ordered native float64 copy of `numbers`, with NaN for masked entries."""
    try:
        if np.iscomplexobj(numbers):
            raise TypeError("complex numbers")
        clean = np.array(numbers, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be real numbers, got {numbers!r:.80}") from error
    if hasattr(numbers, "mask") and isinstance(numbers, np.ma.MaskedArray):
        clean[np.ma.getmaskarray(numbers)] = np.nan
    return clean


def as_vector(numbers: Any, what: str, *, finite: bool = True) -> tuple[float, ...]:
    vector = np.atleast_1d(as_floats(numbers, what))
    if vector.ndim != 1 or not vector.size:
        raise InputError(f"{what} must be a list of numbers, got shape {vector.shape}")
    if np.isnan(vector).any() or (finite and np.isinf(vector).any()):
        raise InputError(f"{what} must be finite, got {vector.tolist()}")
    return tuple(vector.tolist())


def as_number(number: Any, what: str) -> float:
    vector = as_vector(number, what)
    if len(vector) != 1:
        raise InputError(f"{what} must be one number, got {list(vector)}")
    return vector[0]


def as_integers(numbers: Any, what: str) -> tuple[int, ...]:
    if np.size(numbers) == 0:
        return ()
    vector = as_vector(numbers, what)
    if any(number != int(number) for number in vector) or np.asarray(numbers).dtype == bool:
        raise InputError(f"{what} must be whole numbers, got {numbers!r}")
    return tuple(int(number) for number in vector)


def point_text(point: Any) -> str:
    return "(" + ", ".join(f"{number:.9g}" for number in np.ravel(point)) + ")"


def shape_text(shape: Sequence[Any]) -> str:
    return " x ".join(map(str, shape))


def aligned(size: int, fill: float) -> Floats:
    """An array that starts on a cache line, so that none of its vectors straddles two."""
    room = np.full(size + 8, fill)
    return room[-room.ctypes.data // room.itemsize % 8 :][:size]


def strides(shape: Sequence[int]) -> Ints:
    """Of a C-ordered array, in entries."""
    return np.cumprod([1, *shape[:0:-1]], dtype=np.int64)[::-1].copy()


@functools.cache
def offsets(dim: int, first: int, last: int) -> Ints:
    """The integer points of the cube [first, last]^dim, in C order."""
    return np.array(list(itertools.product(range(first, last + 1), repeat=dim)))
