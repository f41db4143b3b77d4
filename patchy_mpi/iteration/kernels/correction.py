"""The cost factor 1 - sum_k w_k D_k / (2 step cost). D_k is the limited second difference along step k."""

from patchy_mpi.arrays import Ints
from patchy_mpi.iteration.layout import Correction
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import stack_floats, stack_ints
from patchy_mpi.native.simd import lane, splat, store
from patchy_mpi.scheme.addressing import INFINITY
from patchy_mpi.scheme.equation import kuhn_vertex, step_to
from patchy_mpi.scheme.layout import FREE, TARGET

LARGEST_CHANGE = 0.5
"""A defect beyond this share of a step's cost is no small correction; and the cost must stay positive."""


@piece
def _value_at(job: Correction, node: Ints, step: Ints, times: int) -> float:
    """The value `times` steps from `node`, or inf where the value function may not be smooth."""
    tiles, index, place = job.tiles, 0, 0
    for axis in range(tiles.dim):
        i, size = node[axis] + times * step[axis], tiles.shape[axis]
        if i < 0 or i >= size:
            if not tiles.periodic[axis]:
                return INFINITY
            i += size if i < 0 else -size
        index += i // tiles.edge * tiles.table_stride[axis]
        place = place * tiles.edge + i % tiles.edge
    place += tiles.table[index] * tiles.nodes
    return (
        job.values[place] if tiles.state[place] & (job.trusted_bit | TARGET) == job.trusted_bit else INFINITY
    )


@piece
def measure(job: Correction) -> int:
    tiles, dim = job.tiles, job.tiles.dim
    node, step, foot = stack_ints(), stack_ints(), stack_floats()
    for place in range(tiles.nodes, tiles.slots * tiles.nodes):
        step_cost, here = tiles.policy.step_cost[place], job.values[place]
        if not (tiles.state[place] & FREE and step_cost > 0 and here < INFINITY):
            continue
        rest, defect = place % tiles.nodes, 0.0
        for axis in range(dim - 1, -1, -1):
            node[axis] = tiles.origin[place // tiles.nodes * dim + axis] + rest % tiles.edge
            rest //= tiles.edge
            store(foot, axis, splat(tiles.policy.foot[place * dim + axis]))
        for axis in range(dim):
            weight, neighbour = kuhn_vertex(foot, dim, axis)
            if lane(weight, 0) > 0:
                for other in range(dim):
                    step[other] = step_to(int(lane(neighbour, 0)), dim, other)
                near = _value_at(job, node, step, 1)
                centred = near - 2 * here + _value_at(job, node, step, -1)
                upwind = _value_at(job, node, step, 2) - 2 * near + here
                if 0 < centred * upwind < INFINITY:
                    defect += lane(weight, 0) * (centred if abs(centred) < abs(upwind) else upwind)
        job.cost_factor[place] = 1 - min(max(defect / 2 / step_cost, -LARGEST_CHANGE), LARGEST_CHANGE)
    return 0
