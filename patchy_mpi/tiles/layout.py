"""The memory of the kernels that look nodes up and walk over graphs. Shapes in comments are C-ordered."""

from patchy_mpi.arrays import Bytes, Floats, Ints, Numbers, Singles
from patchy_mpi.native.structs import Constant, Struct
from patchy_mpi.scheme.layout import TileData


class Graph(Struct):
    """Each vertex depends on up to `degree` others."""

    count: int
    degree: int
    upstream: Numbers  # (count, degree), -1 for none
    weights: Singles  # (count, degree)
    order: Numbers  # (count)
    data: Singles  # (count, width)
    width: int
    spare: Numbers
    threshold: float


class Links(Struct):
    """The graph that the optimal steps form on a level. A dense level is one large tile."""

    dim: Constant
    shape: Ints  # (dim)
    periodic: Ints  # (dim)
    sides: Ints  # (dim): of a tile
    edge_bits: int
    nodes: int
    table: Ints
    table_stride: Ints  # (dim)
    node_stride: Ints  # (dim)
    origin: Ints  # (slots, dim)
    foot: Singles  # (nodes, dim)
    value: Floats  # (nodes)
    count: int
    dead: float
    sharp_turn: float
    upstream: Numbers  # (nodes, dim)
    weights: Singles  # (nodes, dim)
    forks: Bytes  # (nodes)


class Stencils(Struct):
    dim: Constant
    count: int
    index: Ints  # (count, dim) nodes of the other grid
    their_cells: Ints  # (dim)
    cells: Ints  # (dim)
    shape: Ints  # (dim)
    edge_bits: int  # of a node's index along an axis, those that count within its tile
    nodes: int
    table: Ints
    table_stride: Ints  # (dim)
    node_stride: Ints  # (dim)
    places: Ints  # (count, 2^dim)
    weights: Floats  # (count, 2^dim)


class Marking(Struct):
    """Make dirty the nodes next to `places` that have all the state `bits`."""

    tiles: TileData
    count: int
    places: Ints
    bits: int
    position: Ints  # as in Schedule
    pending: Bytes


WIDEST = 4
"""Nodes per axis around a point: those of its cell, and one more on each side."""


class Blocks(Struct):
    """The cubic blocks of a grid's nodes that are in memory. Slot 0 stands for all nodes beyond the grid."""

    dim: Constant
    edge: Constant
    components: int
    shape: Ints  # (dim)
    periodic: Ints
    lo: Floats
    hi: Floats
    spacing: Floats
    round_off: Floats  # (dim) in cells; a point this near to a node is on it
    table: Numbers  # the slot of each block, or 0 if it is not in memory
    table_stride: Ints  # (dim)
    entries: Floats  # (slots, edge^dim, components)
    missing: Ints  # (1) the block for want of which a kernel has stopped, or -1
    # Of the nodes around the last point, in C order.
    numbers: Ints  # of their blocks
    places: Ints  # in `entries`
    fraction: Floats  # (dim) where the point lies in its cell


class Interpolation(Struct):
    blocks: Blocks
    points: Floats  # (count, dim)
    values: Floats  # (count)
