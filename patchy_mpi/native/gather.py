"""Reading a vector whose lanes lie anywhere in an array."""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from patchy_mpi.native.simd import INDEX, VECTOR, _builtin, _gather, _lanewise
from patchy_mpi.native.structs import LANES


@intrinsic
def rounded_down(typing_context: Any, vector: Any) -> Any:
    return _lanewise(VECTOR, lambda builder, v: _builtin(builder, "floor", v))(vector)


@intrinsic
def gather(typing_context: Any, array: Any, offsets: Any) -> Any:
    """`array[offsets[i] + i]` in lane i, for a vector of whole numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.VectorType(INDEX, LANES)
        places = builder.add(builder.fptosi(arguments[1], whole), whole([*range(LANES)]))
        return _gather(
            builder, arguments[0], [builder.extract_element(places, INDEX(i)) for i in range(LANES)]
        )

    return VECTOR(array, VECTOR), generate
