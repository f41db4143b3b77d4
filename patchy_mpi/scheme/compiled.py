"""Running a kernel, which is compiled on first use."""

import importlib
from typing import Any

from patchy_mpi.arrays import Ints
from patchy_mpi.native.cache import ObjectCode, load_function
from patchy_mpi.native.structs import Struct


def kernel_source(name: str, job: Struct) -> tuple[Any, tuple[Any, ...]]:
    """The numba function `module.function` of the kernels package, and the argument types for `job`."""
    from patchy_mpi.native.primitives import StructType

    module, function = name.split(".")
    source = getattr(importlib.import_module(f"patchy_mpi.scheme.kernels.{module}"), function)
    return source, (StructType(job.layout()),)


def run_kernel(name: str, job: Struct) -> int:
    def build() -> ObjectCode:
        from patchy_mpi.native.compiler import object_code

        return object_code(*kernel_source(name, job))

    kernel = load_function(name, repr(job.layout()), build)
    alive: list[Ints] = []
    status = kernel(job.pack(alive))
    if status is None:
        raise RuntimeError(f"kernel {name} raised an exception")
    return status
