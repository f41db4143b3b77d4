"""What kernels need and numba lacks: struct fields, stack memory, indirect calls and a lock."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from patchy_mpi.native.structs import Layout

WORD = ir.IntType(64)
STACK_WORDS = 160


class StructType(types.Type):
    """A pointer to the words that `Struct.pack` wrote."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        super().__init__(f"Struct{abs(hash(layout)):x}")

    def field(self, name: str) -> tuple[int, Any, int | None]:
        """The field's position, its numba type, and its value if it is a constant."""
        position = [entry[0] for entry in self.layout].index(name)
        _, kind, detail = self.layout[position]
        if kind == "array":
            return position, types.CPointer(getattr(types, detail)), None
        if kind == "struct":
            return position, StructType(detail), None
        return position, types.float64 if kind == "float" else types.int64, detail


@register_model(StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, struct: StructType) -> None:
        super().__init__(manager, struct, WORD.as_pointer())


@infer_getattr
class _StructFields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return struct.field(name)[1]


@lower_getattr_generic(StructType)
def _load_field(context: Any, builder: Any, struct: StructType, words: Any, name: str) -> Any:
    position, field_type, constant = struct.field(name)
    if constant is not None:
        return WORD(constant)
    slot = builder.gep(words, [WORD(position)], inbounds=True)
    value = builder.load(builder.bitcast(slot, context.get_value_type(field_type).as_pointer()))
    # Kernels never assign to a field, so the load may be hoisted past any store.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _stack_of(element: Any, count: int = STACK_WORDS) -> Any:
    @intrinsic
    def allocate(typing_context: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            with builder.goto_entry_block():
                return builder.alloca(context.get_value_type(element), count)

        return types.CPointer(element)(), generate

    return allocate


stack_floats = _stack_of(types.float64)
"""Room for STACK_WORDS numbers, until the calling function returns."""
stack_ints = _stack_of(types.int64)
stack_vectors = _stack_of(types.float64, 8 * STACK_WORDS)


@intrinsic
def shifted(typing_context: Any, pointer: Any, count: Any) -> Any:
    """The array `pointer` from element `count` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.int64), generate


@intrinsic
def prefetch(typing_context: Any, pointer: Any) -> Any:
    """Start moving `pointer[0]` into the second-level cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        number, address = ir.IntType(32), builder.bitcast(arguments[0], cgutils.voidptr_t)
        declared = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, declared, "llvm.prefetch.p0")
        builder.call(function, [address, number(0), number(2), number(1)])

    return types.void(pointer), generate


@intrinsic
def call(typing_context: Any, address: Any, words: Any) -> Any:
    """Call the `Function` at `address` with a tuple of integers and arrays. True unless it raised."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        slots = [cgutils.alloca_once(builder, WORD) for _ in range(2)]
        values = [*slots, *cgutils.unpack_tuple(builder, arguments[1])]
        function_type = ir.FunctionType(ir.IntType(32), [value.type for value in values])
        status = builder.call(builder.inttoptr(arguments[0], function_type.as_pointer()), values)
        return builder.icmp_signed("==", status, status.type(0))

    return types.boolean(types.int64, words), generate


@intrinsic
def invoke(typing_context: Any, callee: Any, first: Any, second: Any) -> Any:
    """What the kernel of a `Callee` returns for its job and two integers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, job = (
            _load_field(context, builder, callee, arguments[0], name) for name in ("address", "job")
        )
        result, exception = (cgutils.alloca_once(builder, WORD) for _ in range(2))
        values = [result, exception, job, *arguments[1:]]
        function_type = ir.FunctionType(ir.IntType(32), [value.type for value in values])
        builder.call(builder.inttoptr(address, function_type.as_pointer()), values)
        return builder.load(result)

    return types.int64(callee, types.int64, types.int64), generate


@intrinsic
def swap(typing_context: Any, pointer: Any, value: Any) -> Any:
    """Atomically put `value` in `pointer[0]` and return what was there."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("xchg", *arguments, "seq_cst")

    return types.int64(pointer, types.int64), generate


yield_processor = types.ExternalFunction("sched_yield", types.int32())
