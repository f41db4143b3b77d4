"""gain = 1 - (1/2) sum_k w_k D_k / (step cost), with D_k the limited second difference along step k."""

from patchy_mpi.arrays import Ints
from patchy_mpi.iteration.kernels.window import INFINITY
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted, stack_ints
from patchy_mpi.scheme.layout import FREE, TARGET, Correction

LARGEST_CHANGE = 0.5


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
    node, step = stack_ints(), stack_ints()
    for place in range(tiles.nodes, job.slots * tiles.nodes):
        foot, here = shifted(tiles.policy, place * (dim + 2)), job.values[place]
        if not (tiles.state[place] & FREE and foot[dim] > 0 and here < INFINITY):
            continue
        rest, defect = place % tiles.nodes, 0.0
        for axis in range(dim - 1, -1, -1):
            node[axis], rest = (
                tiles.origin[place // tiles.nodes * dim + axis] + rest % tiles.edge,
                rest // tiles.edge,
            )
        for axis in range(dim):
            size, slower = abs(foot[axis]), 0.0
            for other in range(dim):
                ahead = abs(foot[other]) >= size if other <= axis else abs(foot[other]) > size
                step[other] = (1 if foot[other] > 0 else -1) if ahead else 0
                slower = slower if ahead else max(slower, abs(foot[other]))
            if size > slower:
                near = _value_at(job, node, step, 1)
                centred = near - 2 * here + _value_at(job, node, step, -1)
                upwind = _value_at(job, node, step, 2) - 2 * near + here
                if 0 < centred * upwind < INFINITY:
                    defect += (size - slower) * (centred if abs(centred) < abs(upwind) else upwind)
        job.gains[place] = 1 - min(max(defect / 2 / foot[dim], -LARGEST_CHANGE), LARGEST_CHANGE)
    return 0
