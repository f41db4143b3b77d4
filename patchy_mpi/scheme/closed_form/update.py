"""The closed-form rule in two and three dimensions.

    U = min over y on the cube of neighbours of sqrt(y' M y) + w . y + I[U](y)

The term w . y is linear, so it is added to the neighbours' values. On a simplex with vertices Y and values u,
a minimum inside it solves (U - u)' (Y' M Y)^-1 (U - u) = 1, and its weights are (Y' M Y)^-1 (U - u).
An infinite value turns these into NaN, which fails every comparison and so drops out.

The simplices that mattered to the last vector give a bound. Only neighbours that are below it by their
margin can be vertices of a better one. Sets of neighbours are bits of an integer.
"""

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted, stack_floats
from patchy_mpi.native.simd import (
    Lanes,
    bits,
    count_bits,
    first_bit,
    lanes_of,
    load,
    root,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.addressing import INFINITY, Update
from patchy_mpi.scheme.closed_form.cones import take_cones_out
from patchy_mpi.scheme.closed_form.layout import IMAGE, SQUARE, VALUE, Ellipsoid
from patchy_mpi.scheme.closed_form.metric import (
    drift_row,
    entry_row,
    fetch_metric,
    margins_of,
)
from patchy_mpi.scheme.layout import DONE, EVALUATIONS, LANES, TileJob


@piece
def _vertex(rule: Ellipsoid, neighbour: int) -> Floats:
    return shifted(rule.vertices, neighbour * (IMAGE + rule.dim) * LANES)


@piece
def _step(rule: Ellipsoid, neighbour: int, axis: int) -> float:
    return rule.steps[neighbour * rule.dim + axis]


@piece
def _describe(job: TileJob, rule: Ellipsoid, metric: Floats, vertices: int) -> None:
    dim = job.tiles.dim
    while vertices:
        p, vertices = first_bit(vertices), vertices & vertices - 1
        value, square = load(job.stencil.values, p), splat(0.0)
        for i in range(dim):
            image = load(metric, entry_row(i, 0)) * _step(rule, p, 0)
            for j in range(1, dim):
                image += load(metric, entry_row(i, j)) * _step(rule, p, j)
            store(_vertex(rule, p), IMAGE + i, image)
            square += image * _step(rule, p, i)
            value += load(metric, drift_row(dim, i)) * _step(rule, p, i)
        store(_vertex(rule, p), VALUE, value)
        store(_vertex(rule, p), SQUARE, square)


@piece
def _product(rule: Ellipsoid, p: int, q: int) -> Lanes:
    total = load(_vertex(rule, p), IMAGE) * _step(rule, q, 0)
    for i in range(1, rule.dim):
        total += load(_vertex(rule, p), IMAGE + i) * _step(rule, q, i)
    return total


@piece
def _accept(
    job: TileJob,
    rule: Ellipsoid,
    best: Lanes,
    value: Lanes,
    better: Lanes,
    vertices: tuple[int, int, int],
    weights: tuple[Lanes, Lanes, Lanes],
) -> Lanes:
    """`value` in the `better` lanes, whose foot is noted if it is wanted."""
    if job.stencil.wants_step:
        scale = 1.0 / (weights[0] + weights[1] + weights[2])
        for axis in range(job.tiles.dim):
            foot = weights[0] * _step(rule, vertices[0], axis) + weights[1] * _step(rule, vertices[1], axis)
            foot += weights[2] * _step(rule, vertices[2], axis)
            store(job.stencil.foot, axis, where(better, foot * scale, load(job.stencil.foot, axis)))
    return where(better, value, best)


@piece
def _point(job: TileJob, rule: Ellipsoid, p: int, best: Lanes) -> Lanes:
    at_p, pp = load(_vertex(rule, p), VALUE), load(_vertex(rule, p), SQUARE)
    if not bits((best > at_p) & ((best - at_p) * (best - at_p) > pp)):
        return best
    value = at_p + root(pp)
    return _accept(job, rule, best, value, value < best, (p, p, p), (splat(1.0), splat(0.0), splat(0.0)))


@piece
def _segment(job: TileJob, rule: Ellipsoid, p: int, q: int, best: Lanes, active: int) -> Lanes:
    """The lower of `best` and the minimum strictly between two vertices."""
    at_p, at_q = load(_vertex(rule, p), VALUE), load(_vertex(rule, q), VALUE)
    pp, pq, qq = load(_vertex(rule, p), SQUARE), _product(rule, p, q), load(_vertex(rule, q), SQUARE)
    area, over_p, over_q = pp * qq - pq * pq, best - at_p, best - at_q
    if not active & ~bits(over_p * (qq * over_p - 2.0 * pq * over_q) + pp * over_q * over_q <= area):
        return best  # no point of the whole line is lower
    rise, squared = at_q - at_p, pp + qq - 2.0 * pq
    gap = (rise * (pp - pq) + root(area * (squared - rise * rise))) * (1.0 / squared)
    weight_p, weight_q = qq * gap - pq * (gap - rise), pp * (gap - rise) - pq * gap
    better = (weight_p > 0.0) & (weight_q > 0.0) & (at_p + gap < best)
    return _accept(job, rule, best, at_p + gap, better, (p, q, q), (weight_p, weight_q, splat(0.0)))


@piece
def _triangle(job: TileJob, rule: Ellipsoid, c: int, r: int, s: int, best: Lanes) -> Lanes:
    """The same strictly inside a triangle."""
    at_c = load(_vertex(rule, c), VALUE)
    rise_r, rise_s = load(_vertex(rule, r), VALUE) - at_c, load(_vertex(rule, s), VALUE) - at_c
    cc, rr, ss = (
        load(_vertex(rule, c), SQUARE),
        load(_vertex(rule, r), SQUARE),
        load(_vertex(rule, s), SQUARE),
    )
    cr, cs, rs = _product(rule, c, r), _product(rule, c, s), _product(rule, r, s)
    # The adjugate of the Gram matrix.
    bcc, bcr, bcs = rr * ss - rs * rs, cs * rs - cr * ss, cr * rs - cs * rr
    brr, brs, bss = cc * ss - cs * cs, cr * cs - cc * rs, cc * rr - cr * cr
    sum_c, sum_r, sum_s = bcc + bcr + bcs, bcr + brr + brs, bcs + brs + bss
    pull_c, pull_r = bcr * rise_r + bcs * rise_s, brr * rise_r + brs * rise_s
    pull_s = brs * rise_r + bss * rise_s
    a, b = sum_c + sum_r + sum_s, pull_c + pull_r + pull_s
    constant = pull_r * rise_r + pull_s * rise_s - (cc * bcc + cr * bcr + cs * bcs)
    gap = (b + root(b * b - a * constant)) * (1.0 / a)
    weights = sum_c * gap - pull_c, sum_r * gap - pull_r, sum_s * gap - pull_s
    better = (weights[0] > 0.0) & (weights[1] > 0.0) & (weights[2] > 0.0) & (at_c + gap < best)
    return _accept(job, rule, best, at_c + gap, better, (c, r, s), weights)


@piece
def _simplices(
    job: TileJob, rule: Ellipsoid, vertices: int, done: int, size: int, best: Lanes, active: int
) -> tuple[Lanes, int]:
    """The lower of `best` and the minimum inside the segments or triangles of `vertices`, and their number.

    Those of the vertices `done` are left out.
    """
    further, firsts, count = rule.further, vertices, 0
    while firsts:
        p, firsts = first_bit(firsts), firsts & firsts - 1
        seconds = vertices & further[p]
        while seconds:
            q, seconds = first_bit(seconds), seconds & seconds - 1
            is_new = (1 << p | 1 << q) & ~done
            if size == 2 and is_new:
                best, count = _segment(job, rule, p, q, best, active), count + 1
            thirds = vertices & further[q] & (-1 if is_new else ~done) if size == 3 else 0
            while thirds:
                s, thirds = first_bit(thirds), thirds & thirds - 1
                best, count = _triangle(job, rule, p, q, s, best), count + 1
    return best, count


@piece
def _low_enough(job: TileJob, rule: Ellipsoid, slot: int, best: Lanes) -> int:
    count, vertices = 3**job.tiles.dim, 0
    for p in range(count):
        if p != count // 2:
            vertices |= (bits(load(job.stencil.values, p) + margins_of(rule, slot)[p] < best) != 0) << p
    return vertices


@piece
def _record_cost(job: TileJob, metric: Floats) -> None:
    foot, dim = job.stencil.foot, job.tiles.dim
    square, drift = splat(0.0), splat(0.0)
    for i in range(dim):
        drift += load(metric, drift_row(dim, i)) * load(foot, i)
        for j in range(dim):
            square += load(foot, i) * load(metric, entry_row(i, j)) * load(foot, j)
    store(job.stencil.step_cost, 0, root(square) + drift)


@piece
def update(
    job: TileJob, rule: Ellipsoid, slot: int, node: int, across: int, active: int, backwards: bool
) -> Update:
    stencil, dim, metric = job.stencil, job.tiles.dim, stack_floats()
    status = fetch_metric(job, rule, slot, node, across, metric)
    best = where(lanes_of(active), INFINITY, -INFINITY)
    if status != DONE:
        return status, best, best
    if job.tiles.cones.count:
        take_cones_out(job, slot, node, across, active)
    for axis in range(dim):
        store(stencil.foot, axis, splat(0.0))
    vertices, done, evaluations = rule.last_vertices[0], 0, 0
    for is_guess in (True, False):
        if vertices & ~done:
            _describe(job, rule, metric, vertices & ~done)
            best, count = _simplices(job, rule, vertices, done, dim, best, active)
            evaluations += count
        if is_guess:
            done, vertices = vertices, _low_enough(job, rule, slot, best)
    if vertices & ~done:
        vertices &= _low_enough(job, rule, slot, best)
    rule.last_vertices[0] = vertices
    if dim == 3:
        best, count = _simplices(job, rule, vertices, 0, 2, best, active)
        evaluations += count
    stencil.tally[EVALUATIONS] += (evaluations + count_bits(vertices)) * count_bits(active)
    while vertices:
        best, vertices = _point(job, rule, first_bit(vertices), best), vertices & vertices - 1
    if job.stencil.wants_step:
        _record_cost(job, metric)
    return DONE, best, splat(0.0)
