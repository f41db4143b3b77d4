"""Copying a tile and its ring of neighbours into a thread's window, and a vector's neighbours out of it."""

from patchy_mpi.arrays import Bytes
from patchy_mpi.iteration.layout import Relaxation
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import prefetch, shifted
from patchy_mpi.native.simd import (
    ALL_LANES,
    EACH_BYTE,
    flagged,
    lanes_of,
    load,
    load_bytes,
    store,
    store_bytes,
    take,
    where,
)
from patchy_mpi.scheme.addressing import along, extent, index_part
from patchy_mpi.scheme.layout import BLOCKED, DIRTY, FREE, LANES


@piece
def fetch_ahead(job: Relaxation, line: int, with_risk: bool) -> None:
    """A sweep's share, at one line, of loading the next tile's window. Memory is slower than the updates."""
    tiles = job.tiles
    for i in range(line * job.window.fetches, (line + 1) * job.window.fetches):
        place = (
            job.neighbours[job.window.cache_lines[2 * i]] * tiles.nodes + job.window.cache_lines[2 * i + 1]
        )
        prefetch(shifted(tiles.state, place))
        prefetch(shifted(tiles.value, place))
        if with_risk:
            prefetch(shifted(tiles.risk, place))


@piece
def _states_along(job: Relaxation, array: Bytes, across: int) -> int:
    if across == job.tiles.dim - 1 and job.tiles.edge >= LANES:
        return load_bytes(array)
    return take(array, shifted(job.window.lane_nodes, across * LANES))


@piece
def _unknown_bits(job: Relaxation, slot: int, source: int) -> int:
    """The state bits that tell whom to wake. On a short periodic axis, the ring shows the tile itself."""
    return FREE if source // job.tiles.nodes == slot else FREE | DIRTY


@piece
def _copy_row(job: Relaxation, slot: int, row: int, across: int, length: int, with_risk: bool) -> None:
    tiles, scratch, cell = job.tiles, job.scratch, row * (job.tiles.edge + 2)
    sources = shifted(scratch.sources, 3 * row)
    free, dirty, blocked, mask = 0, 0, 0, _unknown_bits(job, slot, sources[1])
    for i in range(0, tiles.edge, LANES):
        source = sources[1] + i * job.window.node_strides[across]
        states = _states_along(job, shifted(tiles.state, source), across)
        free |= flagged(states, mask, FREE) << i
        dirty |= flagged(states, DIRTY, DIRTY) << i
        blocked |= flagged(states, BLOCKED, BLOCKED) << i
        store(shifted(scratch.value, cell + 1 + i), 0, along(job, shifted(tiles.value, source), across))
        if with_risk:
            store(shifted(scratch.risk, cell + 1 + i), 0, along(job, shifted(tiles.risk, source), across))
    free, blocked = (free & (1 << length) - 1) << 1, (blocked & (1 << length) - 1) << 1
    for end in range(2):
        source, i = sources[2 * end], end * (length + 1)
        free |= (tiles.state[source] & _unknown_bits(job, slot, source) == FREE) << i
        blocked |= (tiles.state[source] & BLOCKED != 0) << i
        scratch.value[cell + i] = tiles.value[source]
        if with_risk:
            scratch.risk[cell + i] = tiles.risk[source]
    scratch.free[row], scratch.blocked[row] = free, blocked
    scratch.dirty[row] = dirty << 1 & scratch.inner[row]


@piece
def fill_window(job: Relaxation, slot: int, across: int, with_risk: bool) -> bool:
    """Copy the values, move the tile's dirty flags into the window, and say if any node is blocked."""
    tiles, scratch, maps = job.tiles, job.scratch, job.scratch.axis_maps
    side, last, length = tiles.edge + 2, tiles.dim - 1, extent(tiles, slot, across)
    for position in range(tiles.dim):
        axis = across if position == last else last if position == across else position
        for i in range(side):
            part, place = index_part(tiles, axis, tiles.origin[slot * tiles.dim + axis] + i - 1)
            maps[2 * position * side + i] = part
            maps[(2 * position + 1) * side + i] = place * job.window.node_strides[axis]
    ends, walls = shifted(maps, 2 * last * side), 0
    for row in range(job.window.rows):
        index, node, inner, rest = 0, 0, True, row
        for position in range(last - 1, -1, -1):
            i, rest = (rest % side, rest // side) if position else (rest, 0)
            index += maps[2 * position * side + i]
            node += maps[(2 * position + 1) * side + i]
            inner &= 1 <= i <= extent(tiles, slot, last if position == across else position)
        for part in range(3):
            i = part if part < 2 else length + 1
            tile = tiles.table[index + ends[i]] if index + ends[i] >= 0 else 0
            scratch.sources[3 * row + part] = tile * tiles.nodes + node + ends[side + i]
        scratch.inner[row] = (2 << length) - 2 if inner else 0
        _copy_row(job, slot, row, across, length, with_risk)
        walls |= scratch.blocked[row]
    for start in range(slot * tiles.nodes, (slot + 1) * tiles.nodes, LANES):
        states = shifted(tiles.state, start)
        store_bytes(states, load_bytes(states) & ~(DIRTY * EACH_BYTE))
    return walls != 0


@piece
def look_around(job: Relaxation, row: int, column: int, across: int, with_risk: bool) -> None:
    """Fill the stencil for the vector at a cell of the window."""
    window, scratch, count = job.window, job.scratch, 3**job.tiles.dim
    for near in range(count // 3):
        cell = (row + window.row_steps[near]) * (job.tiles.edge + 2) + column - 1
        for i in range(3):
            neighbour = window.swapped[across * count + 3 * near + i]
            store(job.stencil.values, neighbour, load(shifted(scratch.value, cell + i), 0))
            if with_risk:
                store(job.stencil.risks, neighbour, load(shifted(scratch.risk, cell + i), 0))


@piece
def hide_behind_walls(job: Relaxation, row: int, column: int, across: int, with_risk: bool) -> None:
    """Make dead the neighbours that only a squeeze between blocked nodes would reach.

    A diagonal neighbour is in view if a chain of steps along the axes leads to it.
    """
    window, scratch, stencil, dim, count = (
        job.window,
        job.scratch,
        job.stencil,
        job.tiles.dim,
        3**job.tiles.dim,
    )
    scratch.shut[count // 2] = 0
    for turn in range(1, count):
        neighbour, hidden = stencil.nearest_first[turn], ALL_LANES
        for axis in range(dim):
            step = stencil.steps[neighbour * dim + axis]
            hidden &= scratch.shut[neighbour - step * stencil.strides[axis]] if step else ALL_LANES
        cell = window.swapped[across * count + neighbour]
        blocked = scratch.blocked[row + window.row_steps[cell // 3]] >> column - 1 + cell % 3
        scratch.shut[neighbour] = hidden | blocked
        if hidden:
            values, risks = stencil.values, stencil.risks
            store(values, neighbour, where(lanes_of(hidden), stencil.dead, load(values, neighbour)))
            if with_risk:
                store(risks, neighbour, where(lanes_of(hidden), 1.0, load(risks, neighbour)))
