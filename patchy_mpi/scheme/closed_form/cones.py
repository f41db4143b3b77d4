"""Taking the cone of a point source out of the interpolation. `iteration.point_sources` has the method.

With z the way from a node to the source, the cone is C = |z| in the metric there, plus a linear part. The
defect of the step y is C(x + y) - C(x) - grad C . y = |z - y| - |z| + z . y / |z|.
"""

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece, routine
from patchy_mpi.native.primitives import shifted, stack_floats
from patchy_mpi.native.simd import (
    Lanes,
    bits,
    first_bit,
    lanes_of,
    larger,
    load,
    root,
    smaller,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.defect import LARGEST_CONE_DEFECT
from patchy_mpi.scheme.layout import LANES, TileData, TileJob


@piece
def face_source(tiles: TileData, source: int, nodes: Floats, image: Floats) -> Lanes:
    """|z|^2 at the grid's `nodes` (dim, LANES). Writes M z into `image`."""
    dim, way, square = tiles.dim, stack_floats(), splat(0.0)
    for i in range(dim):
        z, size = (
            tiles.cones.apexes[source * dim + i] - load(nodes, i),
            float(tiles.shape[i] * tiles.periodic[i]),
        )
        store(way, i, z - where(z > 0.5 * size, size, 0.0) + where(z < -0.5 * size, size, 0.0))
    for i in range(dim):
        part = splat(0.0)
        for j in range(dim):
            part += load(way, j) * tiles.cones.metrics[(source * dim + i) * dim + j]
        store(image, i, part)
        square += part * load(way, i)
    return square


@piece
def cone_defect(square: Lanes, along: Lanes, step_square: float) -> Lanes:
    """From |z|^2, z . y and |y|^2."""
    return root(larger(square - 2.0 * along + step_square, 0.0)) - root(square) + along * (1.0 / root(square))


@routine
def take_cones_out(job: TileJob, slot: int, node: int, across: int, active: int) -> None:
    """Lower the values around the `active` lanes by the defects of their cones."""
    tiles, stencil, dim, count = job.tiles, job.stencil, job.tiles.dim, 3**job.tiles.dim
    nodes, image, sources, scales = stack_floats(), stack_floats(), stack_floats(), stack_floats()
    for axis in range(dim):
        first = tiles.origin[slot * dim + axis] + (
            node >> first_bit(job.window.node_strides[axis]) & tiles.edge - 1
        )
        for i in range(LANES):
            nodes[axis * LANES + i] = first + i * (axis == across)
    for i in range(LANES):
        place = slot * tiles.nodes + node + job.window.lane_nodes[across * LANES + i]
        sources[i], scales[i] = tiles.cones.source[place], tiles.cones.scale[place]
    while active:  # nodes side by side mostly have the same source
        source = int(sources[first_bit(active)])
        chosen = active & bits(load(sources, 0) == source)
        square, scale = (
            face_source(tiles, source, nodes, image),
            where(lanes_of(chosen), load(scales, 0), 0.0),
        )
        step_squares, active = shifted(tiles.cones.step_squares, source * count), active & ~chosen
        for neighbour in range(count):
            along = splat(0.0)
            for axis in range(dim):
                along += load(image, axis) * stencil.steps[neighbour * dim + axis]
            defect = smaller(cone_defect(square, along, step_squares[neighbour]), LARGEST_CONE_DEFECT)
            store(stencil.values, neighbour, load(stencil.values, neighbour) - scale * defect)
