"""Compile a user's functions, with the helpers that they call, into the loops that the solver uses."""

import contextlib
import re
import warnings
import weakref
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types
from numba.core import cgutils
from numba.core.errors import NumbaError, NumbaWarning, UnsupportedBytecodeError
from numba.extending import intrinsic, overload

from patchy_mpi.arrays import Floats
from patchy_mpi.errors import InputError
from patchy_mpi.native.capture import Capture
from patchy_mpi.native.captured import Members, Routine
from patchy_mpi.native.compiler import jit, object_code, without_literals
from patchy_mpi.native.jitting import jitted
from patchy_mpi.native.parameters import jit_captured
from patchy_mpi.native.primitives import shifted, stack_floats, stack_vectors
from patchy_mpi.native.read_axes import point_copier
from patchy_mpi.native.simd import load, store
from patchy_mpi.native.structs import LANES
from patchy_mpi.native.target import AXIS_SYMBOLS, ObjectCode

POINTER = types.CPointer(types.float64)
VECTOR = types.Array(types.float64, 1, "C")
RECURSION_PREFIX = ".numba.unresolved$"
ARGUMENTS = (types.int64, POINTER, POINTER, types.int64, POINTER, types.int64, POINTER)
"""Of every loop: count, points, fields, controls per point, controls, their stride per point, out."""


_loops_of: weakref.WeakKeyDictionary[Capture, dict[Any, Any]] = weakref.WeakKeyDictionary()
"""A solve needs two of the loops, which share all the rest."""


def _caller(function: Any, role: str, takes: str) -> Any:
    """The captured `function` compiled, as a function of (x, a, d, p) whichever of them it `takes`."""
    try:
        compiled = jitted(function, {})
        callers = {
            "x": lambda x, a, d, p: compiled(x),
            "xa": lambda x, a, d, p: compiled(x, a),
            "xap": lambda x, a, d, p: compiled(x, a, p),
            "xad": lambda x, a, d, p: compiled(x, a, d),
            "xadp": lambda x, a, d, p: compiled(x, a, d, p),
        }
        caller = jit_captured(callers[takes])
        caller.compile((VECTOR,) * 4)
    except (NumbaError, UnsupportedBytecodeError, NotImplementedError, TypeError, ValueError) as error:
        raise InputError(
            f"{role} ({_name(function)}) cannot be compiled: {_reason(error)}. It may use only numbers, "
            "tuples, arrays, math, numpy, the attributes of plain objects, and other such functions"
        ) from None
    return caller


def _name(function: Any) -> str:
    if isinstance(function, Routine):
        return function.code.co_name
    return (
        "__call__"
        if isinstance(function, Members)
        else getattr(function, "__name__", type(function).__name__)
    )


def _reason(error: Exception) -> str:
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines()]
    cause = next((line for line in lines if line and not line.startswith("Failed in")), type(error).__name__)
    place = re.search(r'File "([^"]+)", line (\d+)', text)
    outside = place and "patchy_mpi/native" not in place[1]
    return cause.rstrip(".:") + (f" ({place[1]}, line {place[2]})" if place and outside else "")


@intrinsic
def _as_floats(typing_context: Any, numbers: Any) -> Any:
    result = types.UniTuple(types.float64, len(numbers))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(cgutils.unpack_tuple(builder, arguments[0]), numbers, strict=True)
        return context.make_tuple(builder, result, [context.cast(builder, *p, types.float64) for p in pairs])

    return result(numbers), generate


def _sequence(result: Any) -> Any:
    """A function's result as something with a length, whether it is a number, tuple, list or array."""
    raise NotImplementedError("only compiled code calls this")


@overload(_sequence, jit_options={"forceinline": True}, strict=False)
def _sequence_for(result: Any) -> Any:
    if isinstance(result, types.Number | types.Boolean):
        return lambda result: (result * 1.0,)
    if isinstance(result, types.Array) and result.ndim == 0:
        return lambda result: (result.item() * 1.0,)
    if isinstance(result, types.BaseTuple):
        return lambda result: _as_floats(result)
    return lambda result: result


