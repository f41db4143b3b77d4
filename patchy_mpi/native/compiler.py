"""Turn a numba function into a free-standing object file."""

import copy
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from patchy_mpi.native.target import ENTRY, ObjectCode, target_machine

Source = TypeVar("Source", bound=Callable[..., Any])

jit = functools.partial(
    numba.njit, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True
)


class _Unloaded(JITCodeLibrary):
    """LLVM code that numba only links. It would optimise and load each piece again inside each caller."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        codegen = copy.copy(self._codegen)
        codegen.set_env = lambda name, environment: None
        return codegen


class _KernelPipeline(Compiler):
    def __init__(self, typing_context: Any, context: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing_context, context, _Unloaded(context.codegen(), "kernel"), *rest)


def without_literals(function: Any) -> Any:
    """Keep numba from compiling `function` anew for each constant that it is called with."""
    typed = function.get_call_template
    function.get_call_template = lambda kinds, named: typed(tuple(map(numba.types.unliteral, kinds)), named)
    return function


def _kernel_part(function: Any, inlined: bool) -> Any:
    return without_literals(jit(_nrt=False, forceinline=inlined, pipeline_class=_KernelPipeline)(function))


def piece(function: Source) -> Source:
    """Mark part of a kernel: it is inlined, never allocates, never raises, and Python cannot call it."""
    return _kernel_part(function, inlined=True)


def routine(function: Source) -> Source:
    """Mark a part of a kernel that is too large to copy into each of its callers."""
    return _kernel_part(function, inlined=False)


def optimised_module(function: Any, arguments: tuple[Any, ...]) -> Any:
    """LLVM code of `function` and nothing else, with its entry point renamed to ENTRY."""
    function.compile(arguments)
    module = llvm.parse_assembly(function.inspect_llvm(arguments))
    entry = module.get_function(function.overloads[arguments].fndesc.mangled_name)
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and not symbol.name.startswith("llvm."):
            symbol.linkage = "internal"
    entry.linkage, entry.name = "external", ENTRY
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.slp_vectorization = True
    passes = llvm.create_pass_builder(target_machine(), tuning)
    passes.getModulePassManager().run(module, passes)
    return module


def object_code(function: Any, arguments: tuple[Any, ...]) -> ObjectCode:
    module = optimised_module(function, arguments)
    declared = (s.name for s in (*module.functions, *module.global_variables) if s.is_declaration)
    return ObjectCode(
        target_machine().emit_object(module),
        imports=tuple(name for name in declared if not name.startswith("llvm.")),
        portable=not function.overloads[arguments].library.has_dynamic_globals,
    )
