"""A snapshot of a user's functions with all that they refer to, split into code and parameters.

The compiler sees nothing but the snapshot, and the cache's key is a hash of it without the parameters'
values. So no edit can go unseen, and a new value of a parameter needs no new machine code.
"""

import dis
import enum
import functools
import hashlib
import inspect
import types
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array
from patchy_mpi.native import references
from patchy_mpi.native.captured import Members, Parameter, Routine, argument_names, tuple_like
from patchy_mpi.native.constants import constant_description, is_open_to_view

FIXED_SHAPE_ENTRIES = 64
"""The shape of an array up to this size is compiled in, so that loops over a vector or a matrix unroll."""
MAX_NESTING = 8
"""Of objects within objects. A property may make a new one each time that it is read."""
CODE_FACTS = ("code", "names", "varnames", "freevars", "cellvars", "argcount", "exceptiontable")


class Capture:
    def __init__(self, *functions: Any) -> None:
        # An object may be handed to any helper, so every attribute name in the code counts for every object.
        # Its methods then bring further names.
        self._names: set[str] = set()
        while True:
            known = set(self._names)
            self._hash = hashlib.sha256()
            self._seen: dict[Any, tuple[int, Any, Any]] = {}
            self._values: dict[str, Array] = {}
            self._nesting, self._has_objects = 0, False
            self.unknown: list[str] = []
            """What could not be looked into. With any, equal digests prove nothing."""
            self.functions = [self._add(function, []) for function in functions]
            if not self._has_objects or self._names == known:
                break

    @property
    def code_digest(self) -> str:
        return self._hash.hexdigest()

    @property
    def whole_digest(self) -> str:
        """Of the code and the parameters."""
        digest = self._hash.copy()
        for value in self._values.values():
            digest.update(value.ravel("A").view(np.uint8).data)  # no copy of a large table
        return digest.hexdigest()

    @functools.cached_property
    def parameters(self) -> dict[str, Array]:
        """The memory behind each symbol. Arrays that could still change are copied."""
        return {symbol: _snapshot(value) for symbol, value in self._values.items()}

    def _note(self, *facts: Any) -> None:
        self._hash.update(repr(facts).encode())

    def _add(self, item: Any, attributes: list[str]) -> Any:
        """`attributes` are the names in the function that refers to `item`."""
        if isinstance(item, float | complex | np.inexact) and not isinstance(item, enum.Enum):
            return self._parameter(np.array(item), None)
        if isinstance(item, np.ndarray) and not item.dtype.hasobject and not hasattr(item, "mask"):
            earlier = self._recalled(id(item))
            return self._remember(id(item), item, self._array(item)) if earlier is None else earlier
        if type(item) in (list, tuple) or (isinstance(item, tuple) and hasattr(item, "_make")):
            if isinstance(item, list) and {type(part) for part in item} == {int, float}:
                item = [float(part) for part in item]
            self._note("tuple", len(item), getattr(item, "_fields", None))
            return tuple_like(item, [self._add(part, attributes) for part in item])
        if (description := constant_description(item)) is not None:
            self._note("constant", description)
            return item
        function, bound, keywords = _unwrapped(item)
        if references.is_users_function(references.python_source(function)):
            key = (id(function), *map(id, bound), *((name, id(value)) for name, value in keywords.items()))
            return self._recalled(key) or self._routine(key, item)
        if references.is_users_module(item):
            key = (id(item), *attributes)
            return self._recalled(key) or self._members(key, item, attributes)
        if is_open_to_view(item) and self._nesting < MAX_NESTING:
            return self._object(item)
        self.unknown.append(getattr(item, "__name__", type(item).__name__))
        self._note("unknown", type(item).__name__)
        return item

    def _recalled(self, key: Any) -> Any:
        """What was captured under `key` before, or None."""
        if key not in self._seen:
            return None
        self._note("again", self._seen[key][0])
        return self._seen[key][1]

    def _remember(self, key: Any, item: Any, captured: Any) -> Any:
        self._seen[key] = len(self._seen), captured, item  # the item too, so that no other takes its id
        return captured

    def _parameter(self, value: Array, shape: tuple[int | None, ...] | None) -> Parameter:
        symbol = f"patchy_parameter_{len(self._values)}"
        parameter = Parameter(symbol, value.dtype.newbyteorder("="), shape, _order(value))
        self._note(parameter)
        self._values[symbol] = value
        return parameter

    def _array(self, array: Array) -> Parameter:
        if array.size <= FIXED_SHAPE_ENTRIES:
            return self._parameter(array, array.shape)
        parameter = self._parameter(array, (None,) * array.ndim)
        self._values[parameter.shape_symbol] = np.array(array.shape, np.intp)
        return parameter

    def _routine(self, key: Any, item: Any) -> Routine:
        given, bound, keywords = _unwrapped(item)
        function = references.python_source(given)
        code, names = function.__code__, references.attribute_names(function)
        routine = self._remember(key, item, Routine(code))
        if given is not function:
            is_declared = not getattr(given, "_can_compile", True)
            routine.signatures = tuple(given.nopython_signatures) if is_declared else ()
            routine.local_types = dict(getattr(given, "locals", {}))
        facts, used = _read_code(code)
        self._names |= used
        self._note("function", facts, len(bound), routine.signatures, routine.local_types)
        positional = reversed(argument_names(code)[: code.co_argcount])
        defaults = dict(zip(positional, reversed(function.__defaults__ or ()), strict=False))
        routine.defaults = self._each(defaults | (function.__kwdefaults__ or {}) | keywords, names)
        routine.scope = self._each(references.global_values(function), names)
        routine.cells = tuple(self._add(_content(cell), names) for cell in function.__closure__ or ())
        owner = item.__self__ if isinstance(item, types.MethodType) else None
        routine.bound = tuple(
            self._object(value)
            if value is owner and not isinstance(value, tuple)
            else self._add(value, names)
            for value in bound
        )
        return routine

    def _each(self, values: dict[str, Any], attributes: list[str]) -> dict[str, Any]:
        self._note(list(values))
        return {name: self._add(value, attributes) for name, value in values.items()}

    def _object(self, item: Any) -> Members:
        self._has_objects = True
        is_called = callable(item) and not isinstance(item, type)
        names = sorted(self._names | ({"__call__"} if is_called else set()))
        self._nesting += 1
        members = self._recalled(id(item)) or self._members(id(item), item, names)
        self._nesting -= 1
        return members

    def _members(self, key: Any, item: Any, names: list[str]) -> Members:
        members = self._remember(key, item, Members(is_dictionary=type(item) is dict))
        if type(item) is dict or isinstance(item, types.ModuleType):
            content = item if type(item) is dict else vars(item)
            found = {name: content[name] for name in names if name in content}
        else:
            found = _attributes(item, names)
        self._note("members", members.is_dictionary)
        members.values = self._each(found, names)
        return members


