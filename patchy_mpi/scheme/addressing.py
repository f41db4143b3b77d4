"""Where a kernel finds a tile's nodes, their coordinates and the tiles around it."""

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted
from patchy_mpi.native.simd import Lanes, first_bit, load, take
from patchy_mpi.scheme.layout import LANES, TileData, TileJob

INFINITY = float("inf")
OUTSIDE = -(1 << 56)
"""Added to a table index, makes it negative whatever the other axes add."""

Update = tuple[int, Lanes, Lanes]
"""What a rule gives for a vector of nodes: a status, the values and their risks."""


@piece
def extent(tiles: TileData, slot: int, axis: int) -> int:
    """How many of the tile's nodes along `axis` are on the grid."""
    return min(tiles.edge, tiles.shape[axis] - tiles.origin[slot * tiles.dim + axis])


@piece
def coordinate(job: TileJob, slot: int, node: int, axis: int) -> Floats:
    """The coordinates along `axis`, from a node's own onwards."""
    tiles = job.tiles
    place = node >> first_bit(job.window.node_strides[axis]) & tiles.edge - 1
    return shifted(tiles.coordinates, axis * tiles.longest + tiles.origin[slot * tiles.dim + axis] + place)


@piece
def index_part(tiles: TileData, axis: int, node: int) -> tuple[int, int]:
    """For a node number at most one beyond the grid: its part of the table index and its place in a tile."""
    size = tiles.shape[axis]
    if node < 0 or node >= size:
        if not tiles.periodic[axis] or node > size:
            return OUTSIDE, 0
        node = size - 1 if node < 0 else 0
    return node // tiles.edge * tiles.table_stride[axis], node % tiles.edge


@piece
def find_neighbours(job: TileJob, slot: int) -> None:
    """List the slots of the tiles around `slot`."""
    tiles = job.tiles
    for neighbour in range(3**tiles.dim):
        index = 0
        for axis in range(tiles.dim):
            node, step = (
                tiles.origin[slot * tiles.dim + axis],
                job.stencil.steps[neighbour * tiles.dim + axis],
            )
            index += index_part(tiles, axis, node + (extent(tiles, slot, axis) if step > 0 else step))[0]
        job.neighbours[neighbour] = tiles.table[index] if index >= 0 else 0


@piece
def along(job: TileJob, array: Floats, across: int) -> Lanes:
    """The vector that starts at `array`, in one of the tiles' arrays."""
    if across == job.tiles.dim - 1 and job.tiles.edge >= LANES:
        return load(array, 0)
    return take(array, shifted(job.window.lane_nodes, across * LANES))
