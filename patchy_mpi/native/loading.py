"""Loading machine code into this process, without numba unless the code calls on it."""

import ctypes
import pickle
from collections.abc import Mapping
from typing import Any

import llvmlite.binding as llvm

from patchy_mpi.arrays import Array
from patchy_mpi.native.target import AXIS_SYMBOLS, ENTRY, ObjectCode, target_machine


class Address(int):
    """Of a Function, which stays loaded for as long as this is kept."""

    function: "Function"


class Function:
    """A loaded function with numba's calling convention: a status, then a result and an exception slot.

    Each has its own `parameters`, the memory behind the code's symbols. It keeps `needs` alive too.
    """

    def __init__(
        self, code: ObjectCode, parameters: Mapping[str, Array] | None = None, needs: Any = None
    ) -> None:
        environments = _environments(code)
        axes = {name: axis for name, axis in AXIS_SYMBOLS.items() if name in code.imports}
        self.read_axes = [int(axis[0]) for axis in axes.values()]
        """For code that copies its points by `read_axes.point_copier`."""
        places = {name: array.ctypes.data for name, array in {**(parameters or {}), **axes}.items()}
        places |= {name: ctypes.addressof(pointer) for name, pointer in environments.items()}
        _resolve([name for name in code.imports if name not in places])
        symbols = llvm.parse_assembly("".join(f'@"{name}" = external global i8\n' for name in places))
        self._kept = parameters, environments, needs
        self._engine = llvm.create_mcjit_compiler(symbols, target_machine())
        for name, place in places.items():
            self._engine.add_global_mapping(symbols.get_global_variable(name), place)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code.machine_code))
        self._engine.finalize_object()
        self._entry = self._engine.get_function_address(ENTRY)

    @property
    def address(self) -> int:
        address = Address(self._entry)
        address.function = self
        return address

    def __call__(self, *words: int) -> int | None:
        """The integer result, or None if the function raised. Other threads run meanwhile."""
        result, exception = ctypes.c_int64(), ctypes.c_void_p()
        call = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_int64] * (2 + len(words)))(self._entry)
        return None if call(ctypes.addressof(result), ctypes.addressof(exception), *words) else result.value


def _environments(code: ObjectCode) -> dict[str, Any]:
    """Pointers to what numba's code needs to make Python objects, as `print` does. On null it hangs."""
    pointers = {}
    for name, constants in pickle.loads(code.environments).items() if code.environments else ():
        from numba.core.environment import Environment

        environment = Environment({})
        environment.consts.extend(constants)
        pointers[name] = ctypes.py_object(environment)
    return pointers


def _resolve(symbols: list[str]) -> None:
    """LLVM aborts the process on a missing symbol, so find each one first."""
    missing = [name for name in symbols if not hasattr(ctypes.pythonapi, name)]
    if missing:
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()
        missing = [name for name in missing if not llvm.address_of_symbol(name)]
    if missing:
        raise OSError(f"compiled code needs functions that are not loaded: {', '.join(missing)}")
