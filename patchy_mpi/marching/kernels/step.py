"""One step back in time: the search for each node's control, and then what that control really costs."""

from patchy_mpi.marching.kernels.interpolation import on_simplex, quadratic
from patchy_mpi.marching.kernels.nodes import coordinate_of, enter_row, enter_vector, having, put, within_row
from patchy_mpi.marching.kernels.objective import find_way, is_sound, later
from patchy_mpi.marching.layout import (
    BESIDE_WALL,
    CHANNELS,
    COST_WEIGHT,
    DECAY,
    DURATION,
    FIELD_LAG,
    KILL,
    POTENTIAL,
    REACH,
    RISK,
    SAFE_VALUE,
    UPDATE,
    Step,
)
from patchy_mpi.native.compiler import piece, routine
from patchy_mpi.native.primitives import call, invoke, shifted, stack_floats, stack_vectors
from patchy_mpi.native.simd import (
    ALL_LANES,
    Lanes,
    bits,
    count_bits,
    first_bit,
    lanes_of,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.addressing import INFINITY
from patchy_mpi.scheme.encoding import SMOOTH_RISK
from patchy_mpi.scheme.layout import BAD_NUMBER, DONE, LANES, UPDATES
from patchy_mpi.scheme.search.layout import FAULT

NOT_A_NUMBER = float("nan")
ROUND_OFF = 1e-12
"""Of a mean of risks that are all 1."""


@routine
def _look_around(job: Step, node: int) -> None:
    """Copy the neighbours. A diagonal one is in view only if a chain of steps along the axes leads to it."""
    stepping, lattice, dim = job.stepping, job.stepping.lattice, job.stepping.lattice.dim
    for turn in range(3**dim):
        neighbour, offset, hidden = job.nearest_first[turn], 0, ALL_LANES
        for axis in range(dim):
            step = job.steps[neighbour * dim + axis]
            offset += step * int(lattice.strides[axis])
            hidden &= (
                job.shut[neighbour - step * int(stepping.around_strides[axis]) // LANES]
                if step
                else ALL_LANES
            )
        job.shut[neighbour] = hidden | having(job.walls, node + offset, 1) if turn else 0
        shut, there = lanes_of(job.shut[neighbour]), shifted(stepping.slices, stepping.place[0] + offset)
        store(stepping.around, neighbour, where(shut, job.dead, load(there, 0)))
        store(stepping.around, 3**dim + neighbour, where(shut, 1.0, load(shifted(there, lattice.size), 0)))


@piece
def _set_tolerance(job: Step) -> None:
    """A share of the potential's change over the step. The slope of a jump or of a wall does not count."""
    stepping, lattice = job.stepping, job.stepping.lattice
    own, slope = shifted(stepping.slices, stepping.place[0]), splat(0.0)
    for axis in range(lattice.dim):
        ahead, behind = (
            load(shifted(own, int(lattice.strides[axis])), 0),
            load(shifted(own, -int(lattice.strides[axis])), 0),
        )
        slope += smaller(magnitude(ahead - load(own, 0)), magnitude(behind - load(own, 0)))
    risk = load(shifted(own, lattice.size), 0)
    slope = smaller(slope, job.cell_cost + job.dead * smaller(risk, 1.0 - risk))
    stencil = job.search.trials.stencil
    store(stencil.negligible, 0, larger(job.search_share * stepping.terms[REACH] * slope, stencil.tolerance))


@piece
def _by_midpoint_rule(job: Step, node: int, usable: int) -> Lanes:
    """The value under the best control, with the path's bend in it. NaN where that cannot be had.

    The search went by the straight path, which puts the control off by O(h), and so this value by O(h^2).
    """
    stepping, lattice, terms, trials = (
        job.stepping,
        job.stepping.lattice,
        job.stepping.terms,
        job.stepping.trials,
    )
    way, middle, fields, motion = stack_floats(), stack_floats(), stack_vectors(), stack_floats()
    find_way(stepping, job.search.best_motion, splat(0.5 * terms[DURATION]), way)
    for field in range(lattice.field_count):
        place = field * lattice.size + node
        there = on_simplex(shifted(lattice.fields, place), lattice.strides, way, lattice.dim)
        there += terms[FIELD_LAG] * on_simplex(
            shifted(lattice.trends, place), lattice.strides, way, lattice.dim
        )
        usable &= bits(magnitude(there) < INFINITY)
        store(fields, field, there)
    for field in range(lattice.field_count):
        store(fields, field, where(lanes_of(usable), load(fields, field), load(trials.fields, field)))
    store(middle, lattice.clock, load(trials.points, lattice.clock))
    for axis in range(lattice.dim):
        row, lo, hi = coordinate_of(lattice, axis), lattice.lo[axis], lattice.hi[axis]
        point = (
            load(trials.points, row)
            + where(lanes_of(usable), load(way, axis), 0.0) / lattice.inverse_spacing[axis]
        )
        if lattice.periodic[axis]:
            point += where(point < lo, hi - lo, where(point > hi, lo - hi, 0.0))
        store(middle, row, smaller(larger(point, lo), hi))
    if not call(trials.model, (0, middle, fields, 1, job.search.best_control, 0, motion)):
        return splat(NOT_A_NUMBER)
    usable &= bits(is_sound(stepping, motion))
    find_way(stepping, motion, splat(terms[DURATION]), way)
    values = shifted(stepping.slices, stepping.place[0] + SAFE_VALUE * lattice.size)
    if job.order == 2:
        there = quadratic(values, lattice.strides, way, lattice.dim)
    else:
        there = on_simplex(values, lattice.strides, way, lattice.dim)
    value = terms[COST_WEIGHT] * load(motion, lattice.dim + 1) + terms[DECAY] * there
    return where(lanes_of(usable), value, NOT_A_NUMBER)


@piece
def _write(job: Step, place: int, chosen: int, value: Lanes, risk: Lanes) -> None:
    slices, size = job.stepping.slices, job.stepping.lattice.size
    put(slices, place + POTENTIAL * size, chosen, (1.0 - risk) * value + risk * job.dead)
    put(slices, place + RISK * size, chosen, risk)
    put(slices, place + SAFE_VALUE * size, chosen, where(risk < SMOOTH_RISK, value, NOT_A_NUMBER))


@piece
def _keep_choice(job: Step, node: int, active: int) -> None:
    lattice = job.stepping.lattice
    for axis in range(lattice.dim):
        velocity = load(job.search.best_motion, coordinate_of(lattice, axis)) * lattice.inverse_spacing[axis]
        put(job.choices, axis * lattice.size + node, active, velocity)
    for component in range(job.choice_width):
        put(
            job.choices,
            (lattice.dim + component) * lattice.size + node,
            active,
            load(job.search.best_control, component),
        )


@routine
def _update(job: Step, node: int, active: int, to: int) -> int:
    stepping, search, terms, way = job.stepping, job.search, job.stepping.terms, stack_floats()
    walled = having(job.tasks, node, BESIDE_WALL) & active
    stepping.place[1] = walled != 0
    if walled:
        _look_around(job, node)
    _set_tolerance(job)
    if invoke(job.minimise, active, 0) == FAULT:
        return BAD_NUMBER
    search.trials.stencil.tally[UPDATES] += count_bits(active)
    length = find_way(stepping, search.best_motion, splat(terms[DURATION]), way)
    risk, cost = later(stepping, RISK, way), load(search.best_motion, stepping.lattice.dim + 1)
    is_hopeful = 1.0 - risk > job.least_hope * smaller(length, 1.0) + ROUND_OFF
    alive = (load(search.lowest, 0) < search.ceiling) & is_hopeful
    there = (later(stepping, POTENTIAL, way) - risk * job.dead) / (1.0 - risk)
    value = terms[COST_WEIGHT] * cost + terms[DECAY] * there
    safe = bits(alive & (risk < SMOOTH_RISK)) & active & (ALL_LANES - walled)
    if safe:
        better = _by_midpoint_rule(job, node, safe)
        value = where(magnitude(better) < INFINITY, better, value)
    _write(job, to + node, active, where(alive, value, 0.0), where(alive, risk, 1.0))
    if job.choice_width:
        _keep_choice(job, node, active)
    return DONE


@piece
def step_back(job: Step, source: int, destination: int) -> int:
    """Do each node's task, from the slice numbered `source` into another. Returns a status."""
    stepping, lattice = job.stepping, job.stepping.lattice
    length, to = lattice.shape[lattice.dim - 1], destination * CHANNELS * lattice.size
    for row in range(job.first_row, lattice.size // length, job.row_step):
        column, is_entered = 0, False
        while column < length:
            node = row * length + column
            active = having(job.tasks, node, UPDATE) & within_row(lattice, column)
            # A vector starts at a node to update, so that a narrow band fills as few as can be.
            width = first_bit(active) if active and not active & 1 else LANES
            killed = having(job.tasks, node, KILL) & within_row(lattice, column) & (1 << width) - 1
            if killed:
                _write(job, to + node, killed, splat(0.0), splat(1.0))
            if active & 1:
                if not is_entered:
                    enter_row(lattice, stepping.trials, stepping.terms, row)
                is_entered = True
                enter_vector(lattice, stepping.trials, stepping.terms, node, column, active)
                stepping.place[0] = source * CHANNELS * lattice.size + node
                if _update(job, node, active, to) != DONE:
                    return BAD_NUMBER
            column += width
    return DONE
