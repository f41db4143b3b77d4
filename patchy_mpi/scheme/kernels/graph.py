"""Walks over a dependency graph: of tiles, or of coarse nodes under the optimal feedback."""

from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted, stack_floats
from patchy_mpi.scheme.layout import Graph

MAX_PASSES = 30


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
    """Solve data_i = sum_k weight_ik data_k at each vertex that has any upstream, to within `threshold`."""
    totals = stack_floats()
    for passes in range(MAX_PASSES):
        change = 0.0
        for i in range(graph.count):
            vertex, weights = graph.order[i], 0.0
            for edge in range(vertex * graph.degree, (vertex + 1) * graph.degree):
                if graph.upstream[edge] >= 0:
                    theirs, weight = (
                        shifted(graph.data, graph.upstream[edge] * graph.width),
                        graph.weights[edge],
                    )
                    for column in range(graph.width):
                        totals[column] = weight * theirs[column] + (totals[column] if weights else 0.0)
                    weights += weight
            mine, share = shifted(graph.data, vertex * graph.width), 1 / weights
            for column in range(graph.width if weights else 0):
                change = max(change, abs(totals[column] * share - mine[column]))
                mine[column] = totals[column] * share
        if change <= graph.threshold:
            return passes
    return MAX_PASSES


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
