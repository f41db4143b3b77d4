"""The kernel that finds the simplex of each step in a table."""

from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted, stack_floats
from patchy_mpi.native.simd import lane
from patchy_mpi.scheme.equation import kuhn_vertex
from patchy_mpi.scheme.layout import LANES
from patchy_mpi.scheme.table.layout import Simplices


@piece
def find_simplices(job: Simplices) -> int:
    dim, feet = job.dim, stack_floats()
    for first in range(0, job.count, LANES):
        for i in range(dim * LANES):
            feet[i] = shifted(job.feet, i // LANES * job.count)[min(first + i % LANES, job.count - 1)]
        for axis in range(dim):
            weight, vertex = kuhn_vertex(feet, dim, axis)
            for i in range(min(LANES, job.count - first)):
                term = (first + i) * (dim + 1) + axis
                job.terms[term], job.vertices[term] = lane(weight, i), int(lane(vertex, i))
    return 0
