"""Copying a tile and its ring of neighbours into a thread's window."""

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted
from patchy_mpi.native.simd import EACH_BYTE, flagged, load, load_bytes, store, store_bytes, where
from patchy_mpi.scheme.layout import BLOCKED, DIRTY, FREE, LANES, Relaxation, TileData

INFINITY = float("inf")
OUTSIDE = -(1 << 56)
"""Added to a table index, makes it negative whatever the other axes add."""


@piece
def tile_index_part(tiles: TileData, axis: int, node: int) -> tuple[int, int]:
    """For a node number at most one beyond the grid: its part of the table index and its place in a tile."""
    size = tiles.shape[axis]
    if node < 0 or node >= size:
        if not tiles.periodic[axis] or node > size:
            return OUTSIDE, 0
        node = size - 1 if node < 0 else 0
    return node // tiles.edge * tiles.table_stride[axis], node % tiles.edge


@piece
def find_neighbours(job: Relaxation, slot: int) -> None:
    """List the slots of the tiles around `slot`."""
    tiles = job.tiles
    for neighbour in range(3**tiles.dim - 1):
        index = 0
        for axis in range(tiles.dim):
            node, step = tiles.origin[slot * tiles.dim + axis], job.window.steps[neighbour * tiles.dim + axis]
            node = min(node + tiles.edge, tiles.shape[axis]) if step > 0 else node + step
            index += tile_index_part(tiles, axis, node)[0]
        job.scratch.neighbours[neighbour] = tiles.table[index] if index >= 0 else 0


@piece
def _copy_node(job: Relaxation, cell: int, source: int, inner: bool, with_risk: bool) -> int:
    tiles, scratch = job.tiles, job.scratch
    state, value = tiles.state[source], tiles.value[source]
    scratch.value[cell], scratch.blocked[cell] = value, state & BLOCKED
    scratch.watch[cell] = value if state & (FREE | DIRTY) == FREE else -INFINITY
    scratch.todo[cell] = (state & DIRTY) // DIRTY if inner else 2
    if inner:
        tiles.state[source] = state & (255 - DIRTY)
    if with_risk:
        scratch.risk[cell] = tiles.risk[source]
    return state & BLOCKED


@piece
def _copy_lanes(job: Relaxation, cell: int, source: int, inner: bool, with_risk: bool) -> int:
    """`_copy_node` for eight nodes in a row."""
    tiles, scratch, states = job.tiles, job.scratch, shifted(job.tiles.state, source)
    state, value = load_bytes(states), load(shifted(tiles.value, source), 0)
    store(shifted(scratch.value, cell), 0, value)
    store(shifted(scratch.watch, cell), 0, where(flagged(states, FREE | DIRTY, FREE), value, -INFINITY))
    store_bytes(shifted(scratch.blocked, cell), state & BLOCKED * EACH_BYTE)
    store_bytes(shifted(scratch.todo, cell), (state & DIRTY * EACH_BYTE) // DIRTY if inner else 2 * EACH_BYTE)
    if inner:
        store_bytes(states, state & ~(DIRTY * EACH_BYTE))
    if with_risk:
        store(shifted(scratch.risk, cell), 0, load(shifted(tiles.risk, source), 0))
    return state & BLOCKED * EACH_BYTE


@piece
def _row_parts(job: Relaxation, slot: int, row: int) -> tuple[int, int, bool]:
    """For a row of the window: its parts of the table and node indices, and whether it is in the tile."""
    tiles, maps, side = job.tiles, job.scratch.axis_maps, job.tiles.edge + 2
    index, node, inner = 0, 0, True
    for axis in range(tiles.dim - 2, -1, -1):
        i, row = (row % side, row // side) if axis else (row, 0)
        index += maps[2 * axis * side + i]
        node += maps[(2 * axis + 1) * side + i]
        inner &= 1 <= i <= min(tiles.edge, tiles.shape[axis] - tiles.origin[slot * tiles.dim + axis])
    return index, node, inner


@piece
def _source(job: Relaxation, row_index: int, row_node: int, i: int) -> int:
    tiles, side = job.tiles, job.tiles.edge + 2
    maps = shifted(job.scratch.axis_maps, 2 * (tiles.dim - 1) * side)
    index = row_index + maps[i]
    return (tiles.table[index] if index >= 0 else 0) * tiles.nodes + row_node + maps[side + i]


@piece
def source_of(job: Relaxation, slot: int, cell: int) -> int:
    """The place in the tile arrays that a cell of the window shows."""
    row_index, row_node, _ = _row_parts(job, slot, cell // (job.tiles.edge + 2))
    return _source(job, row_index, row_node, cell % (job.tiles.edge + 2))


@piece
def fill_window(job: Relaxation, slot: int, with_risk: bool) -> bool:
    """Copy the values, move the tile's dirty flags into the window, and say if any node is blocked."""
    tiles, maps = job.tiles, job.scratch.axis_maps
    side, last, node_stride = tiles.edge + 2, tiles.dim - 1, tiles.nodes
    for axis in range(tiles.dim):
        node_stride //= tiles.edge
        for i in range(side):
            part, place = tile_index_part(tiles, axis, tiles.origin[slot * tiles.dim + axis] + i - 1)
            maps[2 * axis * side + i], maps[(2 * axis + 1) * side + i] = part, place * node_stride
    extent = min(tiles.edge, tiles.shape[last] - tiles.origin[slot * tiles.dim + last])
    in_lanes, seen = extent // LANES * LANES, 0
    for row in range(job.window.cells // side):
        row_index, row_node, inner = _row_parts(job, slot, row)
        seen |= _copy_node(job, row * side, _source(job, row_index, row_node, 0), False, with_risk)
        first = _source(job, row_index, row_node, 1)
        for i in range(0, in_lanes, LANES):
            seen |= _copy_lanes(job, row * side + 1 + i, first + i, inner, with_risk)
        for i in range(1 + in_lanes, side):
            source = _source(job, row_index, row_node, i)
            seen |= _copy_node(job, row * side + i, source, inner and i <= extent, with_risk)
    return seen != 0


@piece
def fill_point(tiles: TileData, slot: int, node: int, point: Floats, count: int) -> None:
    """Write the coordinates of a node, then the last one of the `count` - 1 nodes after it."""
    for axis in range(tiles.dim - 1, -1, -1):
        index = axis * tiles.longest + tiles.origin[slot * tiles.dim + axis] + node % tiles.edge
        for i in range(count if axis == tiles.dim - 1 else 1):
            point[axis + i] = tiles.coordinates[index + i]
        node //= tiles.edge


@piece
def view_past_walls(job: Relaxation, cell: int, with_risk: bool) -> int:
    """Copy the neighbours of `cell`, hiding those that only a squeeze between blocked nodes would reach.

    A diagonal neighbour is in view if a chain of steps along the axes leads to it. Returns the copy's centre.
    """
    window, scratch, dim = job.window, job.scratch, job.tiles.dim
    centre = window.cells + cell
    scratch.blocked[centre] = 0
    for neighbour in range(3**dim - 1):
        offset, hidden = window.offsets[neighbour], True
        for axis in range(dim):
            step = window.steps[neighbour * dim + axis]
            if step != 0 and not scratch.blocked[centre + offset - step * window.strides[axis]]:
                hidden = False
        scratch.blocked[centre + offset] = hidden or scratch.blocked[cell + offset] != 0
        scratch.value[centre + offset] = job.dead if hidden else scratch.value[cell + offset]
        if with_risk:
            scratch.risk[centre + offset] = 1.0 if hidden else scratch.risk[cell + offset]
    return centre