def _unwrapped(item: Any) -> tuple[Any, tuple[Any, ...], dict[str, Any]]:
    """The function inside bound methods and partials, and the arguments that they have fixed."""
    if isinstance(item, types.MethodType):
        function, bound, keywords = _unwrapped(item.__func__)
        return function, (*bound, item.__self__), keywords
    if isinstance(item, functools.partial):
        function, bound, keywords = _unwrapped(item.func)
        return function, (*bound, *item.args), keywords | item.keywords
    return item, (), {}


@functools.lru_cache(maxsize=256)
def _read_code(code: types.CodeType) -> tuple[str, frozenset[str]]:
    """A text that determines what `code` does, and the attribute names and dictionary keys in it."""
    facts, names = [], set()
    for part in references.codes(code):
        constants = [_literal(value) for value in part.co_consts]
        facts.append([constants, argument_names(part), *(getattr(part, f"co_{fact}") for fact in CODE_FACTS)])
        steps = dis.get_instructions(part)
        names |= {step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")}
        names |= {value for value in part.co_consts if isinstance(value, str)}
    return repr(facts), frozenset(names)


def _literal(value: Any) -> Any:
    """The same in every process, which neither the address of a code object nor the order of a set is."""
    if isinstance(value, types.CodeType):
        return ["code"]
    return sorted(map(repr, value)) if isinstance(value, frozenset) else value


def _content(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # never assigned, which the call in Python reports if it matters
        return None


def _attributes(item: Any, names: list[str]) -> dict[str, Any]:
    found = {}
    for name in names:
        try:
            found[name] = getattr(item, name)
        except Exception:  # most names belong to something else; the call in Python reports a real fault
            continue
    # A class's properties and slots have values only in its objects.
    return {name: value for name, value in found.items() if not inspect.isdatadescriptor(value)}


def _order(array: Array) -> Any:
    return "F" if np.isfortran(array) else "C"


def _snapshot(array: Array) -> Array:
    usable = np.require(array, array.dtype.newbyteorder("="), [_order(array), "ALIGNED"])
    return usable.copy("K") if array.flags.writeable and np.may_share_memory(usable, array) else usable
