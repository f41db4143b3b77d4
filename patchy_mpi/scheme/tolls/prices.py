"""The cost and the time of the way to a neighbour, at the prices of one point on it. A way to a lane.

Only the fields change along a way. The functions' own dependence on x is taken to be smooth, and stays that
of the node.
"""

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece, routine
from patchy_mpi.native.primitives import shifted, stack_floats
from patchy_mpi.native.simd import (
    Lanes,
    bits,
    count_bits,
    lane,
    larger,
    load,
    magnitude,
    root,
    smaller,
    splat,
    store,
    take,
    where,
)
from patchy_mpi.scheme.addressing import INFINITY
from patchy_mpi.scheme.equation import cell_velocity
from patchy_mpi.scheme.layout import LANES
from patchy_mpi.scheme.matrices import invert
from patchy_mpi.scheme.tolls.layout import TollJob
from patchy_mpi.scheme.tolls.roughness import NAN, evaluate

ALIGNED = 0.7
"""A step that gives a neighbour this much of its weight stands for one that goes straight there."""
TIE_BREAK = 1e-6
"""Between controls that all miss a neighbour, the progress towards it decides."""
LEAST_COST = 1e-100
"""Between controls that cost nothing, the speed decides."""


@piece
def _polynomial(job: TollJob, field: int, part: int) -> Floats:
    return shifted(job.polynomials, (2 * field + part) * (job.tiles.dim + 1) * LANES)


@piece
def trace_fields(job: TollJob, block: Floats, vector: int) -> int:
    """Write the multilinear fields along each way as polynomials. Returns the lanes in which any changes.

    A corner without data has no weight. A way that ends on one is never taken, and keeps the node's data.
    """
    dim, changing = job.tiles.dim, 0
    corners = shifted(job.corners, (vector << dim) * LANES)
    for field in range(job.tiles.field_count):
        values = shifted(block, field * job.block_size)
        changes, weights = _polynomial(job, field, 0), _polynomial(job, field, 1)
        end = take(values, shifted(corners, ((1 << dim) - 1) * LANES))
        for degree in range(dim + 1):
            store(changes, degree, splat(0.0))
            store(weights, degree, splat(0.0))
        for corner in range(1 << dim):
            change = where(end == end, take(values, shifted(corners, corner * LANES)) - values[0], 0.0)
            degree, known = count_bits(corner), change == change
            store(changes, degree, load(changes, degree) + where(known, change, 0.0))
            store(weights, degree, load(weights, degree) + where(known, 1.0, 0.0))
            changing |= bits(magnitude(change) > 0.0)
    return changing


@piece
def _move_to(job: TollJob, block: Floats, along: Lanes) -> None:
    """Set the fields to those at the share `along` of each way."""
    for field in range(job.tiles.field_count):
        changes, weights = _polynomial(job, field, 0), _polynomial(job, field, 1)
        change, weight, power = load(changes, 0), load(weights, 0), splat(1.0)
        for degree in range(1, job.tiles.dim + 1):
            power = power * along
            change = change * (1.0 - along) + load(changes, degree) * power
            weight = weight * (1.0 - along) + load(weights, degree) * power
        store(job.fields, field, block[field * job.block_size] + change / weight)


@piece
def _motion(job: TollJob, row: int) -> Floats:
    return shifted(job.motions, row * (job.tiles.dim + 1) * LANES)


@piece
def _cost(job: TollJob, motion: Floats) -> Lanes:
    return load(motion, job.tiles.dim) - job.stencil.cost_offset


@piece
def _drift(job: TollJob, axis: int) -> Lanes:
    """From the probes -e1 and e1."""
    return (load(_motion(job, 0), axis) + load(_motion(job, 1), axis)) * (
        0.5 * job.stencil.inverse_spacing[axis]
    )


@piece
def _time_in_ellipsoid(job: TollJob, direction: Floats) -> Lanes:
    """The t for which direction / t = b + G a with |a| = 1."""
    dim, g, h, b = job.tiles.dim, stack_floats(), stack_floats(), stack_floats()
    for i in range(dim):
        store(b, i, _drift(job, i))
        for j in range(dim):
            store(g, 3 * i + j, cell_velocity(job.stencil, _motion(job, 1 + j), i) - load(b, i))
    invert(g, h, dim)
    alpha, helped, squared = splat(1.0), splat(0.0), splat(0.0)
    for i in range(dim):
        way, drift = splat(0.0), splat(0.0)
        for j in range(dim):
            way += load(h, 3 * i + j) * load(direction, j)
            drift += load(h, 3 * i + j) * load(b, j)
        alpha, helped, squared = alpha - drift * drift, helped + way * drift, squared + way * way
    return squared / (helped + root(helped * helped + alpha * squared))


