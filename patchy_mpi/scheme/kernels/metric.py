"""From the user's dynamics to the cost of a step, where the velocities fill an ellipsoid.

If the velocity in cells is b + G a with |a| = 1, and |G^-1 b| < 1, a step y costs sqrt(y' M y) + w . y, with

    H = G^-1,  alpha = 1 - |H b|^2,  w = -cost H' H b / alpha,  M = w w' + cost^2 H' H / alpha.

G and b are read off a few evaluations at every node, and one more evaluation checks them.
"""

import math
from typing import Any

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece, routine
from patchy_mpi.native.primitives import call, shifted, stack_floats
from patchy_mpi.native.simd import (
    EACH_BYTE,
    Lanes,
    bits,
    flagged,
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
from patchy_mpi.scheme.kernels.window import INFINITY, fill_point, find_neighbours
from patchy_mpi.scheme.layout import BAD_NUMBER, DONE, FREE, LANES, METRIC_ROWS, NOT_ELLIPSOID, STUCK_NODE

DRIFT, SIZE = 9, METRIC_ROWS
"""A metric has M[i, j] in row 3 i + j, then w. Its running bounds hold M / trace M, w, and trace M."""


@piece
def metric_of(job: Any, node: int) -> Floats:
    """The work array starts with the metrics, eight nodes at a time; row r of this one is at r * LANES."""
    return shifted(job.scratch.work, (node >> 3) * METRIC_ROWS * LANES + (node & 7))


@piece
def _bounds(job: Any, upper: bool) -> Floats:
    """After the metrics come their lower bounds over the tile, the upper ones negated, and the probes."""
    return shifted(job.scratch.work, METRIC_ROWS * job.tiles.nodes + upper * (SIZE + 1) * LANES)


@piece
def _probed(job: Any, probed: Floats, probe: int, component: int) -> Lanes:
    dim = job.tiles.dim
    scale = job.tiles.inverse_spacing[component] if component < dim else 1.0
    return load(probed, probe * (dim + 1) + component) * scale


@piece
def _invert(g: Floats, h: Floats, dim: int) -> None:
    """h = g^-1, as rows 3 i + j."""
    if dim == 2:
        scale = 1.0 / (load(g, 0) * load(g, 4) - load(g, 1) * load(g, 3))
        store(h, 0, load(g, 4) * scale)
        store(h, 1, (0.0 - load(g, 1)) * scale)
        store(h, 3, (0.0 - load(g, 3)) * scale)
        store(h, 4, load(g, 0) * scale)
        return
    for i in range(3):
        for j in range(3):
            a, b, c, d = 3 * ((j + 1) % 3), 3 * ((j + 2) % 3), (i + 1) % 3, (i + 2) % 3
            store(h, 3 * i + j, load(g, a + c) * load(g, b + d) - load(g, a + d) * load(g, b + c))
    scale = 1.0 / (load(g, 0) * load(h, 0) + load(g, 1) * load(h, 3) + load(g, 2) * load(h, 6))
    for i in range(9):
        store(h, i, load(h, i) * scale)


@piece
def _fit(job: Any, probed: Floats, check: Floats, g: Floats, b: Floats) -> tuple[Lanes, Lanes]:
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
    fits = (misfit <= size * 1e-11) & (cost_misfit <= cost * 1e-11) & (cost > 0.0)
    return fits, (size + misfit <= job.rule.crawl) | (cost == INFINITY)


@piece
def _widen(bounds: Floats, row: int, free: Lanes, sample: Lanes) -> None:
    store(bounds, row, smaller(where(free, sample, INFINITY), load(bounds, row)))


@routine
def measure_line(job: Any, slot: int, line: int) -> int:
    """Work out M and w along one line of the tile, and widen the bounds to hold them. Returns a status."""
    tiles, rule, dim = job.tiles, job.rule, job.tiles.dim
    job.scratch.ready[line] = 1
    first, rows, variant = slot * tiles.nodes + line * tiles.edge, tiles.edge // LANES, line
    flags = 0
    for row in range(rows):
        flags |= load_bytes(shifted(tiles.state, first + row * LANES))
    if not flags & FREE * EACH_BYTE:
        return DONE
    for axis in range(dim):
        variant += tiles.origin[slot * dim + axis] // tiles.edge
    probes = shifted(rule.probes, variant % rule.probe_sets * (dim + 2) * dim)
    g, h, b, pull, points = stack_floats(), stack_floats(), stack_floats(), stack_floats(), stack_floats()
    lows, highs = _bounds(job, False), _bounds(job, True)
    fields, out = shifted(tiles.fields, first * tiles.field_count), shifted(highs, (SIZE + 1) * LANES)
    fill_point(tiles, slot, line * tiles.edge, points, tiles.edge)
    if not call(rule.model, (rows, points, fields, 0, probes, 0, out)):
        return BAD_NUMBER
    for row in range(rows):
        free = flagged(shifted(tiles.state, first + row * LANES), FREE, FREE)
        probed = shifted(out, row * (dim + 2) * (dim + 1) * LANES)
        metric = metric_of(job, line * tiles.edge + row * LANES)
        fits, stuck = _fit(job, probed, shifted(probes, (dim + 1) * dim), g, b)
        _invert(g, h, dim)
        alpha = splat(1.0)
        for i in range(dim):
            part = splat(0.0)
            for j in range(dim):
                part += load(h, 3 * i + j) * load(b, j)
            store(pull, i, part)
            alpha -= part * part
        cost = _probed(job, probed, 0, dim)
        if tiles.has_gain:
            for i in range(LANES):
                points[i] = tiles.gain[first + row * LANES + i]
            cost = cost * load(points, 0)
        scale, trace = cost / alpha, splat(0.0)
        for i in range(dim):
            part = splat(0.0)
            for j in range(dim):
                part -= load(h, 3 * j + i) * load(pull, j)
            store(b, i, part * scale)
        for i in range(dim):
            for j in range(i + 1):
                part = splat(0.0)
                for k in range(dim):
                    part += load(h, 3 * k + i) * load(h, 3 * k + j)
                store(g, 3 * i + j, load(b, i) * load(b, j) + part * scale * cost)
            trace += load(g, 4 * i)
        if bits(free & stuck):
            return STUCK_NODE
        if bits(free & fits & (alpha > 1e-4) & (trace < INFINITY)) != bits(free):
            return NOT_ELLIPSOID
        inverse = 1.0 / trace
        _widen(lows, SIZE, free, trace)
        _widen(highs, SIZE, free, 0.0 - trace)
        for i in range(dim):
            store(metric, DRIFT + i, load(b, i))
            _widen(lows, DRIFT + i, free, load(b, i))
            _widen(highs, DRIFT + i, free, 0.0 - load(b, i))
            for j in range(i + 1):
                entry = load(g, 3 * i + j)
                store(metric, 3 * i + j, entry)
                _widen(lows, 3 * i + j, free, entry * inverse)
                _widen(highs, 3 * i + j, free, (0.0 - entry) * inverse)
    return DONE


@piece
def margins_of(job: Any, slot: int) -> Floats:
    return shifted(job.rule.margins, slot * (job.window.around + 1))


@piece
def prepare(job: Any, slot: int) -> int:
    """Set the margins for marking neighbours. Only a first visit needs the metric of the whole tile."""
    tiles, window = job.tiles, job.window
    for line in range(tiles.nodes // tiles.edge):
        job.scratch.ready[line] = 0
    if margins_of(job, slot)[window.around] == INFINITY:
        for i in range(2 * (SIZE + 1)):
            store(_bounds(job, False), i, splat(INFINITY))
        for line in range(tiles.nodes // tiles.edge):
            status = measure_line(job, slot, line)
            if status != DONE:
                return status
        low, high = stack_floats(), stack_floats()
        for i in range(SIZE + 1):
            low[i], high[i] = least(load(_bounds(job, False), i)), -least(load(_bounds(job, True), i))
        _set_margins(job, slot, low, high)
    find_neighbours(job, slot)
    for row in range(window.around // LANES):
        margins = load(margins_of(job, slot), row)
        for neighbour in range(3**tiles.dim - 1):
            margins = smaller(load(margins_of(job, job.scratch.neighbours[neighbour]), row), margins)
        store(job.scratch.margin, row, margins)
    return DONE


@piece
def _step_lanes(job: Any, members: Any, axis: int, out: Floats) -> None:
    for i in range(LANES):
        out[axis * LANES + i] = job.window.steps[members[i] * job.tiles.dim + axis]


@piece
def _product_range(dim: int, low: Floats, high: Floats, y: Floats, z: Floats) -> tuple[Lanes, Lanes]:
    """Bounds on y' N z for a symmetric N whose lower triangle lies between `low` and `high`."""
    bottom, top = splat(0.0), splat(0.0)
    for i in range(dim):
        for j in range(i + 1):
            factor = load(y, i) * load(z, j) + load(y, j) * load(z, i) if j < i else load(y, i) * load(z, i)
            bottom += smaller(factor * low[3 * i + j], factor * high[3 * i + j])
            top += larger(factor * low[3 * i + j], factor * high[3 * i + j])
    return bottom, top


@piece
def _set_margins(job: Any, slot: int, low: Floats, high: Floats) -> None:
    """Bound, over the tile, how far below a node a neighbour must be to take part in its minimum.

    A vertex y of the best simplex has U - U_y = w . y + y' M z / |z|, where z is the foot, and z lies
    between the vertices adjacent to y.
    """
    rule, window, dim = job.rule, job.window, job.tiles.dim
    y, z, cosine = stack_floats(), stack_floats(), 1.0
    for neighbour in range(3**dim - 1):
        drift = 0.0
        for axis in range(dim):
            step = window.steps[neighbour * dim + axis]
            store(y, axis, splat(-step))  # seen from the neighbour
            _step_lanes(job, shifted(rule.adjacent, neighbour * LANES), axis, z)
            store(z, axis, 0.0 - load(z, axis))
            drift += min(-step * low[DRIFT + axis], -step * high[DRIFT + axis])
        shortest, longest = _product_range(dim, low, high, y, y)
        along = least(_product_range(dim, low, high, y, z)[0] / root(_product_range(dim, low, high, z, z)[1]))
        along = min(along, math.sqrt(max(least(shortest), 0.0)))
        length = math.sqrt(least(longest))
        margin = along * math.sqrt(low[SIZE]) if along > 0 else -length * math.sqrt(high[SIZE])
        cosine = min(cosine, along / length if along > 0 else -1.0)
        margins_of(job, slot)[neighbour] = drift + margin - 1e-6 * abs(margin)
    # No point of a triangle is nearer than this share of its vertices' mean distance.
    margins_of(job, slot)[window.around] = math.sqrt(max(1 - 2 * (1 - cosine) / 3, 0.0))
