"""Matrices of order 2 or 3, one to a lane."""

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.simd import load, store


@piece
def invert(g: Floats, h: Floats, dim: int) -> None:
    """h = g^-1, as rows 3 i + j."""
    if dim == 2:
        scale = 1.0 / (load(g, 0) * load(g, 4) - load(g, 1) * load(g, 3))
        store(h, 0, load(g, 4) * scale)
        store(h, 1, (0.0 - load(g, 1)) * scale)
        store(h, 3, (0.0 - load(g, 3)) * scale)
        store(h, 4, load(g, 0) * scale)
        return
    for i in range(3):
        for j in range(3):
            a, b, c, d = 3 * ((j + 1) % 3), 3 * ((j + 2) % 3), (i + 1) % 3, (i + 2) % 3
            store(h, 3 * i + j, load(g, a + c) * load(g, b + d) - load(g, a + d) * load(g, b + c))
    scale = 1.0 / (load(g, 0) * load(h, 0) + load(g, 1) * load(h, 3) + load(g, 2) * load(h, 6))
    for i in range(9):
        store(h, i, load(h, i) * scale)
