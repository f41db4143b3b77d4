"""The processor that code is generated for, and the form in which the compiler hands it over."""

import functools
import os
from dataclasses import dataclass
from typing import Any

import llvmlite.binding as llvm
import numpy as np

ENTRY = "patchy_entry"
AXIS_SYMBOLS = {f"patchy_axis_{axis}": np.array([axis], np.int64) for axis in range(8)}
"""Code that reads a coordinate imports its symbol, which holds the axis: see `read_axes`."""


@dataclass(frozen=True)
class ObjectCode:
    machine_code: bytes
    imports: tuple[str, ...]
    portable: bool = True
    """False when the code holds addresses of this process."""
    environments: bytes = b""
    """Pickled: the constants of each of numba's environments that the code imports, by symbol."""


@functools.cache
def processor() -> tuple[str, str]:
    """LLVM's name and features of this processor, or of the one that numba's variables ask for."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        try:
            features = "" if name else llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return name or llvm.get_host_cpu_name(), features


def target_machine() -> Any:
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=3, reloc="pic", codemodel="large", jit=True)
