"""Letting the compiler prove which coordinates a user's functions ignore.

Each coordinate is fetched by way of a symbol of its own. The optimiser drops a fetch whose result is never
used, and the symbol with it. Where it cannot tell, the symbol stays, and the axis counts as read.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from patchy_mpi.native.target import AXIS_SYMBOLS


def point_copier(dim: int) -> Any:
    """A compiled function of (source, to) that copies `dim` coordinates."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word, (source, to) = ir.IntType(64), arguments
        for axis, symbol in enumerate(list(AXIS_SYMBOLS)[:dim]):
            position = ir.GlobalVariable(builder.module, word, symbol)
            position.global_constant = True
            coordinate = builder.load(builder.gep(source, [builder.load(position)]))
            builder.store(coordinate, builder.gep(to, [word(axis)]))

    @intrinsic
    def copy_point(typing_context: Any, source: Any, to: Any) -> Any:
        return types.void(source, to), generate

    return copy_point
