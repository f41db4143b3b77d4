"""The closed-form rule in two and three dimensions, with eight simplices to a vector.

    U = min over y on the cube of neighbours of sqrt(y' M y) + w . y + I[U](y)

The term w . y is linear, so it is added to the neighbours' values. On a simplex with vertices Y and values u,
a minimum inside it solves (U - u)' (Y' M Y)^-1 (U - u) = 1, and its weights are (Y' M Y)^-1 (U - u).
An infinite value turns these into NaN, which fails every comparison and so drops out.
"""

import math
from typing import Any

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted, stack_floats
from patchy_mpi.native.simd import (
    Lanes,
    bits,
    first_bit,
    following,
    lane,
    larger,
    least,
    load,
    magnitude,
    root,
    smaller,
    splat,
    store,
    take,
    where,
)
from patchy_mpi.scheme.kernels.metric import DRIFT, margins_of, measure_line, metric_of, prepare
from patchy_mpi.scheme.kernels.relax import relaxation
from patchy_mpi.scheme.kernels.window import INFINITY
from patchy_mpi.scheme.layout import DONE, EVALUATIONS, LANES


@piece
def _entry(job: Any, node: int, i: int, j: int) -> float:
    return metric_of(job, node)[(3 * max(i, j) + min(i, j)) * LANES]


@piece
def _drift(job: Any, node: int, axis: int) -> float:
    return metric_of(job, node)[(DRIFT + axis) * LANES]