def _model(
    dynamics: Any, cost: Any, dim: int, width: int, field_count: int, disturbed: int, clock: int
) -> Any:
    """One function that writes the velocity and then the running cost to out[0], out[stride], ...

    In a game, the last `disturbed` components of its control are the disturbance. The axis `clock` is time,
    which the dynamics leave out and which gets the rate 1; without one, `clock` is `dim`.
    """
    takes, has_cost = "xa" + "d" * bool(disturbed) + "p" * bool(field_count), cost is not None
    velocity_at = _caller(dynamics, "dynamics", takes)
    cost_at = (
        _caller(cost, "running_cost", takes) if has_cost else velocity_at
    )  # compiled already, and unused

    @jit
    def evaluate(point: Floats, control: Floats, step: int, fields: Floats, out: Floats, stride: int) -> None:
        # Private copies let LLVM hoist what does not depend on the control, and shield the solver's arrays.
        copy, first_field = stack_floats(), dim + width
        for i in range(first_field + field_count):
            copy[i] = (
                point[i]
                if i < dim
                else control[(i - dim) * step]
                if i < first_field
                else fields[i - first_field]
            )
        x, a = numba.carray(copy, dim), numba.carray(shifted(copy, dim), width - disturbed)
        d = numba.carray(shifted(copy, first_field - disturbed), disturbed)
        p = numba.carray(shifted(copy, first_field), field_count)
        velocity = _sequence(velocity_at(x, a, d, p))
        if len(velocity) != dim - (clock < dim):
            raise ValueError
        for axis in range(dim):
            out[axis * stride] = 1.0 if axis == clock else velocity[axis - (axis > clock)]
        out[dim * stride] = _sequence(cost_at(x, a, d, p))[0] if has_cost else 1.0

    return evaluate


@jit
def _copy_vectors(source: Floats, to: Floats, count: int) -> None:
    for i in range(count):
        store(to, i, load(source, i) + 0.0)  # LLVM would split a plain copy into slow scattered stores


