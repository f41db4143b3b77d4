"""The defect of each node's step, sum_k w_k D_k / 2. D_k is the limited second difference along step k."""

from patchy_mpi.arrays import Ints
from patchy_mpi.iteration.layout import Correction
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import stack_floats, stack_ints
from patchy_mpi.native.simd import lane, load, splat, store
from patchy_mpi.scheme.addressing import INFINITY
from patchy_mpi.scheme.closed_form.cones import cone_defect, face_source
from patchy_mpi.scheme.defect import LARGEST_CHANGE, LARGEST_CONE_DEFECT, LEVERAGE_POWER, SAFE_LEVERAGE
from patchy_mpi.scheme.equation import kuhn_vertex, step_to
from patchy_mpi.scheme.layout import FREE, TARGET, TileData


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
def _cone_differences(
    tiles: TileData, place: int, node: Ints, step: Ints, neighbour: int
) -> tuple[float, float, float]:
    """The centred and the upwind second difference of a node's cone, and twice what the sweep left in."""
    cones, dim, nodes, image = tiles.cones, tiles.dim, stack_floats(), stack_floats()
    for axis in range(dim):
        store(nodes, axis, splat(node[axis]))
    square, along = face_source(tiles, cones.source[place], nodes, image), splat(0.0)
    for axis in range(dim):
        along += load(image, axis) * step[axis]
    step_square, scale = cones.step_squares[cones.source[place] * 3**dim + neighbour], cones.scale[place]
    near = lane(cone_defect(square, along, step_square), 0)
    behind = lane(cone_defect(square, 0.0 - along, step_square), 0)
    far = lane(cone_defect(square, 2.0 * along, 4.0 * step_square), 0)
    return scale * (near + behind), scale * (far - 2 * near), 2 * scale * max(near - LARGEST_CONE_DEFECT, 0.0)


@piece
def _defect(job: Correction, place: int) -> tuple[float, float]:
    """The defect, and the steepest difference across the step's simplex, or the one opposite."""
    tiles, dim, here = job.tiles, job.tiles.dim, job.values[place]
    node, step, foot = stack_ints(), stack_ints(), stack_floats()
    rest, defect, lowest, highest = place % tiles.nodes, 0.0, (here, here), (here, here)
    for axis in range(dim - 1, -1, -1):
        node[axis] = tiles.origin[place // tiles.nodes * dim + axis] + rest % tiles.edge
        rest //= tiles.edge
        store(foot, axis, splat(tiles.policy.foot[place * dim + axis]))
    for axis in range(dim):
        weight, neighbour = kuhn_vertex(foot, dim, axis)
        if lane(weight, 0) > 0:
            for other in range(dim):
                step[other] = step_to(int(lane(neighbour, 0)), dim, other)
            near, behind = _value_at(job, node, step, 1), _value_at(job, node, step, -1)
            centred = near - 2 * here + behind
            upwind = _value_at(job, node, step, 2) - 2 * near + here
            if tiles.cones.count and tiles.cones.scale[place]:
                cone = _cone_differences(tiles, place, node, step, int(lane(neighbour, 0)))
                centred, upwind, defect = (
                    centred - cone[0],
                    upwind - cone[1],
                    defect + lane(weight, 0) * cone[2],
                )
            if 0 < centred * upwind < INFINITY:
                defect += lane(weight, 0) * (centred if abs(centred) < abs(upwind) else upwind)
                lowest = min(lowest[0], near), min(lowest[1], behind)
                highest = max(highest[0], near), max(highest[1], behind)
    return defect / 2, max(highest[0] - lowest[0], highest[1] - lowest[1])


@piece
def _is_smooth_unknown(job: Correction, place: int) -> bool:
    return job.tiles.state[place] & FREE != 0 and job.values[place] < INFINITY


@piece
def amounts(job: Correction) -> int:
    """The defects themselves. Each step limits its own, so no node has to be left out."""
    for place in range(job.tiles.nodes, job.tiles.slots * job.tiles.nodes):
        if _is_smooth_unknown(job, place):
            job.cost_factor[place] = _defect(job, place)[0]
    return 0


@piece
def factors(job: Correction) -> int:
    """1 - defect / step cost, but negated where that may not be safe. Returns at how many nodes."""
    tiles, doubtful = job.tiles, 0
    for place in range(tiles.nodes, tiles.slots * tiles.nodes):
        step_cost = tiles.policy.step_cost[place]
        if _is_smooth_unknown(job, place) and step_cost > 0:
            defect, steepest = _defect(job, place)
            share, ratio = min(max(defect / step_cost, -LARGEST_CHANGE), LARGEST_CHANGE), steepest / step_cost
            is_doubtful = abs(share) * ratio**LEVERAGE_POWER > SAFE_LEVERAGE
            job.cost_factor[place] = share - 1 if is_doubtful else 1 - share
            doubtful += is_doubtful
    return doubtful
