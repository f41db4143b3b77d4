"""A numba pipeline in which a function reads its parameters at run time, and may use objects' members."""

import collections
import functools
import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir as llvm_ir
from numba import types
from numba.core import cgutils, ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.dispatcher import Dispatcher
from numba.core.ir_utils import build_definitions, get_definition, guard, mk_unique_var
from numba.core.untyped_passes import InlineClosureLikes, MakeFunctionToJitFunction
from numba.extending import intrinsic

from patchy_mpi.native.captured import Members, Parameter, tuple_like
from patchy_mpi.native.compiler import jit

NOT_KNOWN = object()


def jit_captured(function: Any, **options: Any) -> Any:
    """As numba.njit, for a function whose globals, cells and defaults may hold Parameters and Members."""
    dispatcher = jit(boundscheck=True, pipeline_class=_Pipeline, **options)(function)
    dispatcher.reads_parameters = True
    return dispatcher


class _Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        # Before numba prunes the branches that depend on globals, which it takes for constants.
        passes.add_pass_after(_ReadParameters, InlineClosureLikes)
        passes.add_pass_after(_AdoptInnerFunctions, MakeFunctionToJitFunction)
        passes.finalize()
        return [passes]


def _assignments(function: Any) -> list[Any]:
    return [step for block in function.blocks.values() for step in block.find_insts(ir.Assign)]


@register_pass(mutates_CFG=False, analysis_only=False)
class _AdoptInnerFunctions(FunctionPass):
    """Numba compiles an inner function that is passed on by its own pipeline, which knows no Parameter."""

    _name = "patchy_adopt_inner_functions"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for step in _assignments(state.func_ir):
            value = step.value.value if isinstance(step.value, ir.Global) else None
            if isinstance(value, Dispatcher) and not hasattr(value, "reads_parameters"):
                step.value = ir.Global(step.value.name, jit_captured(value.py_func), step.loc)
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


@register_pass(mutates_CFG=False, analysis_only=False)
class _ReadParameters(FunctionPass):
    """Turns `boat.speed` into a global of its own, and then each global with a Parameter into a read."""

    _name = "patchy_read_parameters"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        while _resolve_members(function, state.args):
            pass
        used, called = _uses(function)
        for block in function.blocks.values():
            block.body = [new for step in block.body for new in _with_read(step, block.scope, used, called)]
        function._definitions = build_definitions(function.blocks)
        state.typingctx.refresh()  # to learn of the new intrinsics
        return True


def _resolve_members(function: Any, argument_types: tuple[Any, ...]) -> bool:
    """Whether any was found. One may lead to another."""
    function._definitions, changed = build_definitions(function.blocks), False

    def known(variable: Any) -> Any:
        source = guard(get_definition, function, variable)
        return source.value if isinstance(source, ir.Global | ir.FreeVar | ir.Const) else NOT_KNOWN

    for step in _assignments(function):
        source, value = step.value, NOT_KNOWN
        if isinstance(source, ir.Arg) and isinstance(argument_types[source.index], types.Omitted):
            default = argument_types[source.index].value
            value = default if _needs_reading(default) else NOT_KNOWN
        elif isinstance(source, ir.Expr) and source.op == "getattr":
            owner = known(source.value)
            if isinstance(owner, Members) and not owner.is_dictionary:
                value = owner.values.get(source.attr, NOT_KNOWN)
        elif isinstance(source, ir.Expr) and source.op == "getitem":
            owner, key = known(source.value), known(source.index)
            if isinstance(owner, Members) and owner.is_dictionary and isinstance(key, str):
                value = owner.values.get(key, NOT_KNOWN)
            elif isinstance(owner, tuple) and _needs_reading(owner) and type(key) is int:
                value = owner[key] if -len(owner) <= key < len(owner) else NOT_KNOWN
        if value is not NOT_KNOWN:
            step.value, changed = ir.Global(step.target.name, value, step.loc), True
    return changed


def _uses(function: Any) -> tuple[set[str], set[str]]:
    """The variables that are read, and those that are called."""
    used, called = set(), set()
    for step in (step for block in function.blocks.values() for step in block.body):
        source = step.value if isinstance(step, ir.Assign) else step
        if isinstance(source, ir.Var):
            used.add(source.name)
        elif isinstance(source, ir.Inst):
            used |= {variable.name for variable in source.list_vars()}
        if isinstance(source, ir.Expr) and source.op == "call":
            called.add(source.func.name)
    return used, called