@piece
def _segment(pp: Lanes, pq: Lanes, qq: Lanes, at_p: Lanes, at_q: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The minimum strictly between vertices p and q, or inf; and the unscaled weights of p and q."""
    rise, squared = at_q - at_p, pp + qq - 2.0 * pq
    inverse = 1.0 / squared
    gap = (rise * (pp - pq) + root((pp * qq - pq * pq) * (squared - rise * rise))) * inverse
    weight_p, weight_q = qq * gap - pq * (gap - rise), pp * (gap - rise) - pq * gap
    return where((weight_p > 0.0) & (weight_q > 0.0), at_p + gap, INFINITY), weight_p, weight_q


@piece
def _triangle(
    cc: Lanes, cr: Lanes, rr: Lanes, rs: Lanes, at_c: Lanes, at_r: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The same inside the triangles of a face's centre c, a ring vertex r and the next one s."""
    cs, ss = following(cr), following(rr)
    rise_r = at_r - at_c
    rise_s = following(rise_r)
    # The adjugate of the Gram matrix.
    bcc, bcr, bcs = rr * ss - rs * rs, cs * rs - cr * ss, cr * rs - cs * rr
    brr, brs, bss = cc * ss - cs * cs, cr * cs - cc * rs, cc * rr - cr * cr
    sum_c, sum_r, sum_s = bcc + bcr + bcs, bcr + brr + brs, bcs + brs + bss
    pull_c, pull_r = bcr * rise_r + bcs * rise_s, brr * rise_r + brs * rise_s
    pull_s = brs * rise_r + bss * rise_s
    a, b = sum_c + sum_r + sum_s, pull_c + pull_r + pull_s
    c = pull_r * rise_r + pull_s * rise_s - (cc * bcc + cr * bcr + cs * bcs)
    gap = (b + root(b * b - a * c)) * (1.0 / a)
    weight_c, weight_r, weight_s = sum_c * gap - pull_c, sum_r * gap - pull_r, sum_s * gap - pull_s
    inside = (weight_c > 0.0) & (weight_r > 0.0) & (weight_s > 0.0)
    return where(inside, at_c + gap, INFINITY), weight_c, weight_r, weight_s


@piece
def _ring_products(job: Any, node: int, first: int, second: int) -> tuple[Lanes, Lanes, Lanes]:
    """r' M r, r' M s and w . r for the ring in the plane of two axes."""
    u, v = load(job.rule.ring, 0), load(job.rule.ring, 1)
    mixed = _entry(job, node, first, second)
    mu, mv = (
        _entry(job, node, first, first) * u + mixed * v,
        mixed * u + _entry(job, node, second, second) * v,
    )
    drift = _drift(job, node, first) * u + _drift(job, node, second) * v
    return mu * u + mv * v, mu * following(u) + mv * following(v), drift


@piece
def _record(job: Any, node: int, axes: tuple[int, int, int], side: float, winner: int, weights: Any) -> None:
    """Write the foot, given the weights of the centre, of ring vertex `winner` and of the next one."""
    policy, ring, dim = job.scratch.policy, job.rule.ring, job.tiles.dim
    weight_r, weight_s = lane(weights[1], winner), lane(weights[2], winner)
    scale, after = side / (lane(weights[0], winner) + weight_r + weight_s), (winner + 1) % LANES
    policy[axes[0]] = side
    policy[axes[1]] = (weight_r * ring[winner] + weight_s * ring[after]) * scale
    policy[axes[2]] = (weight_r * ring[LANES + winner] + weight_s * ring[LANES + after]) * scale
    square, drift = 0.0, 0.0
    for i in range(dim):
        drift += _drift(job, node, i) * policy[i]
        for j in range(dim):
            square += policy[i] * _entry(job, node, i, j) * policy[j]
    policy[dim] = math.sqrt(square) + drift


@piece
def _update_square(job: Any, slot: int, node: int, centre: int) -> tuple[float, float]:
    rr, rs, drift = _ring_products(job, node, 0, 1)
    at_r = take(shifted(job.scratch.value, centre), job.rule.face_offsets) + drift
    # Whether a segment's minimum is inside shows in the slopes at its ends, so one root serves both cases.
    ss, rise = following(rr), following(at_r) - at_r
    from_r, from_s, signed = rr - rs, ss - rs, rise * magnitude(rise)
    inner = (signed * rr < from_r * magnitude(from_r)) & (signed * ss + from_s * magnitude(from_s) > 0.0)
    squared = from_r + from_s
    radical = root(where(inner, larger((rr * ss - rs * rs) * (squared - rise * rise), 0.0), rr))
    gap = where(inner, (rise * from_r + radical) * (1.0 / squared), radical)
    values = at_r + gap
    lowest = least(values)
    job.scratch.tally[EVALUATIONS] += LANES
    if job.tiles.has_policy or job.dry:
        weight_r, weight_s = from_s * gap + rs * rise, from_r * gap - rr * rise
        weights = splat(0.0), where(inner, weight_r, 1.0), where(inner, weight_s, 0.0)
        _record(job, node, (2, 0, 1), 1.0, first_bit(bits(values == lowest)), weights)
    return lowest, 0.0


@piece
def _face(job: Any, node: int, face: int, gram: Floats, at_c: float, at_r: Lanes, lowest: float) -> float:
    """The lower of `lowest` and the minimum over one face of the cube."""
    axis = face // 2
    cc, cr, rr, rs = splat(_entry(job, node, axis, axis)), load(gram, 0), load(gram, 1), load(gram, 2)
    centre = splat(at_c)
    inside, inside_c, inside_r, inside_s = _triangle(cc, cr, rr, rs, centre, at_r)
    spoke, spoke_c, spoke_r = _segment(cc, cr, rr, centre, at_r)
    rim, rim_r, rim_s = _segment(rr, rs, following(rr), at_r, following(at_r))
    corner, middle = at_r + load(gram, 3), centre + math.sqrt(_entry(job, node, axis, axis))
    values = smaller(smaller(inside, spoke), smaller(rim, smaller(corner, middle)))
    job.scratch.tally[EVALUATIONS] += LANES
    if not bits(values < lowest):
        return lowest
    lowest = least(values)
    if job.tiles.has_policy or job.dry:
        on_inside, on_spoke, on_rim = values == inside, values == spoke, values == rim
        on_corner = where(values == corner, 1.0, 0.0)
        weights = (
            where(on_inside, inside_c, where(on_spoke, spoke_c, where(on_rim, 0.0, 1.0 - on_corner))),
            where(on_inside, inside_r, where(on_spoke, spoke_r, where(on_rim, rim_r, on_corner))),
            where(on_inside, inside_s, where(on_spoke, 0.0, where(on_rim, rim_s, 0.0))),
        )
        axes = (axis, (axis + 1) % 3, (axis + 2) % 3)
        _record(job, node, axes, 1.0 - 2 * (face % 2), first_bit(bits(values == lowest)), weights)
    return lowest


@piece
def _update_cube(job: Any, slot: int, node: int, centre: int) -> tuple[float, float]:
    around, share = shifted(job.scratch.value, centre), margins_of(job, slot)[job.window.around]
    grams, rings, bounds, centres = stack_floats(), stack_floats(), stack_floats(), stack_floats()
    likeliest, nearest = 0, INFINITY
    for axis in range(3):
        first, second = (axis + 1) % 3, (axis + 2) % 3
        rr, rs, drift = _ring_products(job, node, first, second)
        cc, ring = _entry(job, node, axis, axis), job.rule.ring
        tilt = _entry(job, node, axis, first) * load(ring, 0) + _entry(job, node, axis, second) * load(
            ring, 1
        )
        rr = rr + 2.0 * tilt + cc
        length, depth = root(rr), math.sqrt(cc)
        store(grams, 4 * axis, tilt + cc)
        store(grams, 4 * axis + 1, rr)
        store(grams, 4 * axis + 2, rs + tilt + following(tilt) + cc)
        store(grams, 4 * axis + 3, length)
        for back in range(2):
            face, side = 2 * axis + back, 1 - 2 * back
            at_c = around[side * job.window.strides[axis]] + side * _drift(job, node, axis)
            at_r = take(around, shifted(job.rule.face_offsets, face * LANES))
            at_r += side * (drift + _drift(job, node, axis))
            centres[face] = at_c
            store(rings, face, at_r)
            store(bounds, face, smaller(at_r + share * length, at_c + share * depth))
            if at_c + depth < nearest:
                likeliest, nearest = face, at_c + depth
    lowest, face, left = INFINITY, likeliest, 63
    while True:
        lowest = _face(
            job, node, face, shifted(grams, face // 2 * 4 * LANES), centres[face], load(rings, face), lowest
        )
        promising = 0
        for other in range(6):
            promising |= (bits(load(bounds, other) < lowest) != 0) << other
        left &= promising & ~(1 << face)
        if not left:
            return lowest, 0.0
        face = first_bit(left)


def kernel(dim: int) -> Any:
    minimum = _update_square if dim == 2 else _update_cube

    @piece
    def update(job: Any, slot: int, node: int, centre: int) -> tuple[float, float]:
        if not job.scratch.ready[node // job.tiles.edge]:
            status = measure_line(job, slot, node // job.tiles.edge)
            if status != DONE:
                return math.nan, float(status)
        return minimum(job, slot, node, centre)

    return relaxation(prepare, update, with_risk=False)
