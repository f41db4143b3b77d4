"""The nodes around a point, among blocks that are read as they are needed."""

import math

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted
from patchy_mpi.scheme.addressing import INFINITY, OUTSIDE
from patchy_mpi.tiles.layout import WIDEST, Blocks, Interpolation

NOT_A_NUMBER = math.nan


@piece
def is_inside(blocks: Blocks, point: Floats) -> bool:
    inside = True
    for axis in range(blocks.dim):
        bounded = blocks.lo[axis] <= point[axis] <= blocks.hi[axis]
        inside &= abs(point[axis]) < INFINITY if blocks.periodic[axis] else bounded
    return inside


@piece
def confined(blocks: Blocks, coordinate: float, axis: int) -> float:
    """Wrapped or clipped into the domain."""
    lo, hi = blocks.lo[axis], blocks.hi[axis]
    if blocks.periodic[axis] and not lo <= coordinate < hi:
        coordinate = lo + (coordinate - lo) % (hi - lo)
    return min(coordinate, hi) if coordinate > lo else lo


@piece
def find_nodes(blocks: Blocks, point: Floats, step: int, side: int) -> bool:
    """List the side^dim nodes about a point with coordinates `step` apart. False if a block is missing."""
    count = 1
    blocks.numbers[0] = blocks.places[0] = 0
    for axis in range(blocks.dim):
        size = blocks.shape[axis]
        position = (confined(blocks, point[axis * step], axis) - blocks.lo[axis]) / blocks.spacing[axis]
        cell = int(position + blocks.round_off[axis])
        blocks.fraction[axis] = position - cell if position - cell > blocks.round_off[axis] else 0.0
        for i in range(count - 1, -1, -1):
            number, place = blocks.numbers[i], blocks.places[i] * blocks.edge
            for j in range(side):
                node = cell + j + 1 - side // 2
                if blocks.periodic[axis]:
                    node = node + size if node < 0 else node % size if node >= size else node
                part = node // blocks.edge * blocks.table_stride[axis] if 0 <= node < size else OUTSIDE
                blocks.numbers[i * side + j], blocks.places[i * side + j] = (
                    number + part,
                    place + node % blocks.edge,
                )
        count *= side
    for i in range(count):
        number = blocks.numbers[i]
        slot = blocks.table[number] if number >= 0 else 0
        if number >= 0 and not slot:
            blocks.missing[0] = number
            return False
        blocks.places[i] = (slot * blocks.edge**blocks.dim + blocks.places[i]) * blocks.components
    return True


@piece
def corner_weight(blocks: Blocks, corner: int) -> float:
    """In multilinear interpolation, after `find_nodes` with a side of 2."""
    weight = 1.0
    for axis in range(blocks.dim):
        is_upper = corner >> blocks.dim - 1 - axis & 1
        weight *= blocks.fraction[axis] if is_upper else 1.0 - blocks.fraction[axis]
    return weight


@piece
def interpolate(job: Interpolation, first: int, end: int) -> int:
    """NaN outside the domain, and at the edge of the finite values. Returns the first point not done."""
    blocks = job.blocks
    for row in range(first, end):
        point, value, is_plain = shifted(job.points, row * blocks.dim), 0.0, True
        if not is_inside(blocks, point):
            job.values[row] = NOT_A_NUMBER
            continue
        if not find_nodes(blocks, point, 1, 2):
            return row
        for corner in range(1 << blocks.dim):
            weight, entry = corner_weight(blocks, corner), blocks.entries[blocks.places[corner]]
            value += weight * entry if weight else 0.0
            is_plain &= weight == 0.0 or weight == 1.0 or entry < INFINITY
        if not is_plain:
            if not find_nodes(blocks, point, 1, WIDEST):
                return row
            for number in range(WIDEST**blocks.dim):
                value = NOT_A_NUMBER if blocks.entries[blocks.places[number]] < INFINITY else value
        job.values[row] = value
    return end
