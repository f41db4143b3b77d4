"""Walks over a dependency graph: of tiles, or of coarse nodes under the optimal feedback."""

from patchy_mpi.arrays import Ints
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted, stack_floats, stack_ints
from patchy_mpi.native.simd import lane, splat, store
from patchy_mpi.scheme.equation import kuhn_vertex, step_to
from patchy_mpi.tiles.layout import Graph, Links

MAX_PASSES = 30
LEAST_WEIGHT = 1e-4
"""A lighter edge is round-off of the single-precision policy, and would only close cycles."""


@piece
def sort_upstream_first(graph: Graph) -> int:
    """Reorder `order` so that a vertex follows those it depends on, and otherwise keeps its turn.

    A cycle is entered at its earliest vertex. `spare` needs count * (degree + 4) + 1 zeros.
    """
    count, degree = graph.count, graph.degree
    waiting, placed, result = graph.spare, shifted(graph.spare, count), shifted(graph.spare, 2 * count)
    start, dependents = shifted(graph.spare, 3 * count), shifted(graph.spare, 4 * count + 1)
    for edge in range(count * degree):
        if graph.upstream[edge] >= 0:
            waiting[edge // degree] += 1
            start[graph.upstream[edge]] += 1
    for vertex in range(count):
        start[vertex + 1] += start[vertex]
    for edge in range(count * degree):
        if graph.upstream[edge] >= 0:
            start[graph.upstream[edge]] -= 1
            dependents[start[graph.upstream[edge]]] = edge // degree
    # placed: 0 its turn has not come, 1 it has and the vertex waits, 2 it is in the result.
    head, tail, turn, earliest = 0, 0, 0, 0
    while head < count:
        if head < tail:
            for edge in range(start[result[head]], start[result[head] + 1]):
                vertex = dependents[edge]
                waiting[vertex] -= 1
                if waiting[vertex] == 0 and placed[vertex] == 1:
                    placed[vertex], result[tail], tail = 2, vertex, tail + 1
            head += 1
        elif turn < count:
            vertex, turn = graph.order[turn], turn + 1
            placed[vertex] = 1
            if waiting[vertex] == 0:
                placed[vertex], result[tail], tail = 2, vertex, tail + 1
        else:
            while placed[graph.order[earliest]] == 2:
                earliest += 1
            vertex = graph.order[earliest]
            placed[vertex], result[tail], tail = 2, vertex, tail + 1
    for i in range(count):
        graph.order[i] = result[i]
    return 0


@piece
def pull(graph: Graph) -> int:
    """In order, give the first `spare[i]` columns of each vertex the mean of those upstream of it.

    The edges that close cycles are left out, so one pass is enough.
    """
    totals, columns, is_done = stack_floats(), graph.spare, shifted(graph.spare, graph.count)
    for i in range(graph.count):
        vertex, weights = graph.order[i], 0.0
        for column in range(columns[vertex]):
            totals[column] = 0.0
        for edge in range(vertex * graph.degree, (vertex + 1) * graph.degree):
            other = graph.upstream[edge]
            if other >= 0 and is_done[other]:
                for column in range(columns[vertex]):
                    totals[column] += graph.weights[edge] * graph.data[other * graph.width + column]
                weights += graph.weights[edge]
        for column in range(columns[vertex] if weights else 0):
            graph.data[vertex * graph.width + column] = totals[column] * (1 / weights)
        is_done[vertex] = 1
    return 0


@piece
def push(graph: Graph) -> int:
    """Carry the mass in data[:, 0] along the edges, adding to data[:, 1] what passes through each vertex."""
    for passes in range(MAX_PASSES):
        moved = False
        for i in range(graph.count - 1, -1, -1):
            vertex = graph.order[i]
            mass = graph.data[2 * vertex]
            if mass > graph.threshold:
                moved, graph.data[2 * vertex] = True, 0.0
                graph.data[2 * vertex + 1] += mass
                for edge in range(vertex * graph.degree, (vertex + 1) * graph.degree):
                    if graph.upstream[edge] >= 0:
                        graph.data[2 * graph.upstream[edge]] += mass * graph.weights[edge]
        if not moved:
            return passes
    return MAX_PASSES


@piece
def _parts_around(job: Links, slot: int, index: Ints, tile: Ints, node: Ints) -> None:
    """What each axis adds to the numbers of the tile and of the node in it, one step back, here and on."""
    for axis in range(job.dim):
        size = job.shape[axis]
        here = min(job.origin[slot * job.dim + axis] + index[axis], size - 1)
        for step in range(3):
            there = here + step - 1
            if not 0 <= there < size:
                there = (there + size) % size if job.periodic[axis] else here
            tile[3 * axis + step] = (there >> job.edge_bits) * job.table_stride[axis]
            node[3 * axis + step] = (there & (1 << job.edge_bits) - 1) * job.node_stride[axis]


@piece
def link(job: Links) -> int:
    """Each step lands in one of Kuhn's simplices. A fork is a node whose neighbour's step differs much."""
    dim, index, tile, node, in_lanes = job.dim, stack_ints(), stack_ints(), stack_ints(), stack_floats()
    for axis in range(dim):
        index[axis] = 0
    slot = 0
    for place in range(job.count):
        slot += place >= (slot + 1) * job.nodes
        _parts_around(job, slot, index, tile, node)
        foot, alive = shifted(job.foot, place * dim), job.value[place] < job.dead
        for axis in range(dim):
            store(in_lanes, axis, splat(foot[axis]))
        for axis in range(dim):
            weights, neighbours = kuhn_vertex(in_lanes, dim, axis)
            vertex_tile = vertex = next_tile = following = 0
            for other in range(dim):
                step = 3 * other + 1 + step_to(int(lane(neighbours, 0)), dim, other)
                vertex_tile, vertex = vertex_tile + tile[step], vertex + node[step]
                step = 3 * other + 1 + (other == axis)
                next_tile, following = next_tile + tile[step], following + node[step]
            vertex += job.table[vertex_tile] * job.nodes
            following += job.table[next_tile] * job.nodes
            weight, turn = lane(weights, 0) * alive, 0.0
            for other in range(dim):
                theirs = job.foot[following * dim + other] * (job.value[following] < job.dead)
                turn += (foot[other] * alive - theirs) ** 2
            job.weights[place * dim + axis] = weight
            job.upstream[place * dim + axis] = (
                vertex if weight >= LEAST_WEIGHT and job.value[vertex] < job.dead else -1
            )
            if turn > job.sharp_turn**2:
                job.forks[place] = job.forks[following] = 1
        for axis in range(dim - 1, -1, -1):
            index[axis] = index[axis] + 1 if index[axis] + 1 < job.sides[axis] else 0
            if index[axis]:
                break
    return 0
