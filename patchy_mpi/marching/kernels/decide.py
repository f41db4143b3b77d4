"""The best control at many points between the nodes."""

from patchy_mpi.marching.layout import Decisions
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import invoke
from patchy_mpi.native.simd import ALL_LANES
from patchy_mpi.scheme.layout import BAD_NUMBER, DONE, LANES
from patchy_mpi.scheme.search.layout import FAULT
from patchy_mpi.scheme.search.ray_scores import into_lanes


@piece
def decide(job: Decisions, count: int, unused: int) -> int:
    lookahead, search = job.lookahead, job.search
    lattice, trials = lookahead.stepping.lattice, lookahead.stepping.trials
    for first in range(0, count, LANES):
        into_lanes(job.points, lattice.dim + 1, first, count, trials.points)
        into_lanes(job.fields, lattice.field_count, first, count, trials.fields)
        into_lanes(job.nodes, 1, first, count, lookahead.nodes)
        into_lanes(job.offsets, lattice.dim, first, count, lookahead.offsets)
        into_lanes(job.durations, 1, first, count, lookahead.durations)
        for i in range(LANES):
            lookahead.nodes[i] -= i
        if invoke(job.minimise, ALL_LANES, 0) == FAULT:
            return BAD_NUMBER
        for i in range(min(LANES, count - first)):
            job.scores[first + i] = search.lowest[i]
            for column in range(job.width):
                job.controls[(first + i) * job.width + column] = search.best_control[column * LANES + i]
    return DONE
