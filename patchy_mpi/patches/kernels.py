"""Sums along the paths of the coarse chain."""

from patchy_mpi.native.compiler import piece
from patchy_mpi.tiles.layout import Graph

MOST_PASSES = 8
"""One pass is exact without cycles. A path that circles for ever must not gather without end."""


@piece
def sum_along_paths(graph: Graph) -> int:
    """Solve S = source + sum of w_k S_k by Gauss-Seidel. A row of `data` has its sums, then their sources."""
    data, width = graph.data, graph.width
    for passes in range(MOST_PASSES):
        largest_change, largest = 0.0, 0.0
        for i in range(graph.count):
            vertex = graph.order[i]
            for column in range(width):
                total = data[(2 * vertex + 1) * width + column]
                for edge in range(vertex * graph.degree, (vertex + 1) * graph.degree):
                    if graph.upstream[edge] >= 0:
                        total += graph.weights[edge] * data[2 * graph.upstream[edge] * width + column]
                largest_change = max(largest_change, abs(total - data[2 * vertex * width + column]))
                data[2 * vertex * width + column], largest = total, max(largest, abs(total))
        if largest_change <= graph.threshold * largest:
            return passes
    return MOST_PASSES
