"""Eight float64 lanes as a numba value, so that vector code does not hang on the auto-vectoriser.

LLVM maps the lanes to whatever the processor has. Arithmetic and comparisons work as on numbers, and a
number beside a vector stands for eight copies of itself.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from patchy_mpi.native.structs import LANES

Lanes = Any
"""Annotates a vector, or a mask from comparing vectors, in kernel source."""

ALL_LANES = 2**LANES - 1
EACH_BYTE = 0x0101010101010101
INDEX = ir.IntType(32)
DOUBLES = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self, name: str, machine_type: Any) -> None:
        self.machine_type = machine_type
        super().__init__(name)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, lanes.machine_type)


VECTOR = _LanesType("Vector", DOUBLES)
MASK = _LanesType("Mask", ir.VectorType(ir.IntType(1), LANES))


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(INDEX, LANES)(order))


def _widen(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    widened = []
    for value, kind in zip(arguments, signature.args, strict=True):
        if not isinstance(kind, _LanesType):
            number = context.cast(builder, value, kind, types.float64)
            value = _shuffle(builder, builder.insert_element(DOUBLES(None), number, INDEX(0)), [0] * LANES)
        widened.append(value)
    return widened


def _define_operator(symbol: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    type_callable(symbol)(lambda context: lambda left, right: result if operand in (left, right) else None)
    for pair in ((operand, operand), (operand, types.Number), (types.Number, operand)):
        lower_builtin(symbol, *pair)(lambda c, builder, s, a: emit(builder, *_widen(c, builder, s, a)))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",))


def _comparison(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(relation, a, b)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _symbol in (getattr(operator, _name), getattr(operator, "i" + _name)):
        _define_operator(_symbol, VECTOR, VECTOR, _arithmetic(_instruction))
for _name, _relation in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define_operator(getattr(operator, _name), VECTOR, MASK, _comparison(_relation))
_define_operator(operator.and_, MASK, MASK, ir.IRBuilder.and_)
_define_operator(operator.or_, MASK, MASK, ir.IRBuilder.or_)


def _lanewise(result: Any, emit: Callable[..., Any]) -> Any:
    """The code generator of a function whose arguments are all vectors, masks or numbers to widen."""
    return lambda *kinds: (result(*kinds), lambda c, builder, s, a: emit(builder, *_widen(c, builder, s, a)))


def _builtin(builder: Any, name: str, vector: Any) -> Any:
    declared = ir.FunctionType(DOUBLES, [DOUBLES])
    function = cgutils.get_or_insert_function(builder.module, declared, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, [vector])


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@intrinsic
def splat(typing_context: Any, number: Any) -> Any:
    return _lanewise(VECTOR, lambda builder, vector: vector)(number)


@intrinsic
def where(typing_context: Any, mask: Any, chosen: Any, other: Any) -> Any:
    return _lanewise(VECTOR, ir.IRBuilder.select)(mask, chosen, other)


@intrinsic
def smaller(typing_context: Any, a: Any, b: Any) -> Any:
    """The lane-wise minimum; `b` where either is NaN."""
    return _lanewise(VECTOR, _smaller)(a, b)


@intrinsic
def larger(typing_context: Any, a: Any, b: Any) -> Any:
    """The lane-wise maximum; `b` where either is NaN."""
    return _lanewise(VECTOR, lambda ir_, a, b: ir_.select(ir_.fcmp_ordered(">", a, b), a, b))(a, b)


@intrinsic
def root(typing_context: Any, vector: Any) -> Any:
    return _lanewise(VECTOR, lambda builder, v: _builtin(builder, "sqrt", v))(vector)


@intrinsic
def magnitude(typing_context: Any, vector: Any) -> Any:
    return _lanewise(VECTOR, lambda builder, v: _builtin(builder, "fabs", v))(vector)


@intrinsic
def least(typing_context: Any, vector: Any) -> Any:
    """The smallest lane. No lane may be NaN."""

    def emit(builder: Any, v: Any) -> Any:
        for step in (4, 2, 1):
            v = _smaller(builder, v, _shuffle(builder, v, [i ^ step for i in range(LANES)]))
        return builder.extract_element(v, INDEX(0))

    return _lanewise(types.float64, emit)(vector)


def _bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(64))


@intrinsic
def bits(typing_context: Any, mask: Any) -> Any:
    """An integer with bit i set where lane i is true."""
    return _lanewise(types.int64, _bits)(mask)


@intrinsic
def lanes_of(typing_context: Any, number: Any) -> Any:
    """The mask whose `bits` are the low eight of `number`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(builder.trunc(arguments[0], ir.IntType(LANES)), MASK.machine_type)

    return MASK(types.int64), generate


