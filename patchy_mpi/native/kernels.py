"""Running a kernel, which is compiled on first use."""

import importlib
from typing import Any

from patchy_mpi.arrays import Ints
from patchy_mpi.native.cache import Function, load_function
from patchy_mpi.native.sources import source_digest
from patchy_mpi.native.structs import Layout, Struct
from patchy_mpi.native.target import ObjectCode

COMPILER = ("patchy_mpi.native.compiler", "patchy_mpi.native.primitives")
"""These shape every kernel, whether or not its module imports them."""

_kernels: dict[tuple[str, Layout], Function] = {}


def kernel_source(name: str, job: Struct) -> tuple[Any, tuple[Any, ...]]:
    """The numba function `folder.module.function`, and its argument types: `job`, then integers."""
    from numba import int64

    from patchy_mpi.native.primitives import StructType

    module, function = name.rsplit(".", 1)
    source = getattr(importlib.import_module(f"patchy_mpi.{module}"), function)
    return source, (StructType(job.layout()), *[int64] * (source.py_func.__code__.co_argcount - 1))


def load_kernel(name: str, job: Struct) -> Function:
    def build() -> ObjectCode:
        from patchy_mpi.native.compiler import object_code

        return object_code(*kernel_source(name, job))

    if (key := (name, job.layout())) not in _kernels:
        sources = source_digest(f"patchy_mpi.{name.rsplit('.', 1)[0]}", *COMPILER)
        _kernels[key] = load_function(name, repr((sources, key[1])), build)
    return _kernels[key]


def run_kernel(name: str, job: Struct) -> int:
    alive: list[Ints] = []
    status = load_kernel(name, job)(job.pack(alive))
    if status is None:
        raise RuntimeError(f"kernel {name} raised an exception")
    return status