def _loops(evaluate: Any, dim: int, width: int, field_count: int, clock: int) -> dict[str, Any]:
    copy_point = point_copier(dim)

    @jit
    def pairs(n: int, xs: Floats, ps: Floats, k: int, controls: Floats, stride: int, out: Floats) -> int:
        """controls (n or 1, k, width) -> out (dim + 1, n, k)"""
        x, p = stack_floats(), stack_floats()
        for point in range(n):
            copy_point(shifted(xs, point * dim), x)
            for i in range(field_count):
                p[i] = ps[point * field_count + i]
            for j in range(k):
                a = shifted(controls, point * stride + j * width)
                evaluate(x, a, 1, p, shifted(out, point * k + j), n * k)
        return 0

    @without_literals
    @jit
    def in_lane(i: int, points: Floats, controls: Floats, out: Floats) -> None:
        x = shifted(points, i * (dim + field_count))
        evaluate(x, shifted(controls, i), LANES, shifted(x, dim), shifted(out, i), LANES)

    @jit
    def lanes(n: int, xs: Floats, ps: Floats, k: int, controls: Floats, stride: int, out: Floats) -> int:
        """xs (dim, LANES), ps (fields, LANES), controls (k, width, LANES) -> out (k, dim + 1, LANES)"""
        private, result, size = stack_vectors(), stack_floats(), dim + field_count
        for point in range(LANES):
            for i in range(size):
                private[point * size + i] = (
                    xs[i * LANES + point] if i < dim else ps[(i - dim) * LANES + point]
                )
        for j in range(k):
            # Written out, so that LLVM both hoists what ignores the control and vectorises the rest.
            a = shifted(controls, j * width * LANES)
            in_lane(0, private, a, result)
            in_lane(1, private, a, result)
            in_lane(2, private, a, result)
            in_lane(3, private, a, result)
            in_lane(4, private, a, result)
            in_lane(5, private, a, result)
            in_lane(6, private, a, result)
            in_lane(7, private, a, result)
            _copy_vectors(result, shifted(out, j * (dim + 1) * LANES), dim + 1)
        return 0

    @jit
    def lanes_at_one_time(
        n: int, xs: Floats, ps: Floats, k: int, controls: Floats, stride: int, out: Floats
    ) -> int:
        """As `lanes`, with the first lane's time in all, so that a function of time alone is called once."""
        same = stack_floats()
        for i in range(dim * LANES):
            same[i] = xs[clock * LANES if i // LANES == clock else i]
        return lanes(n, same, ps, k, controls, stride, out)

    @jit
    def probes(n: int, xs: Floats, ps: Floats, k: int, checks: Floats, stride: int, out: Floats) -> int:
        """-e1, e1, ..., ed and checks[row] on n rows of LANES points -> out (n, dim + 2, dim + 1, LANES)

        xs holds the last coordinate of each lane, then the others of each row, so that LLVM can hoist a
        term of either alone. The rows of ps are `stride` points apart.
        """
        x, a, lasts, result = stack_floats(), stack_floats(), stack_floats(), stack_floats()
        store(lasts, 0, load(xs, 0))
        for i in range((dim + 1) * dim):
            a[i] = -1.0 if i == 0 else 1.0 if i % (dim + 1) == dim else 0.0
        for row in range(n):
            for i in range(dim - 1):
                x[i] = xs[LANES + row * (dim - 1) + i]
            for i in range(dim):
                a[(dim + 1) * dim + i] = checks[row * dim + i]
            for point in range(LANES):
                x[dim - 1], p = lasts[point], shifted(ps, (row * stride + point) * field_count)
                for j in range(dim + 2):
                    to = shifted(result, j * (dim + 1) * LANES + point)
                    evaluate(x, shifted(a, j * width), 1, p, to, LANES)
            size = (dim + 2) * (dim + 1)
            _copy_vectors(result, shifted(out, row * size * LANES), size)
        return 0

    return {"pairs": pairs, "lanes": lanes, "lanes_at_one_time": lanes_at_one_time, "probes": probes}


def compile_model(loop: str, capture: Capture, sizes: tuple[int, int, int, int], clock: int) -> ObjectCode:
    """The named loop over the captured functions. `sizes` are those of x, of a with d, of p, and of d."""
    with _compiling(capture):
        made, (dynamics, cost) = _loops_of.setdefault(capture, {}), capture.functions
        if (sizes, clock) not in made:
            made[sizes, clock] = _loops(_model(dynamics, cost, *sizes, clock), *sizes[:3], clock)
        return _finish(made[sizes, clock][loop], "dynamics or running_cost")


def compile_scalar(capture: Capture, role: str, dim: int) -> ObjectCode:
    """A loop that writes the captured function's value for each point."""
    with _compiling(capture):
        value_at = _caller(capture.functions[0], role, "x")

        @jit
        def loop(n: int, xs: Floats, ps: Floats, k: int, controls: Floats, stride: int, out: Floats) -> int:
            private = stack_floats()
            for point in range(n):
                for i in range(dim):
                    private[i] = xs[point * dim + i]
                x = numba.carray(private, dim)
                out[point] = _sequence(value_at(x, x, x, x))[0]
            return 0

        return _finish(loop, role)


@contextlib.contextmanager
def _compiling(capture: Capture) -> Iterator[None]:
    # Numba loads a copy of its own, which never runs. Its symbols must exist all the same.
    for symbol, memory in (capture.parameters | AXIS_SYMBOLS).items():
        llvm.add_symbol(symbol, memory.ctypes.data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NumbaWarning)
        yield


def _finish(loop: Any, role: str) -> ObjectCode:
    try:
        code = object_code(loop, ARGUMENTS)
    except NumbaError as error:
        raise InputError(f"{role} must return real numbers on every path: {_reason(error)}") from None
    if any(name.startswith(RECURSION_PREFIX) for name in code.imports):
        raise InputError(f"{role} cannot be compiled: a function in it calls itself; write that as a loop")
    return code
