"""From captured functions to numba's: keywords, bound arguments and declared signatures."""

import inspect
import types as python_types
from typing import Any

import numba
from numba import types
from numba.core.errors import TypingError
from numba.extending import intrinsic

from patchy_mpi.native.captured import Members, Routine, argument_names, tuple_like
from patchy_mpi.native.parameters import jit_captured

REQUIRED = object()
"""The default of an argument that has none. Numba cannot type it, so leaving it out is still an error."""


def jitted(item: Any, done: dict[Any, Any]) -> Any:
    """The captured `item`, with each Routine that it reaches replaced by a numba function."""
    if isinstance(item, tuple):
        return tuple_like(item, [jitted(part, done) for part in item])
    if item is numba.objmode or (isinstance(item, Routine) and "objmode" in item.code.co_names):
        raise TypingError("numba.objmode is not supported, since the solver runs outside the interpreter")
    if not isinstance(item, Members | Routine):
        return item
    if item not in done and isinstance(item, Members):
        done[item] = Members(is_dictionary=item.is_dictionary)
        done[item].values = {name: jitted(value, done) for name, value in item.values.items()}
    elif item not in done and isinstance(item, Routine):
        _add_routine(item, done)
    return done[item]


def _add_routine(routine: Routine, done: dict[Any, Any]) -> None:
    # Arguments come first, since numba reads the defaults at once. A method is among its own object's
    # members, and so may be done by then.
    code, names = routine.code, argument_names(routine.code)
    given = routine.defaults | dict(zip(names, routine.bound, strict=False))
    defaults = {name: jitted(value, done) for name, value in given.items()}
    if routine in done:
        return
    if len(routine.bound) > code.co_argcount or set(defaults) - set(names):
        raise TypingError(f"{code.co_name} takes its fixed arguments through *args or **kwargs")
    # Numba mishandles keyword-only arguments, and Python has checked the call already.
    code = code.replace(co_argcount=len(names), co_posonlyargcount=0, co_kwonlyargcount=0)
    scope, cells = {"__name__": "patchy_mpi_function"}, tuple(python_types.CellType() for _ in routine.cells)
    function = python_types.FunctionType(code, scope, code.co_name, _in_order(names, defaults), cells)
    done[routine] = jit_captured(function, locals=routine.local_types)
    if routine.bound or routine.signatures:
        done[routine] = _forwarder(done[routine], routine, defaults)
    scope |= {name: jitted(value, done) for name, value in routine.scope.items()}
    for cell, value in zip(cells, routine.cells, strict=True):
        cell.cell_contents = jitted(value, done)


def _in_order(names: tuple[str, ...], defaults: dict[str, Any]) -> tuple[Any, ...]:
    first = next((place for place, name in enumerate(names) if name in defaults), len(names))
    return tuple(defaults.get(name, REQUIRED) for name in names[first:])


def _forwarder(inner: Any, routine: Routine, defaults: dict[str, Any]) -> Any:
    """A function of the arguments that are not bound. It converts numbers as the signatures declare."""
    free = argument_names(routine.code)[len(routine.bound) :]
    if routine.code.co_flags & inspect.CO_VARARGS:
        if routine.bound:
            raise TypingError(f"{routine.code.co_name} has both fixed arguments and *args")
        return inner
    listed = "".join(f"{name}, " for name in free)
    if routine.signatures and not routine.bound:
        body = f"_patchy_result(_patchy_inner(*_patchy_arguments(({listed}))), ({listed}))"
    else:
        body = "_patchy_inner(" + ", ".join(f"{name}={name}" for name in free) + ")"
    arguments, result = _converters(routine.signatures)
    scope = {"__name__": "patchy_mpi_function", "_patchy_inner": inner}
    forward = eval(
        f"lambda {listed}: {body}", scope | {"_patchy_arguments": arguments, "_patchy_result": result}
    )
    forward.__defaults__ = _in_order(free, defaults)
    return jit_captured(forward)


def _numbers_as(declared: Any, actual: Any) -> Any:
    """The type `actual` with the declared types of numbers. Arrays stay as they are: ours are read-only."""
    if isinstance(declared, types.Number | types.Boolean):
        return declared if isinstance(actual, types.Number | types.Boolean) else actual
    are_tuples = isinstance(declared, types.BaseAnonymousTuple) and isinstance(
        actual, types.BaseAnonymousTuple
    )
    if are_tuples and len(declared) == len(actual):
        return types.Tuple([_numbers_as(*pair) for pair in zip(declared, actual, strict=True)])
    return actual


def _converters(signatures: tuple[Any, ...]) -> tuple[Any, Any]:
    """Intrinsics that convert a tuple of arguments, and the result for them, by the signature that fits."""

    def fitting(typing_context: Any, given: Any) -> Any:
        cases = [case.return_type(*_numbers_as(types.Tuple(case.args), given)) for case in signatures]
        return typing_context.resolve_overload("declared", cases, tuple(given), {})

    @intrinsic
    def arguments(typing_context: Any, given: Any) -> Any:
        return types.Tuple(fitting(typing_context, given).args)(given), _convert_first

    @intrinsic
    def result(typing_context: Any, value: Any, given: Any) -> Any:
        return _numbers_as(fitting(typing_context, given).return_type, value)(value, given), _convert_first

    return arguments, result


def _convert_first(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    converted = context.cast(builder, arguments[0], signature.args[0], signature.return_type)
    context.nrt.incref(builder, signature.return_type, converted)
    return converted
