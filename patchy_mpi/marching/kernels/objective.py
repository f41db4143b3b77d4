"""What the march minimises over the controls, with f and l taken halfway through the step's time:

score = l (discounted duration) / decay + later potential at (x + f duration)
"""

from patchy_mpi.arrays import Floats
from patchy_mpi.marching.kernels.interpolation import multilinear, on_simplex
from patchy_mpi.marching.kernels.nodes import coordinate_of
from patchy_mpi.marching.layout import COST_WEIGHT, DECAY, DURATION, POTENTIAL, REACH, Lookahead, Stepping
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import call, shifted, stack_floats
from patchy_mpi.native.simd import (
    ALL_LANES,
    Lanes,
    bits,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.addressing import INFINITY
from patchy_mpi.scheme.layout import LANES

INSIDE = 1 - 1e-12
"""Of the reach. A way that ended on its rim would read the nodes beyond."""


@piece
def find_way(job: Stepping, motion: Floats, duration: Lanes, way: Floats) -> Lanes:
    """Fill in the `way` in cells, cut off at the reach. Returns its longest part before the cut."""
    lattice, reach, longest = job.lattice, job.terms[REACH] * INSIDE, splat(0.0)
    for axis in range(lattice.dim):
        cells = load(motion, coordinate_of(lattice, axis)) * (duration * lattice.inverse_spacing[axis])
        longest = larger(magnitude(cells), longest)
        store(way, axis, smaller(larger(cells, -reach), reach))
    return longest


@piece
def is_sound(job: Stepping, motion: Floats) -> Lanes:
    size = splat(0.0)
    for axis in range(job.lattice.dim):
        size += magnitude(load(motion, coordinate_of(job.lattice, axis)))
    return (size < INFINITY) & (load(motion, job.lattice.dim + 1) >= job.least_cost)


@piece
def _later_array(job: Stepping, channel: int, strides: Floats) -> Floats:
    """The later slice's POTENTIAL or RISK from the vector's nodes on. Fills in its `strides`."""
    dim, is_walled = job.lattice.dim, job.place[1]
    for axis in range(dim):
        strides[axis] = job.around_strides[axis] if is_walled else job.lattice.strides[axis]
    own = shifted(job.around, (channel * 3**dim + 3**dim // 2) * LANES)
    return own if is_walled else shifted(job.slices, job.place[0] + channel * job.lattice.size)


@piece
def later(job: Stepping, channel: int, way: Floats) -> Lanes:
    strides = stack_floats()
    return on_simplex(_later_array(job, channel, strides), strides, way, job.lattice.dim)


@piece
def _move(job: Stepping, first: int, count: int) -> bool:
    trials = job.trials
    controls = shifted(trials.controls, first * trials.width * LANES)
    return call(trials.model, (0, trials.points, trials.fields, count, controls, 0, _motion(job, first)))


@piece
def _motion(job: Stepping, row: int) -> Floats:
    return shifted(job.trials.motions, row * (job.lattice.dim + 2) * LANES)


@piece
def at_nodes(job: Stepping, first: int, count: int) -> int:
    if not _move(job, first, count):
        return 0
    way, sound, farthest = stack_floats(), ALL_LANES, load(job.farthest, 0)
    strides = stack_floats()
    potentials = _later_array(job, POTENTIAL, strides)
    duration, weight = splat(job.terms[DURATION]), job.terms[COST_WEIGHT] / job.terms[DECAY]
    for row in range(first, first + count):
        motion = _motion(job, row)
        cost, length = load(motion, job.lattice.dim + 1), find_way(job, motion, duration, way)
        sound &= bits(is_sound(job, motion))
        farthest = larger(where(cost < INFINITY, length, 0.0), farthest)
        store(job.trials.scores, row, cost * weight + on_simplex(potentials, strides, way, job.lattice.dim))
    store(job.farthest, 0, farthest)
    return sound


@piece
def between_nodes(lookahead: Lookahead, first: int, count: int) -> int:
    """Multilinear, so that no diagonal leads between two blocked nodes."""
    job = lookahead.stepping
    if not _move(job, first, count):
        return 0
    lattice, way, sound, duration = job.lattice, stack_floats(), ALL_LANES, load(lookahead.durations, 0)
    for row in range(first, first + count):
        motion = _motion(job, row)
        find_way(job, motion, duration, way)
        for axis in range(lattice.dim):
            store(way, axis, load(way, axis) + load(lookahead.offsets, axis))
        there = multilinear(job.slices, lattice.strides, load(lookahead.nodes, 0), way, lattice.dim)
        sound &= bits(is_sound(job, motion))
        store(job.trials.scores, row, load(motion, lattice.dim + 1) * duration + there)
    return sound
