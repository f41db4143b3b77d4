"""How a sweep and its rule use the tolls."""

from patchy_mpi.arrays import Singles
from patchy_mpi.native.compiler import piece, routine
from patchy_mpi.native.primitives import shifted
from patchy_mpi.native.simd import first_bit, lane, load, magnitude, store
from patchy_mpi.scheme.equation import kuhn_vertex
from patchy_mpi.scheme.layout import LANES, TileData, TileJob


@piece
def _tolls_at(tiles: TileData, place: int) -> Singles:
    return shifted(tiles.tolls.table, tiles.tolls.row[place] * tiles.tolls.width)


@piece
def is_rough(tiles: TileData, place: int) -> bool:
    return tiles.tolls.in_tile[place // tiles.nodes] != 0 and tiles.tolls.row[place] != 0


@piece
def time_share(tiles: TileData, place: int) -> float:
    return _tolls_at(tiles, place)[3**tiles.dim // 2] if is_rough(tiles, place) else 1.0


@piece
def cost_factor(tiles: TileData, place: int) -> float:
    """On a node's running cost. Order 2's is left out at a rough node, whose tolls correct the same error."""
    if tiles.is_corrected and not is_rough(tiles, place):
        return tiles.cost_factor[place]
    return time_share(tiles, place)


@routine
def charge_tolls(job: TileJob, index: int, across: int, active: int, with_risk: bool) -> None:
    """Add the tolls to the values around the `active` lanes of the vector that starts at `index`."""
    tiles, stencil, count = job.tiles, job.stencil, 3**job.tiles.dim
    while active:
        i, active = first_bit(active), active & active - 1
        place = index + i * job.window.node_strides[across]
        tolls, values, risks = _tolls_at(tiles, place), shifted(stencil.values, i), shifted(stencil.risks, i)
        for neighbour in range(count if tiles.tolls.row[place] else 0):
            if neighbour == count // 2:
                continue
            toll, row = tolls[neighbour], neighbour * LANES
            if not with_risk:
                values[row] += toll
            elif stencil.discount:
                values[row] = min(tolls[count + neighbour] * values[row] + toll, stencil.dead)
                risks[row] *= tolls[count + neighbour]
            else:  # in Kruzhkov's transform, which keeps a dead value dead
                values[row] += toll * (stencil.dead - values[row]) / (stencil.dead + max(toll, 0.0))


@routine
def add_tolls_to_step(job: TileJob, index: int, across: int, active: int) -> None:
    """Make the cost of the optimal steps, as a rule has recorded them, the whole cost."""
    tiles, stencil = job.tiles, job.stencil
    for axis in range(tiles.dim):
        weights, vertices = kuhn_vertex(stencil.foot, tiles.dim, axis)
        for i in range(LANES):
            if active >> i & 1:
                tolls = _tolls_at(tiles, index + i * job.window.node_strides[across])
                stencil.step_cost[i] += lane(weights, i) * tolls[int(lane(vertices, i))]
    store(stencil.step_cost, 0, magnitude(load(stencil.step_cost, 0)))