@piece
def _rates(job: TollJob, motion: Floats, direction: Floats) -> tuple[Lanes, Lanes, Lanes]:
    """In ways per time: the progress along each, the neighbour's rate in the scheme, and the step's own."""
    progress, length, slowest, stray, fastest = (
        splat(0.0),
        splat(0.0),
        splat(INFINITY),
        splat(0.0),
        splat(0.0),
    )
    for axis in range(job.tiles.dim):
        step, velocity = load(direction, axis), cell_velocity(job.stencil, motion, axis)
        progress, length = progress + step * velocity, length + step * step
        slowest = smaller(where(step == 0.0, INFINITY, step * velocity), slowest)
        stray = larger(where(step == 0.0, magnitude(velocity), 0.0), stray)
        fastest = larger(magnitude(velocity), fastest)
    return progress * (1.0 / length), larger(slowest - stray, 0.0), fastest


@piece
def _merit(job: TollJob, motion: Floats, progress: Lanes, rate: Lanes) -> Lanes:
    """By progress alone, a control would win by straying from the way."""
    return (rate + TIE_BREAK * progress) / larger(LEAST_COST, _cost(job, motion))


@routine
def hold_best_control(job: TollJob, block: Floats, direction: Floats, end: int) -> Lanes:
    """Find the sample that gets to each neighbour cheapest, with the data of the node (`end` 0) or its own.

    Returns the time of that control's step over the time of its progress along the way. If no control goes
    straight to a neighbour, the steps that lean on it do not go all the way.
    """
    held, best, ratio = shifted(job.held, end * job.width * LANES), splat(0.0), splat(1.0)
    for i in range(job.width):
        store(held, i, load(job.samples, i))
    _move_to(job, block, splat(end))
    if not evaluate(job, job.samples, job.sample_count, job.motions):
        return ratio
    for row in range(job.sample_count):
        progress, rate, fastest = _rates(job, _motion(job, row), direction)
        merit = _merit(job, _motion(job, row), progress, rate)
        better = merit > best
        if bits(better):
            best = where(better, merit, best)
            ratio = where(better, where(rate < ALIGNED * fastest, progress / fastest, 1.0), ratio)
            for i in range(job.width):
                store(held, i, where(better, load(job.samples, row * job.width + i), load(held, i)))
    return ratio


@piece
def cheapest_step(job: TollJob, block: Floats) -> float:
    """Of all steps to the cube of neighbours, at the node's own price; 0 if that is not positive."""
    dim, cheapest = job.tiles.dim, splat(INFINITY)
    controls, count = (job.probes, dim + 1) if job.is_ellipsoid else (job.samples, job.sample_count)
    for field in range(job.tiles.field_count):
        store(job.fields, field, splat(block[field * job.block_size]))
    if not evaluate(job, controls, count, job.motions):
        return 0.0
    for axis in range(dim):
        if job.is_ellipsoid:
            drift, squares = _drift(job, axis), splat(0.0)
            for row in range(1, count):
                entry = cell_velocity(job.stencil, _motion(job, row), axis) - drift
                squares += entry * entry
            cheapest = smaller(_cost(job, _motion(job, 0)) / (magnitude(drift) + root(squares)), cheapest)
        else:
            for row in range(count):
                speed = magnitude(cell_velocity(job.stencil, _motion(job, row), axis))
                cheapest = smaller(_cost(job, _motion(job, row)) / speed, cheapest)
    return lane(cheapest, 0) if 0 < lane(cheapest, 0) < INFINITY else 0.0


@piece
def price(job: TollJob, block: Floats, direction: Floats, along: Lanes) -> tuple[Lanes, Lanes]:
    """The cost and the time of each whole way, at the prices of the share `along` it. NaN if it has none."""
    cost, time, best = splat(NAN), splat(NAN), splat(0.0)
    _move_to(job, block, along)
    if job.is_ellipsoid:
        if evaluate(job, job.probes, job.tiles.dim + 1, job.motions):
            time = _time_in_ellipsoid(job, direction)
            cost = _cost(job, _motion(job, 0)) * time
    elif evaluate(job, job.held, 2, job.motions):
        for row in range(2):
            progress, rate, _ = _rates(job, _motion(job, row), direction)
            merit, running = _merit(job, _motion(job, row), progress, rate), _cost(job, _motion(job, row))
            better = merit > best
            cost, time = where(better, running / progress, cost), where(better, 1.0 / progress, time)
            best = where(better, merit, best)
    is_sound = (
        (time > 0.0) & (magnitude(cost) < INFINITY) & (cost >= (-INFINITY if job.stencil.discount else 0.0))
    )
    return where(is_sound, cost, NAN), where(is_sound, time, NAN)
