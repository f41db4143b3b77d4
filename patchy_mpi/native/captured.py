"""The parts of a captured function. What is none of these, or a tuple of them, is a constant."""

import types
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Parameter:
    """A float or an array that the machine code reads from `symbol`, so that it suits any value."""

    symbol: str
    dtype: np.dtype
    shape: tuple[int | None, ...] | None
    """None for a single number. Lengths that are None are read from `shape_symbol`."""
    order: str = "C"

    @property
    def shape_symbol(self) -> str:
        return f"{self.symbol}_shape"

    def __bool__(self) -> bool:
        raise TypeError("the value of a parameter is not known when compiling")


@dataclass(eq=False)
class Members:
    """What the code may read from an object, a class, a module or a dictionary."""

    values: dict[str, Any] = field(default_factory=dict, repr=False)
    is_dictionary: bool = False


@dataclass(eq=False, repr=False)
class Routine:
    """A Python function, with the captured value of each name that it does not assign itself."""

    code: types.CodeType
    scope: dict[str, Any] = field(default_factory=dict)
    cells: tuple[Any, ...] = ()
    defaults: dict[str, Any] = field(default_factory=dict)
    bound: tuple[Any, ...] = ()
    """Its first arguments, which callers leave out: a method's object, or those of a partial."""
    signatures: tuple[Any, ...] = ()
    local_types: dict[str, Any] = field(default_factory=dict)
    """These two are what the user declared to numba."""


def argument_names(code: types.CodeType) -> tuple[str, ...]:
    return code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]


def tuple_like(model: tuple[Any, ...] | list[Any], parts: list[Any]) -> tuple[Any, ...]:
    """`parts` as a tuple, with the field names of `model` if it has any."""
    return model._make(parts) if hasattr(model, "_make") else tuple(parts)
