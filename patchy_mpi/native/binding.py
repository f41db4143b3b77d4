"""Kernels tied to their jobs, so that a call costs no packing."""

import ctypes

from patchy_mpi.arrays import Ints
from patchy_mpi.native.kernels import load_kernel
from patchy_mpi.native.structs import Callee, Struct

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_int64] * 5)


class Bound:
    """A kernel of (job, int, int). The contents of the job's arrays may change, but not its fields."""

    def __init__(self, name: str, job: Struct) -> None:
        alive: list[Ints] = []
        kernel = load_kernel(name, job)
        self.callee = Callee(address=kernel.address, job=job.pack(alive))
        vars(self.callee)["_keeps_alive"] = kernel, job, alive
        self._slots = (ctypes.c_int64 * 2)()  # for the result and an exception
        self._words = ctypes.addressof(self._slots), ctypes.addressof(self._slots) + 8, self.callee.job
        self._function = _SIGNATURE(kernel.address)

    def __call__(self, first: int = 0, second: int = 0) -> int:
        self._function(*self._words, first, second)
        return self._slots[0]
