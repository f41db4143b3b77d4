"""Copying a tile and its ring of neighbours into a thread's window."""

from patchy_mpi.native.compiler import piece
from patchy_mpi.scheme.layout import BLOCKED, DIRTY, FREE, Relaxation, TileData

INFINITY = float("inf")
OUTSIDE = -(1 << 56)
"""Added to a table index, makes it negative whatever the other axes add."""


@piece
def tile_index_part(tiles: TileData, axis: int, node: int) -> tuple[int, int]:
    """For a node number at most one beyond the grid: its part of the table index, and its place in the tile."""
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
def fill_window(job: Relaxation, slot: int, with_risk: bool) -> bool:
    """Copy the values, move the tile's dirty flags into the window, and say if any node is blocked."""
    tiles, scratch, maps = job.tiles, job.scratch, job.scratch.axis_maps
    side, last = tiles.edge + 2, tiles.dim - 1
    node_stride = tiles.nodes
    for axis in range(tiles.dim):
        node_stride //= tiles.edge
        for i in range(side):
            part, place = tile_index_part(tiles, axis, tiles.origin[slot * tiles.dim + axis] + i - 1)
            maps[2 * axis * side + i], maps[(2 * axis + 1) * side + i] = part, place * node_stride
    extent = min(tiles.edge, tiles.shape[last] - tiles.origin[slot * tiles.dim + last])
    seen = 0
    for row in range(job.window.cells // side):
        row_index, row_node, inner, rest = 0, 0, True, row
        for axis in range(last - 1, -1, -1):
            i, rest = rest % side, rest // side
            row_index += maps[2 * axis * side + i]
            row_node += maps[(2 * axis + 1) * side + i]
            inner &= 1 <= i <= min(tiles.edge, tiles.shape[axis] - tiles.origin[slot * tiles.dim + axis])
        for i in range(side):
            index, cell = row_index + maps[2 * last * side + i], row * side + i
            source = (tiles.table[index] if index >= 0 else 0) * tiles.nodes
            source += row_node + maps[(2 * last + 1) * side + i]
            state, value = tiles.state[source], tiles.value[source]
            seen |= state
            scratch.source[cell], scratch.value[cell] = source, value
            scratch.blocked[cell] = state & BLOCKED
            scratch.watch[cell] = value if state & (FREE | DIRTY) == FREE else -INFINITY
            scratch.todo[cell] = 2
            if with_risk:
                scratch.risk[cell] = tiles.risk[source]
        if inner:
            for i in range(extent):
                source = slot * tiles.nodes + row_node + i
                scratch.todo[row * side + 1 + i] = tiles.state[source] & DIRTY != 0
                tiles.state[source] &= 255 - DIRTY
    return seen & BLOCKED != 0


@piece
def fill_points(job: Relaxation, slot: int) -> None:
    """Write the coordinates of the tile's nodes. Those beyond the grid repeat its last node."""
    tiles = job.tiles
    for node in range(tiles.nodes):
        rest = node
        for axis in range(tiles.dim - 1, -1, -1):
            index = tiles.origin[slot * tiles.dim + axis] + rest % tiles.edge
            job.scratch.points[node * tiles.dim + axis] = tiles.coordinates[axis * tiles.longest + index]
            rest //= tiles.edge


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
