"""What a user's function refers to, and the digest that stored files hold."""

import dis
import functools
import hashlib
import sys
import sysconfig
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
KNOWN_TO_NUMBA = ("builtins", "cmath", "math", "numba", "numpy", "operator", "random", "scipy")


def python_source(item: Any) -> Any:
    """The plain function behind one that the user has already given to numba."""
    return getattr(item, "py_func", item) if type(item).__module__.startswith("numba") else item


def is_users_function(item: Any) -> bool:
    return isinstance(item, types.FunctionType) and str(item.__module__).split(".")[0] not in KNOWN_TO_NUMBA


def is_users_module(item: Any) -> bool:
    if not isinstance(item, types.ModuleType):
        return False
    package = item.__name__.split(".")[0]
    path = getattr(item, "__file__", None) or ""
    standard = package in sys.stdlib_module_names and (not path or path.startswith(LIBRARY_FOLDERS))
    return package not in KNOWN_TO_NUMBA and not standard


def codes(code: types.CodeType) -> Iterator[types.CodeType]:
    """`code` and that of every function defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from codes(constant)


def attribute_names(function: Any) -> list[str]:
    return sorted({name for code in codes(function.__code__) for name in code.co_names})


def global_values(function: Any) -> dict[str, Any]:
    steps = (step for code in codes(function.__code__) for step in dis.get_instructions(code))
    names = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    return {name: function.__globals__[name] for name in sorted(names) if name in function.__globals__}


class Digest:
    """A hash of values and of functions. Stored files hold these, so what it hashes must never change.

    It misses some edits to functions, which `Capture` sees: use it for them only to check old files.
    """

    def __init__(self, *items: Any) -> None:
        self._hash = hashlib.sha256()
        self._seen: set[tuple[int, tuple[str, ...]]] = set()
        self.complete = True
        """False if something of unknown content was met, so that equal digests prove nothing."""
        self._add(items, [])

    def __str__(self) -> str:
        return self._hash.hexdigest()

    def _note(self, *facts: Any) -> None:
        self._hash.update(repr(facts).encode())

    def _add(self, item: Any, attributes: list[str]) -> None:
        item = python_source(item)
        if item is None or item is ... or isinstance(item, int | float | complex | str | bytes | np.generic):
            self._note(type(item).__name__, item.item() if isinstance(item, np.generic) else item)
        elif isinstance(item, np.ndarray) and not item.dtype.hasobject:
            self._note(str(item.dtype), item.shape)
            self._hash.update(item.tobytes())
        elif isinstance(item, tuple | list):
            self._note(type(item).__name__, len(item), getattr(item, "_fields", None))
            for element in item:
                self._add(element, attributes)
        elif isinstance(item, dict | frozenset):
            self._add(sorted(item.items() if isinstance(item, dict) else item, key=repr), attributes)
        elif isinstance(item, types.CodeType):
            self._note(item.co_code, item.co_names, item.co_varnames, item.co_argcount, item.co_freevars)
            self._add(item.co_consts, attributes)
        elif isinstance(item, functools.partial):
            self._add((item.func, item.args, item.keywords), attributes)
        elif is_users_function(item) or is_users_module(item):
            self._add_code(item, attributes)
        elif isinstance(item, types.ModuleType):
            self._note(item.__name__, getattr(item, "__version__", None))
        else:
            named = isinstance(item, type | np.ufunc | types.BuiltinFunctionType | types.FunctionType)
            home = str(getattr(item, "__module__", "numpy" if named else type(item).__module__))
            self._note(home, getattr(item, "__name__", type(item).__name__))
            self.complete &= home.split(".")[0] in KNOWN_TO_NUMBA and (named or home.startswith("numpy"))

    def _add_code(self, item: Any, attributes: list[str]) -> None:
        visit = (id(item), tuple(attributes))
        if visit in self._seen:
            self._note("again", item.__name__)
            return
        self._seen.add(visit)
        if isinstance(item, types.ModuleType):
            self._add([(name, vars(item)[name]) for name in attributes if name in vars(item)], attributes)
        else:
            captured = [cell.cell_contents for cell in item.__closure__ or ()]
            uses = list(global_values(item).items())
            parts = (item.__code__, item.__defaults__, item.__kwdefaults__, captured, uses)
            self._add(parts, attribute_names(item))
