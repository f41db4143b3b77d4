"""From the user's dynamics to the cost of a step, where the velocities fill an ellipsoid.

If the velocity in cells is b + G a with |a| = 1, and |G^-1 b| < 1, a step y costs sqrt(y' M y) + w . y, with

    H = G^-1,  alpha = 1 - |H b|^2,  w = -cost H' H b / alpha,  M = w w' + cost^2 H' H / alpha.

G and b are read off a few evaluations at every node, and one more evaluation checks them.
"""

import math

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece, routine
from patchy_mpi.native.primitives import call, shifted, stack_floats
from patchy_mpi.native.simd import (
    Lanes,
    bits,
    first_bit,
    flagged,
    lanes_of,
    larger,
    least,
    load,
    load_bytes,
    magnitude,
    root,
    smaller,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.addressing import INFINITY, along, coordinate, find_neighbours
from patchy_mpi.scheme.closed_form.layout import AFFINE_MISFIT, Ellipsoid
from patchy_mpi.scheme.defect import LARGEST_CHANGE
from patchy_mpi.scheme.layout import BAD_NUMBER, DONE, FREE, LANES, NOT_ELLIPSOID, STUCK_NODE, TileJob
from patchy_mpi.scheme.matrices import invert
from patchy_mpi.scheme.tolls.charging import cost_factor
from patchy_mpi.scheme.tolls.layout import LARGEST_REBATE

LEAST_ALPHA = 1e-4
"""Nearer to a current as fast as the vehicle, M has lost too many digits, and the search takes over."""


@piece
def entry_row(i: int, j: int) -> int:
    """A metric's rows are the lower triangle of M, then w."""
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@piece
def drift_row(dim: int, axis: int) -> int:
    return dim * (dim + 1) // 2 + axis


@piece
def _rows(job: TileJob) -> int:
    return drift_row(job.tiles.dim, job.tiles.dim)


@piece
def _metric_row(rule: Ellipsoid, row: int, node: int) -> Floats:
    return shifted(rule.metrics, row * rule.metric_stride + node)


@piece
def _probed(job: TileJob, probed: Floats, probe: int, component: int) -> Lanes:
    dim = job.tiles.dim
    scale = job.stencil.inverse_spacing[component] if component < dim else 1.0
    return load(probed, probe * (dim + 1) + component) * scale


@piece
def _fit(job: TileJob, probed: Floats, check: Floats, g: Floats, b: Floats) -> tuple[Lanes, Lanes]:
    """Write G and b of eight nodes. Returns where they explain all probes, and where nothing moves."""
    dim = job.tiles.dim
    size, misfit = splat(0.0), splat(0.0)
    for i in range(dim):
        drift = (_probed(job, probed, 0, i) + _probed(job, probed, 1, i)) * 0.5
        store(b, i, drift)
        predicted, size = drift, size + magnitude(drift)
        for j in range(dim):
            entry = _probed(job, probed, 1 + j, i) - drift
            store(g, 3 * i + j, entry)
            predicted, size = predicted + entry * check[j], size + magnitude(entry)
        misfit += magnitude(predicted - _probed(job, probed, dim + 1, i))
    cost, cost_misfit = _probed(job, probed, 0, dim), splat(0.0)
    for probe in range(1, dim + 2):
        cost_misfit += magnitude(_probed(job, probed, probe, dim) - cost)
    fits = (misfit <= size * AFFINE_MISFIT) & (cost_misfit <= cost * AFFINE_MISFIT) & (cost > 0.0)
    return fits, (size + misfit <= job.stencil.least_speed) | (cost == INFINITY)


@piece
def _widen(bounds: Floats, row: int, free: Lanes, sample: Lanes) -> None:
    store(bounds, row, smaller(where(free, sample, INFINITY), load(bounds, row)))


@piece
def _free_lanes(job: TileJob, index: int) -> int:
    return flagged(load_bytes(shifted(job.tiles.state, index)), FREE, FREE)


@piece
def _measure_vector(
    job: TileJob, rule: Ellipsoid, slot: int, node: int, probed: Floats, check: Floats, is_first: bool
) -> int:
    """Work out M and w from the probes, and at a first visit widen the bounds to hold them."""
    tiles, dim, index = job.tiles, job.tiles.dim, slot * job.tiles.nodes + node
    g, h, b, pull = stack_floats(), stack_floats(), stack_floats(), stack_floats()
    free = _free_lanes(job, index)
    fits, stuck = _fit(job, probed, check, g, b)
    invert(g, h, dim)
    alpha = splat(1.0)
    for i in range(dim):
        part = splat(0.0)
        for j in range(dim):
            part += load(h, 3 * i + j) * load(b, j)
        store(pull, i, part)
        alpha -= part * part
    cost = _probed(job, probed, 0, dim)
    if tiles.tolls.in_tile[slot]:
        for i in range(LANES):
            b[i] = cost_factor(tiles, index + i)
        cost = cost * load(b, 0)
    elif tiles.is_corrected:
        for i in range(LANES):
            b[i] = tiles.cost_factor[index + i]
        cost = cost * load(b, 0)
    scale, trace = cost / alpha, splat(0.0)
    for i in range(dim):
        part = splat(0.0)
        for j in range(dim):
            part -= load(h, 3 * j + i) * load(pull, j)
        store(b, i, part * scale)
        store(_metric_row(rule, drift_row(dim, i), node), 0, part * scale)
    for i in range(dim):
        for j in range(i + 1):
            part = splat(0.0)
            for k in range(dim):
                part += load(h, 3 * k + i) * load(h, 3 * k + j)
            store(g, entry_row(i, j), load(b, i) * load(b, j) + part * scale * cost)
            store(_metric_row(rule, entry_row(i, j), node), 0, load(g, entry_row(i, j)))
        trace += load(g, entry_row(i, i))
    if not is_first:
        return DONE
    if free & bits(stuck):
        return STUCK_NODE
    if free & ~bits(fits & (alpha > LEAST_ALPHA) & (trace < INFINITY)):
        return NOT_ELLIPSOID
    inverse, first_drift = 1.0 / trace, drift_row(dim, 0)
    for row in range(_rows(job) + 1):
        if row < first_drift:
            sample = load(g, row) * inverse
        else:
            sample = load(b, row - first_drift) if row < _rows(job) else trace
        _widen(rule.lows, row, lanes_of(free), sample)
        _widen(rule.negated_highs, row, lanes_of(free), 0.0 - sample)
    return DONE


@routine
def _measure_strip(
    job: TileJob, rule: Ellipsoid, slot: int, node: int, axis: int, count: int, is_first: bool
) -> int:
    """The metrics of `count` vectors along the last axis, that follow each other along `axis`. A status."""
    tiles, dim, stride = job.tiles, job.tiles.dim, job.window.node_strides[axis]
    index, points, free = slot * tiles.nodes + node, stack_floats(), 0
    for row in range(count):
        rule.ready[(node + row * stride) // LANES] = 1
        free |= _free_lanes(job, index + row * stride)
    if not free:
        return DONE
    store(points, 0, load(coordinate(job, slot, node, dim - 1), 0))
    for other in range(dim - 1):
        coordinates = coordinate(job, slot, node, other)
        for row in range(count):
            points[LANES + row * (dim - 1) + other] = coordinates[row * (other == axis)]
    turn = node // LANES
    for other in range(dim):
        turn += tiles.origin[slot * dim + other]
    checks, fields = (
        shifted(rule.checks, turn % rule.check_count * dim),
        shifted(tiles.fields, index * tiles.field_count),
    )
    if not call(rule.model, (count, points, fields, 0, checks, stride, rule.probed)):
        return BAD_NUMBER
    for row in range(count):
        probed = shifted(rule.probed, row * (dim + 2) * (dim + 1) * LANES)
        status = _measure_vector(
            job, rule, slot, node + row * stride, probed, shifted(checks, row * dim), is_first
        )
        if status != DONE:
            return status
    return DONE


@piece
def fetch_metric(job: TileJob, rule: Ellipsoid, slot: int, node: int, across: int, metric: Floats) -> int:
    """Fill in the rows of `metric` for the vector at `node`. Returns a status."""
    if not rule.ready[node // LANES]:
        axis = min(across, job.tiles.dim - 2)
        square = node & ~(LANES - 1) & ~((LANES - 1) << first_bit(job.window.node_strides[axis]))
        status = _measure_strip(job, rule, slot, square, axis, LANES, False)
        if status != DONE:
            return status
    for row in range(_rows(job)):
        store(metric, row, along(job, _metric_row(rule, row, node), across))
    return DONE


@piece
def margins_of(rule: Ellipsoid, slot: int) -> Floats:
    return shifted(rule.margins, slot * 3**rule.dim)


@piece
def prepare(job: TileJob, rule: Ellipsoid, slot: int) -> int:
    """Set the margins for marking neighbours. Only a first visit needs the metric of the whole tile."""
    tiles, count, size = job.tiles, 3**job.tiles.dim, _rows(job)
    rule.last_vertices[0] = 0
    for vector in range(tiles.nodes // LANES):
        rule.ready[vector] = 0
    if margins_of(rule, slot)[count // 2] == INFINITY:
        for i in range(size + 1):
            store(rule.lows, i, splat(INFINITY))
            store(rule.negated_highs, i, splat(INFINITY))
        for plane in range(0, tiles.nodes, tiles.edge**2):
            for node in range(plane, plane + tiles.edge, LANES):
                status = _measure_strip(job, rule, slot, node, tiles.dim - 2, tiles.edge, True)
                if status != DONE:
                    return status
        low, high = stack_floats(), stack_floats()
        for i in range(size + 1):
            low[i], high[i] = least(load(rule.lows, i)), -least(load(rule.negated_highs, i))
        _set_margins(job, rule, slot, low, high)
    find_neighbours(job, slot)
    lowest = stack_floats()
    for p in range(count):
        lowest[p] = INFINITY
    for neighbour in range(count):
        theirs = margins_of(rule, job.neighbours[neighbour])
        for p in range(count):
            lowest[p] = theirs[p] if theirs[p] < lowest[p] else lowest[p]
    for p in range(count):
        job.margin[count - 1 - p] = lowest[p]  # seen from the neighbour
    job.margin[count // 2] = INFINITY
    return DONE


@piece
def _product_range(dim: int, low: Floats, high: Floats, y: Floats, z: Floats) -> tuple[Lanes, Lanes]:
    """Bounds on y' N z for a symmetric N whose lower triangle lies between `low` and `high`."""
    bottom, top = splat(0.0), splat(0.0)
    for i in range(dim):
        for j in range(i + 1):
            factor = load(y, i) * load(z, j) + load(y, j) * load(z, i) if j < i else load(y, i) * load(z, i)
            bottom += smaller(factor * low[entry_row(i, j)], factor * high[entry_row(i, j)])
            top += larger(factor * low[entry_row(i, j)], factor * high[entry_row(i, j)])
    return bottom, top


@piece
def _set_margins(job: TileJob, rule: Ellipsoid, slot: int, low: Floats, high: Floats) -> None:
    """Bound, over the tile, how far below a node a neighbour must be to take part in its minimum.

    A vertex y of the best simplex has U - U_y = w . y + y' M z / |z|, where z is the foot, and z lies
    between the vertices adjacent to y. A toll adds to that. A negative one, like a cone's defect, is
    bounded through the cheapest step, which costs at most sqrt(trace M / dim).
    """
    dim, count, trace = job.tiles.dim, 3**job.tiles.dim, _rows(job)
    y, margins = stack_floats(), margins_of(rule, slot)
    margins[count // 2] = 0.0
    rebate = LARGEST_REBATE / math.sqrt(dim) if job.tiles.tolls.in_tile[slot] else 0.0
    if job.tiles.cones.count:  # whose scale knows nothing of order 2's factor on the cost
        rebate += job.tiles.cones.largest[slot] / ((1 - LARGEST_CHANGE) * math.sqrt(dim))
    for p in range(count // 2):  # the opposite neighbour differs only in its drift
        z, bottom, top = shifted(rule.adjacent, p * dim * LANES), 0.0, 0.0
        for axis in range(dim):
            step = rule.steps[p * dim + axis]
            store(y, axis, splat(step))
            bottom += min(step * low[drift_row(dim, axis)], step * high[drift_row(dim, axis)])
            top += max(step * low[drift_row(dim, axis)], step * high[drift_row(dim, axis)])
        shortest, longest = _product_range(dim, low, high, y, y)
        ahead = least(_product_range(dim, low, high, y, z)[0] / root(_product_range(dim, low, high, z, z)[1]))
        ahead = min(ahead, math.sqrt(max(least(shortest), 0.0)))
        ahead = (ahead if ahead > 0 else -math.sqrt(least(longest))) - rebate
        margin = ahead * math.sqrt(low[trace] if ahead > 0 else high[trace])
        margin -= 1e-6 * abs(margin)
        margins[p], margins[count - 1 - p] = margin + bottom, margin - top
