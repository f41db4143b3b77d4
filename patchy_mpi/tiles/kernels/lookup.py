"""Finding the nodes around many points at once."""

from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted, stack_ints
from patchy_mpi.scheme.addressing import index_part
from patchy_mpi.scheme.layout import DIRTY
from patchy_mpi.tiles.layout import Marking, Stencils


@piece
def fill_stencils(job: Stencils) -> int:
    corners, tile = 1 << job.dim, stack_ints()
    for point in range(job.count):
        places, weights = shifted(job.places, point * corners), shifted(job.weights, point * corners)
        tile[0], places[0], weights[0] = 0, 0, 1.0
        for axis in range(job.dim):
            position = job.index[point * job.dim + axis] * job.cells[axis] / job.their_cells[axis]
            below, size = int(position), job.shape[axis]
            for upper in (1, 0):
                node = below + upper
                node = node if node < size else node - size if job.cells[axis] == size else size - 1
                share = position - below if upper else 1 - (position - below)
                for corner in range(1 << axis):
                    new = corner + (upper << axis)
                    tile[new] = tile[corner] + (node >> job.edge_bits) * job.table_stride[axis]
                    places[new] = places[corner] + (node & (1 << job.edge_bits) - 1) * job.node_stride[axis]
                    weights[new] = weights[corner] * share
        for corner in range(corners):
            places[corner] += job.table[tile[corner]] * job.nodes
    return 0


@piece
def mark_around(job: Marking) -> int:
    tiles, index, node = job.tiles, stack_ints(), stack_ints()
    for i in range(job.count):
        slot, rest, stride = job.places[i] // tiles.nodes, job.places[i] % tiles.nodes, 1
        for axis in range(tiles.dim - 1, -1, -1):
            middle = tiles.origin[slot * tiles.dim + axis] + rest // stride % tiles.edge
            for step in range(3):
                index[3 * axis + step], place = index_part(tiles, axis, middle + step - 1)
                node[3 * axis + step] = place * stride
            stride *= tiles.edge
        for neighbour in range(3**tiles.dim):
            number, place, digits = 0, 0, neighbour
            for axis in range(tiles.dim):
                number, place = number + index[3 * axis + digits % 3], place + node[3 * axis + digits % 3]
                digits //= 3
            slot = tiles.table[number] if number >= 0 else 0
            place += slot * tiles.nodes
            if neighbour != 3**tiles.dim // 2 and tiles.state[place] & job.bits == job.bits:
                tiles.state[place] |= DIRTY
                job.pending[job.position[slot]] = 1
    return 0
