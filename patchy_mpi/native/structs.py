"""Groups of arrays and numbers that a kernel receives as one pointer."""

import dataclasses
import functools
import struct
import typing
from typing import Annotated, Any

import numpy as np

from patchy_mpi.arrays import Ints

LANES = 8
"""The numbers in one of a kernel's vectors."""

Constant = Annotated[int, "constant"]
"""An integer field that is compiled in: each value gives a kernel of its own."""

Layout = tuple[tuple[str, str, Any], ...]
"""For each field: its name, its kind, and its dtype name, constant or nested layout."""


@typing.dataclass_transform(kw_only_default=True)
class Struct:
    """Base of the dataclasses that kernels read. A kernel sees each array as a flat pointer."""

    def __init_subclass__(cls) -> None:
        # Writing a constructor and a docstring for each would take a twentieth of the start-up.
        cls.__doc__ = cls.__doc__ or cls.__name__
        dataclasses.dataclass(cls, kw_only=True, init=False, eq=False, repr=False)

    def __init__(self, **values: Any) -> None:
        for field in dataclasses.fields(typing.cast(Any, self)):
            if field.name in values:
                setattr(self, field.name, values.pop(field.name))
            elif field.default_factory is not dataclasses.MISSING:
                setattr(self, field.name, field.default_factory())
            elif field.default is not dataclasses.MISSING:
                setattr(self, field.name, field.default)
            elif field.init:
                raise TypeError(f"{type(self).__name__} needs {field.name}")
        if values:
            raise TypeError(f"{type(self).__name__} has no {', '.join(values)}")
        self.__post_init__()

    def __post_init__(self) -> None:
        pass

    def layout(self) -> Layout:
        described = []
        for name, kind, dtype in _fields(typing.cast(Any, type(self))):
            value = getattr(self, name)
            detail = int(value) if kind == "constant" else value.layout() if kind == "struct" else dtype
            described.append((name, kind, detail))
        return tuple(described)

    def pack(self, alive: list[Ints]) -> int:
        """The address of one 8-byte word per field, valid while `alive` and this struct are."""
        words = []
        for name, kind, dtype in _fields(typing.cast(Any, type(self))):
            value = getattr(self, name)
            if kind == "array":
                if value.dtype != dtype or not value.flags.c_contiguous:
                    raise TypeError(f"{type(self).__name__}.{name} must be contiguous {dtype}")
                words.append(value.ctypes.data)
            elif kind == "struct":
                words.append(value.pack(alive))
            elif kind == "float":
                words.append(struct.unpack("q", struct.pack("d", value))[0])
            else:
                words.append(int(value))
        alive.append(np.array(words, np.int64))
        return alive[-1].ctypes.data


@functools.cache
def _fields(cls: Any) -> list[tuple[str, str, str | None]]:
    fields: list[tuple[str, str, str | None]] = []
    for name, hint in typing.get_type_hints(cls, include_extras=True).items():
        if hint == Constant:
            fields.append((name, "constant", None))
        elif hint in (int, bool, float):
            fields.append((name, "float" if hint is float else "int", None))
        elif isinstance(hint, type) and issubclass(hint, Struct):
            fields.append((name, "struct", None))
        else:
            scalar = typing.get_args(hint)[-1]
            fields.append((name, "array", np.dtype((typing.get_args(scalar) or [scalar])[0]).name))
    return fields


class Callee(Struct):
    """A kernel of (job, int, int) with its job, for other kernels to `invoke`. It is compiled only once."""

    address: int
    job: int
