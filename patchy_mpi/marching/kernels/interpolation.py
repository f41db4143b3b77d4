"""An array between its nodes. Lane i starts at `array[i]`, and goes the `way` (dim, LANES) in cells."""

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.gather import gather, rounded_down
from patchy_mpi.native.primitives import shifted, stack_floats
from patchy_mpi.native.simd import (
    ALL_LANES,
    Lanes,
    bits,
    lane,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.equation import kuhn_corner


@piece
def _read(array: Floats, offsets: Lanes) -> Lanes:
    """Nodes side by side mostly go the same way."""
    first = lane(offsets, 0)
    return (
        load(shifted(array, int(first)), 0) if bits(offsets == first) == ALL_LANES else gather(array, offsets)
    )


@piece
def on_simplex(array: Floats, strides: Floats, way: Floats, dim: int) -> Lanes:
    """Linear on Kuhn's simplices, whose diagonals point along the way."""
    parts, steps, base = stack_floats(), stack_floats(), splat(0.0)
    for axis in range(dim):
        length = magnitude(load(way, axis))
        store(steps, axis, where(load(way, axis) < 0.0, -strides[axis], strides[axis]))
        store(parts, axis, length - rounded_down(length))
        base += rounded_down(length) * load(steps, axis)
    total, longest = splat(0.0), splat(0.0)
    for axis in range(dim):
        weight, vertex = kuhn_corner(parts, steps, dim, axis)
        total += weight * _read(array, base + vertex)
        longest = larger(longest, load(parts, axis))
    return total + (1.0 - longest) * _read(array, base)


@piece
def multilinear(array: Floats, strides: Floats, start: Lanes, way: Floats, dim: int) -> Lanes:
    """The way begins `start` entries further on."""
    total = splat(0.0)
    for corner in range(1 << dim):
        weight, vertex = splat(1.0), start
        for axis in range(dim):
            cell, side = rounded_down(load(way, axis)), corner >> axis & 1
            weight *= load(way, axis) - cell if side else cell + 1.0 - load(way, axis)
            vertex += (cell + side) * strides[axis]
        total += weight * _read(array, vertex)
    return total


@piece
def quadratic(array: Floats, strides: Floats, way: Floats, dim: int) -> Lanes:
    """Multilinear, less its error along each axis. Minmod drops that correction at a kink or beside a NaN."""
    total, nearest = multilinear(array, strides, splat(0.0), way, dim), splat(0.0)
    for axis in range(dim):
        nearest += rounded_down(load(way, axis) + 0.5) * strides[axis]
    for axis in range(dim):
        cell, stride = rounded_down(load(way, axis)), strides[axis]
        start = nearest + (cell - rounded_down(load(way, axis) + 0.5)) * stride
        left, right = _read(array, start), _read(array, start + stride)
        before = _read(array, start - stride) - 2.0 * left + right
        after = left - 2.0 * right + _read(array, start + 2.0 * stride)
        bend = where(
            before * after > 0.0, where(before > 0.0, smaller(before, after), larger(before, after)), 0.0
        )
        share = load(way, axis) - cell
        total -= 0.5 * share * (1.0 - share) * bend
    return total
