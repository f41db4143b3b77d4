"""Turn a numba function into a free-standing object file."""

import copy
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler, serialize
from numba.core.environment import lookup_environment

from patchy_mpi.native.target import ENTRY, ObjectCode, target_machine

ENVIRONMENT_PREFIX = "_ZN08NumbaEnv"
"""Of the pointers to numba's environments, which its own loader would fill in."""
OVERRIDDEN = (
    "_optimize_functions",
    "_optimize_final_module",
    "_finalize_final_module",
    "_ensure_finalized",
    "get_pointer_to_function",
)

Source = TypeVar("Source", bound=Callable[..., Any])

jit = functools.partial(
    numba.njit, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True
)


def _quick_pipeline() -> Any:
    """Halves the time to compile a kernel. Where numba lacks the methods for that, its ordinary pipeline."""
    library: Any = getattr(codegen, "JITCodeLibrary", None)
    if not all(hasattr(library, name) for name in OVERRIDDEN):
        return compiler.Compiler

    class Unloaded(library):
        """LLVM code that numba only links. It would optimise and load each piece again in each caller."""

        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

        @property
        def codegen(self) -> Any:
            generator = copy.copy(self._codegen)
            generator.set_env = lambda name, environment: None
            return generator

    class QuickPipeline(compiler.Compiler):
        def __init__(self, typing_context: Any, context: Any, library: Any, *rest: Any) -> None:
            super().__init__(typing_context, context, Unloaded(context.codegen(), "kernel"), *rest)

    return QuickPipeline


KERNEL_PIPELINE = _quick_pipeline()


def without_literals(function: Any) -> Any:
    """Keep numba from compiling `function` anew for each constant that it is called with."""
    if typed := getattr(function, "get_call_template", None):
        function.get_call_template = lambda kinds, named: typed(
            tuple(map(numba.types.unliteral, kinds)), named
        )
    return function


def _kernel_part(function: Any, inlined: bool) -> Any:
    return without_literals(jit(_nrt=False, forceinline=inlined, pipeline_class=KERNEL_PIPELINE)(function))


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
            # An environment that is still used after optimisation becomes an import.
            symbol.linkage = (
                "available_externally" if symbol.name.startswith(ENVIRONMENT_PREFIX) else "internal"
            )
    entry.linkage, entry.name = "external", ENTRY
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.slp_vectorization = True
    passes = llvm.create_pass_builder(target_machine(), tuning)
    passes.getModulePassManager().run(module, passes)
    return module


def object_code(function: Any, arguments: tuple[Any, ...]) -> ObjectCode:
    module = optimised_module(function, arguments)
    declared = [s.name for s in (*module.functions, *module.global_variables) if s.is_declaration]
    environments = {
        name: list(getattr(lookup_environment(name), "consts", ()))
        for name in declared
        if name.startswith(ENVIRONMENT_PREFIX)
    }
    return ObjectCode(
        target_machine().emit_object(module),
        imports=tuple(name for name in declared if not name.startswith("llvm.")),
        portable=not function.overloads[arguments].library.has_dynamic_globals,
        environments=serialize.dumps(environments) if environments else b"",
    )
