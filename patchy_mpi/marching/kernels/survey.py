"""How fast the state can move, and where the problem's functions change too sharply for a long step."""

from patchy_mpi.marching.kernels.nodes import coordinate_of, enter_row, enter_vector, having, within_row
from patchy_mpi.marching.layout import UPDATE, Survey
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import call, shifted, stack_floats
from patchy_mpi.native.simd import (
    Lanes,
    bits,
    first_bit,
    lanes_of,
    larger,
    load,
    magnitude,
    splat,
    store,
    store_bytes,
    where,
)
from patchy_mpi.scheme.addressing import INFINITY
from patchy_mpi.scheme.layout import LANES

NOT_A_NUMBER = float("nan")


@piece
def _note_traits(job: Survey, node: int, active: int, count: int) -> None:
    """The weights are unequal, since the velocities of a symmetric set would cancel."""
    lattice, trials, dim, sums = job.lattice, job.trials, job.lattice.dim, stack_floats()
    for trait in range(dim + 4):
        store(sums, trait, splat(0.0))
    works = active and call(
        trials.model, (0, trials.points, trials.fields, count, trials.controls, 0, trials.motions)
    )
    weight = 0.5
    for row in range(count if works else 0):
        motion = shifted(trials.motions, row * (dim + 2) * LANES)
        allowed = load(motion, dim + 1) < INFINITY
        for axis in range(dim):
            velocity = where(
                allowed, load(motion, coordinate_of(lattice, axis)) * lattice.inverse_spacing[axis], 0.0
            )
            store(sums, axis, load(sums, axis) + weight * velocity)
            store(sums, dim + 2, larger(magnitude(velocity), load(sums, dim + 2)))
        cost = where(allowed, load(motion, dim + 1), 0.0) * (1.0 / count)
        store(sums, dim, load(sums, dim) + cost)
        store(sums, dim + 1, load(sums, dim + 1) + where(allowed, 0.0, 1.0))
        store(sums, dim + 3, load(sums, dim + 3) + magnitude(cost))
        weight *= 0.7
    speed = load(sums, dim + 2)
    store(job.speeds, 0, larger(where(speed < INFINITY, speed, 0.0), load(job.speeds, 0)))
    for trait in range(dim + 4):
        # What runs over the end of a row is written again with the next, or is halo.
        known = where(lanes_of(active), load(sums, trait), NOT_A_NUMBER)
        store(shifted(job.traits, trait * lattice.size + node), 0, known)


@piece
def _trait(job: Survey, trait: int, node: int) -> Lanes:
    return load(shifted(job.traits, trait * job.lattice.size + node), 0)


@piece
def _mark_rough(job: Survey) -> None:
    """By second differences, since the midpoint rule is exact for a linear change."""
    lattice, dim = job.lattice, job.lattice.dim
    margin = int(lattice.strides[0])
    for node in range(margin, lattice.size - margin, LANES):
        rough = 0
        for trait in range(dim + 2):
            size = _trait(job, dim + 2 + (trait == dim), node) * (job.rough_share * (trait <= dim))
            for axis in range(dim):
                stride = int(lattice.strides[axis])
                bend = (
                    _trait(job, trait, node - stride)
                    + _trait(job, trait, node + stride)
                    - 2.0 * _trait(job, trait, node)
                )
                rough |= bits(magnitude(bend) > size)
        store_bytes(shifted(job.rough, node), 0)
        while rough:
            job.rough[node + first_bit(rough)] = 1
            rough &= rough - 1


@piece
def survey(job: Survey, count: int, marks_rough: int) -> int:
    """Try the first `count` controls at the nodes to update. A failure is left for the step to report."""
    lattice = job.lattice
    length = lattice.shape[lattice.dim - 1]
    for row in range(lattice.size // length):
        enter_row(lattice, job.trials, job.terms, row)
        for column in range(0, length, LANES):
            node = row * length + column
            active = having(job.tasks, node, UPDATE) & within_row(lattice, column)
            if active:
                enter_vector(lattice, job.trials, job.terms, node, column, active)
            _note_traits(job, node, active, count)
    if marks_rough:
        _mark_rough(job)
    return 0
