"""Finding the rough nodes. That takes only a node's neighbours, so all patches find the same."""

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece, routine
from patchy_mpi.native.primitives import call, shifted
from patchy_mpi.native.simd import (
    ALL_LANES,
    Lanes,
    bits,
    first_bit,
    lanes_of,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.addressing import INFINITY, coordinate, extent, index_part
from patchy_mpi.scheme.equation import cell_velocity
from patchy_mpi.scheme.layout import LANES
from patchy_mpi.scheme.tolls.layout import ROUGH_CHANGE, TollJob

NAN = float("nan")


@piece
def _copy_nodes(job: TollJob, index: int, node: int, count: int, cell: int) -> None:
    """From the tile at `index` of the table to the block."""
    tiles = job.tiles
    slot = tiles.table[index] if index >= 0 else 0
    source = shifted(tiles.fields, (slot * tiles.nodes + node) * tiles.field_count)
    for field in range(tiles.field_count):
        for i in range(count):
            value = source[i * tiles.field_count + field]
            job.block[field * job.block_size + cell + i] = value if slot and abs(value) < INFINITY else NAN


@piece
def fill_block(job: TollJob, slot: int) -> None:
    tiles, side, last = job.tiles, job.tiles.edge + 2, job.tiles.dim - 1
    origin, length = shifted(tiles.origin, slot * tiles.dim), extent(tiles, slot, last)
    for row in range(job.window.rows):
        index, node, rest = 0, 0, row
        for axis in range(last - 1, -1, -1):
            part, place = index_part(tiles, axis, origin[axis] + rest % side - 1)
            index, node, rest = index + part, node + place * job.window.node_strides[axis], rest // side
        for section in range(3):
            column = section if section < 2 else length + 1
            part, place = index_part(tiles, last, origin[last] + column - 1)
            _copy_nodes(job, index + part, node + place, length if section == 1 else 1, row * side + column)


@piece
def in_block(job: TollJob, node: int) -> Floats:
    """The first field of the block, from the tile's `node` on."""
    cell, edge = 0, job.tiles.edge
    for axis in range(job.tiles.dim):
        cell = cell * (edge + 2) + (node >> first_bit(job.window.node_strides[axis]) & edge - 1) + 1
    return shifted(job.block, cell)


@piece
def evaluate(job: TollJob, controls: Floats, count: int, motions: Floats) -> bool:
    """False if the user's functions raised."""
    return call(job.model, (0, job.points, job.fields, count, controls, 0, motions))


@piece
def _filled(array: Floats, active: int) -> Lanes:
    """Idle lanes repeat an active one, since the user's functions may fail at their own nodes."""
    return where(lanes_of(active), load(array, 0), array[first_bit(active)])


@piece
def _changed(job: TollJob) -> int:
    """The lanes in which the motions differ much from the nodes' own, or are no numbers."""
    stencil, dim, close = job.stencil, job.tiles.dim, ALL_LANES
    for probe in range(job.probe_count):
        start = probe * (dim + 1) * LANES
        own, other = shifted(job.own_motions, start), shifted(job.motions, start)
        speed, other_speed, change = splat(0.0), splat(0.0), splat(0.0)
        for axis in range(dim):
            velocity, other_velocity = cell_velocity(stencil, own, axis), cell_velocity(stencil, other, axis)
            speed, other_speed = speed + magnitude(velocity), other_speed + magnitude(other_velocity)
            change += magnitude(other_velocity - velocity)
        cost, other_cost = load(own, dim) - stencil.cost_offset, load(other, dim) - stencil.cost_offset
        allowed = ROUGH_CHANGE * smaller(magnitude(cost), magnitude(other_cost))
        close &= bits(change <= ROUGH_CHANGE * smaller(speed, other_speed) + stencil.least_speed)
        close &= bits((magnitude(other_cost - cost) <= allowed) | (other_cost == cost))
    return ALL_LANES & ~close


@routine
def _try_extremes(job: TollJob, slot: int, node: int, active: int) -> int:
    """The rough ones of the `active` lanes, or -1 if the user's functions raised.

    Each field in turn takes the lowest and the highest value that it has around the node.
    """
    tiles, block, rough, has_own = job.tiles, in_block(job, node), 0, False
    for axis in range(tiles.dim):
        coordinates = coordinate(job, slot, node, axis)
        store(
            job.points, axis, _filled(coordinates, active) if axis == tiles.dim - 1 else splat(coordinates[0])
        )
    for field in range(tiles.field_count):
        store(job.fields, field, _filled(shifted(block, field * job.block_size), active))
    for field in range(tiles.field_count):
        own = low = high = load(job.fields, field)
        for neighbour in range(3**tiles.dim):
            theirs = load(shifted(block, field * job.block_size + job.block_steps[neighbour]), 0)
            low, high = smaller(theirs, low), larger(theirs, high)
        for extreme in (low, high):
            differs = active & ~rough & ~bits(extreme == own)
            if differs:
                if not (has_own or evaluate(job, job.probes, job.probe_count, job.own_motions)):
                    return -1
                store(job.fields, field, where(lanes_of(differs), extreme, own))
                if not evaluate(job, job.probes, job.probe_count, job.motions):
                    return -1
                store(job.fields, field, own)
                rough, has_own = rough | differs & _changed(job), True
    return rough


@piece
def rough_lanes(job: TollJob, slot: int, node: int, active: int) -> int:
    """Of the `active` nodes that follow `node` along the last axis, those that are rough."""
    rough = _try_extremes(job, slot, node, active)
    if rough < 0:  # one node's failure must not decide for the others
        rough = 0
        for i in range(LANES):
            if active >> i & 1 and _try_extremes(job, slot, node, 1 << i):
                rough |= 1 << i
    return rough
