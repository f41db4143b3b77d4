"""A user's functions: checked in Python, where faults can be explained, and run as machine code."""

import functools
import inspect
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from patchy_mpi.arrays import Floats, point_text
from patchy_mpi.errors import InputError
from patchy_mpi.native.cache import cached_code
from patchy_mpi.native.capture import Capture
from patchy_mpi.native.loading import Function
from patchy_mpi.native.references import python_source
from patchy_mpi.native.sources import source_digest
from patchy_mpi.native.target import ObjectCode
from patchy_mpi.problem.domain import Domain, scattered_points


def name_of(function: Any) -> str:
    if isinstance(function, functools.partial):
        return name_of(function.func)
    return getattr(function, "__name__", type(function).__name__)


def check_signature(function: Any, role: str, parameters: str, hint: str = "") -> None:
    """Raise InputError unless `function` can be called with `parameters`, such as "x, a"."""
    try:
        inspect.signature(python_source(function)).bind(*parameters.split(","))
    except (TypeError, ValueError):
        got = f"{name_of(function)} takes other arguments" if callable(function) else f"got {function!r:.60}"
        raise InputError(f"{role} must be a function of ({parameters}){hint}; {got}") from None


def explain(
    function: Any,
    role: str,
    length: int | None,
    *,
    least: float = -np.inf,
    counted: str = "axis",
    **arguments: Floats,
) -> Floats:
    """Call `function` in Python. If that fails, raise InputError naming it, the point and the fault.

    It must return `length` numbers, none of them NaN; a single number if `length` is None.
    """
    place = ", ".join(f"{name} = {point_text(v)}" for name, v in arguments.items())
    label = role if name_of(function) == role else f"{role} ({name_of(function)})"
    try:
        with np.errstate(all="ignore"):
            result = python_source(function)(*(np.array(argument) for argument in arguments.values()))
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        source = f"{frame.filename}, line {frame.lineno}"
        raise InputError(f"{label} raised {type(error).__name__} at {place}: {error} ({source})") from error
    try:
        numbers = np.atleast_1d(np.asarray(result).astype(np.float64, casting="same_kind"))
    except (TypeError, ValueError):
        raise InputError(f"{label} must return real numbers, but gave {result!r:.60} at {place}") from None
    if numbers.shape != (length or 1,):
        expected = f"{length} numbers, one per {counted}" if length else "one number"
        got = len(numbers) if numbers.ndim == 1 else f"shape {numbers.shape}"
        raise InputError(f"{label} must return {expected}, but gave {got} at {place}")
    if np.isnan(numbers).any() or (length and np.isinf(numbers).any()):
        raise InputError(f"{label} gave {'NaN' if np.isnan(numbers).any() else 'inf'} at {place}")
    if numbers[0] < least:
        remedy = "; a negative cost needs a discount" if numbers[0] > -np.inf else ""
        raise InputError(f"{label} is negative ({numbers[0]:.6g}) at {place}{remedy}")
    return numbers


def load_user_code(name: str, capture: Capture, build: Callable[[Any], ObjectCode], *sizes: int) -> Function:
    """Machine code from `build(user_code)` with the captured parameters. Only new code is compiled."""

    def compile_it() -> ObjectCode:
        from patchy_mpi.native import user_code

        return build(user_code)

    description = repr((source_digest("patchy_mpi.native.user_code"), capture.code_digest, sizes))
    code = cached_code(name, None if capture.unknown else description, compile_it)
    return Function(code, capture.parameters, needs=None if code.portable else capture)


class ScalarFunction:
    """A function of the state alone, evaluated at many points at once."""

    def __init__(self, function: Callable[..., float], role: str) -> None:
        check_signature(function, role, "x")
        self.function, self.role, self.name = function, role, name_of(function)
        self._loop: Function | None = None

    def check(self, domain: Domain) -> None:
        """Try the function out. The next call also takes up any constant that has changed."""
        explain(self.function, self.role, None, x=scattered_points(domain, 1)[0])
        self._loop = None

    def loop(self, dim: int) -> Function:
        if self._loop is None:
            capture = Capture(self.function)
            self._loop = load_user_code(
                "scalar", capture, lambda code: code.compile_scalar(capture, self.role, dim), dim
            )
        return self._loop

    def __call__(self, points: Floats) -> Floats:
        count, dim = points.shape
        points, values = np.ascontiguousarray(points), np.full(count, np.nan)
        self.loop(dim)(count, points.ctypes.data, 0, 0, 0, 0, values.ctypes.data)
        if np.isnan(values).any():
            point = points[np.isnan(values).argmax()]
            explain(self.function, self.role, None, x=point)
            raise InputError(f"{self.role} ({self.name}) fails once compiled, at x = {point_text(point)}")
        return values