@intrinsic
def first_bit(typing_context: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda c, builder, s, a: builder.cttz(a[0], cgutils.false_bit)


@intrinsic
def count_bits(typing_context: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda c, builder, s, a: builder.ctpop(a[0])


@intrinsic
def lane(typing_context: Any, vector: Any, number: Any) -> Any:
    return types.float64(vector, types.int64), lambda c, builder, s, a: builder.extract_element(*a)


def _row(builder: Any, array: Any, row: Any) -> Any:
    return builder.bitcast(builder.gep(array, [builder.mul(row, row.type(LANES))]), DOUBLES.as_pointer())


@intrinsic
def load(typing_context: Any, array: Any, row: Any) -> Any:
    """Row `row` of an array seen as (rows, LANES)."""
    return VECTOR(array, types.int64), lambda c, builder, s, a: builder.load(_row(builder, *a), align=8)


@intrinsic
def store(typing_context: Any, array: Any, row: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row(builder, *arguments[:2]), align=8)

    return types.void(array, types.int64, VECTOR), generate


def _gather(builder: Any, array: Any, offsets: list[Any]) -> Any:
    # Single loads beat the hardware gather, and are forwarded from recent stores.
    vector = ir.VectorType(array.type.pointee, LANES)(None)
    for i, offset in enumerate(offsets):
        vector = builder.insert_element(vector, builder.load(builder.gep(array, [offset])), INDEX(i))
    return vector


@intrinsic
def take(typing_context: Any, array: Any, offsets: Any) -> Any:
    """`array[offsets[i]]` in lane i. Bytes come as one integer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        listed = [builder.load(builder.gep(arguments[1], [INDEX(i)])) for i in range(LANES)]
        vector = _gather(builder, arguments[0], listed)
        return builder.bitcast(vector, context.get_value_type(signature.return_type))

    return (VECTOR if array.dtype == types.float64 else types.int64)(array, offsets), generate


@intrinsic
def across_rows(typing_context: Any, array: Any, rows: Any) -> Any:
    """Lane i of row `rows[i]`, for a vector of whole numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.VectorType(INDEX, LANES)
        starts = builder.mul(builder.fptosi(arguments[1], whole), whole([LANES] * LANES))
        offsets = builder.add(starts, whole([*range(LANES)]))
        return _gather(
            builder, arguments[0], [builder.extract_element(offsets, INDEX(i)) for i in range(LANES)]
        )

    return VECTOR(array, VECTOR), generate


def _byte_row(builder: Any, array: Any, kind: Any) -> Any:
    return builder.bitcast(array, kind.as_pointer())


@intrinsic
def flagged(typing_context: Any, word: Any, flags: Any, wanted: Any) -> Any:
    """An integer with bit i set where byte i of `word`, masked by `flags`, is `wanted`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        octets = ir.VectorType(ir.IntType(8), LANES)
        spread = [builder.bitcast(builder.mul(a, a.type(EACH_BYTE)), octets) for a in arguments[1:]]
        masked = builder.and_(builder.bitcast(arguments[0], octets), spread[0])
        return _bits(builder, builder.icmp_unsigned("==", masked, spread[1]))

    return types.int64(types.int64, types.int64, types.int64), generate


@intrinsic
def load_bytes(typing_context: Any, array: Any) -> Any:
    """The first eight bytes of `array` as one integer."""
    word = ir.IntType(64)
    return types.int64(array), lambda c, builder, s, a: builder.load(_byte_row(builder, a[0], word), align=1)


@intrinsic
def store_bytes(typing_context: Any, array: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[1], _byte_row(builder, arguments[0], ir.IntType(64)), align=1)

    return types.void(array, types.int64), generate
