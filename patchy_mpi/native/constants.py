"""Which of the things that a user's function refers to are constants, and which hold further values."""

import dataclasses
import enum
import inspect
import sys
import types
from typing import Any

import numpy as np

from patchy_mpi.native import references

NAMED_BY_REPR = (type(None), type(...), int, str, bytes, range, slice, np.dtype)
HOMES_OF_UNLABELLED = ("numpy", "numpy.random", "random", "scipy.special")
"""Their ufuncs and generators' methods do not say which module they are from."""


def _package(item: Any) -> str:
    return str(getattr(item, "__module__", None)).split(".")[0]


def constant_description(item: Any) -> Any:
    """All that machine code can depend on in `item`, or None if it is no constant or that is not known."""
    if isinstance(item, enum.Enum):
        return constant_description(type(item)), item.name
    if isinstance(item, np.generic):
        return str(item.dtype), item.tobytes()
    if isinstance(item, NAMED_BY_REPR) or type(item).__module__.startswith("numba.core.types"):
        return type(item).__name__, repr(item)
    if isinstance(item, types.ModuleType):
        return None if references.is_users_module(item) else item.__name__
    if isinstance(item, enum.EnumType):
        members: Any = item.__members__
        return item.__name__, [(name, repr(member.value)) for name, member in members.items()]
    if isinstance(item, type) and issubclass(item, BaseException):
        return [base.__name__ for base in item.__mro__]
    if isinstance(item, type) and issubclass(item, tuple) and hasattr(item, "_field_defaults"):
        return str(inspect.signature(item))
    # A library's function is known by its name only if the library really has it under that name.
    name = str(getattr(item, "__name__", None))
    for home in (str(getattr(item, "__module__", None)), *HOMES_OF_UNLABELLED):
        is_known = home.split(".")[0].lstrip("_") in references.KNOWN_TO_NUMBA
        if is_known and getattr(sys.modules.get(home), "__dict__", {}).get(name) is item:
            return home, name
    return None


def is_open_to_view(item: Any) -> bool:
    """Whether `item` is a plain holder of values. A library's objects may compute when they are read."""
    kind = item if isinstance(item, type) else type(item)
    if {_package(type(item)), _package(kind)} & {"numba", "numpy", "scipy", "_cffi_backend"}:
        return False
    if type(item) is dict or dataclasses.is_dataclass(item) or kind.__name__.endswith("Namespace"):
        return True
    path = getattr(sys.modules.get(kind.__module__), "__file__", None) or ""
    return not path.startswith(references.LIBRARY_FOLDERS) and _package(kind) not in sys.builtin_module_names