def _with_read(step: Any, scope: Any, used: set[str], called: set[str]) -> list[Any]:
    if not (isinstance(step, ir.Assign) and isinstance(step.value, ir.Global | ir.FreeVar)):
        return [step]
    value, target, place = step.value.value, step.target, step.loc
    if not _needs_reading(value):
        return [step]
    if target.name not in used:
        return [ir.Assign(ir.Const(None, place), target, place)]
    if target.name in called and isinstance(value, Members) and "__call__" in value.values:
        return [ir.Assign(ir.Global(target.name, value.values["__call__"], place), target, place)]
    reader = scope.redefine(mk_unique_var("$read"), place)
    return [
        ir.Assign(ir.Global("read", _reader(_as_data(value, ())), place), reader, place),
        ir.Assign(ir.Expr.call(reader, (), (), place), target, place),
    ]


def _needs_reading(value: Any) -> bool:
    return (
        any(map(_needs_reading, value))
        if isinstance(value, tuple)
        else isinstance(value, Parameter | Members)
    )


def _as_data(value: Any, within: tuple[Members, ...]) -> Any:
    """An object that is passed on or looped over becomes a named tuple of its numbers and arrays."""
    if isinstance(value, tuple):
        return tuple_like(value, [_as_data(part, within) for part in value])
    if not isinstance(value, Members):
        return value
    members = {} if value in within or value.is_dictionary else value.values
    data = {name: _as_data(member, (*within, value)) for name, member in members.items()}
    data = {name: member for name, member in data.items() if _is_data(member)}
    return _record(tuple(data))(*data.values())


def _is_data(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_data, value))
    return value is None or isinstance(value, Parameter | int | str | np.generic)


@functools.cache
def _record(names: tuple[str, ...]) -> Any:
    return collections.namedtuple("Object", names, rename=True)


def _example(value: Any) -> Any:
    """A Python value of the numba type that `value` has."""
    if isinstance(value, tuple):
        return tuple_like(value, [_example(part) for part in value])
    if not isinstance(value, Parameter):
        return value
    if value.shape is None:
        return value.dtype.type(0)
    array = np.zeros((2,) * len(value.shape), value.dtype, "F" if value.order == "F" else "C")
    array.flags.writeable = False
    return array


def _reader(value: Any) -> Any:
    kind = numba.typeof(_example(value))

    @intrinsic
    def read(typing_context: Any) -> Any:
        return kind(), lambda context, builder, signature, arguments: _emit(context, builder, kind, value)

    return read


def _emit(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(value, tuple):
        parts = [_emit(context, builder, *pair) for pair in zip(kind, value, strict=True)]
        return context.make_tuple(builder, kind, parts)
    if not isinstance(value, Parameter):
        return context.get_constant_generic(builder, kind, value)
    if value.shape is None:
        return builder.load(_memory(builder, value.symbol, context.get_data_type(kind), 1))
    word = context.get_value_type(types.intp)
    if fixed := [length for length in value.shape if length is not None]:
        shape = [word(length) for length in fixed]
    else:
        lengths = _memory(builder, value.shape_symbol, word, kind.ndim)
        shape = [builder.load(cgutils.gep_inbounds(builder, lengths, axis)) for axis in range(kind.ndim)]
    strides, stride = {}, word(value.dtype.itemsize)
    for axis in range(kind.ndim)[:: 1 if value.order == "F" else -1]:
        strides[axis], stride = stride, builder.mul(stride, shape[axis])
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array,
        data=_memory(builder, value.symbol, context.get_data_type(kind.dtype), math.prod(fixed or [0])),
        shape=shape,
        strides=[strides[axis] for axis in range(kind.ndim)],
        itemsize=value.dtype.itemsize,
        meminfo=None,
    )
    return array._getvalue()


def _memory(builder: Any, symbol: str, element: Any, count: int) -> Any:
    """A pointer to `symbol`. It is declared constant, so LLVM may hoist a read of it past any store."""
    if symbol not in builder.module.globals:
        declared = llvm_ir.GlobalVariable(builder.module, llvm_ir.ArrayType(element, count), symbol)
        declared.global_constant = True
    return builder.bitcast(builder.module.globals[symbol], element.as_pointer())
