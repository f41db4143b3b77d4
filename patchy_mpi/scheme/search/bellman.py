"""The scheme's own objective: the value that a point would have under each control."""

from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import call, shifted
from patchy_mpi.native.simd import ALL_LANES, Lanes, bits, larger, load, magnitude, smaller, splat, store
from patchy_mpi.scheme.addressing import INFINITY
from patchy_mpi.scheme.defect import LARGEST_CHANGE
from patchy_mpi.scheme.equation import bellman_quotient, flux
from patchy_mpi.scheme.layout import LANES, Stencil
from patchy_mpi.scheme.search.layout import Trials

LOWEST_NUMBER = -1.7976931348623157e308


@piece
def less_defect(stencil: Stencil, cost: Lanes, total: Lanes, rate: Lanes, defect: Lanes) -> Lanes:
    """The running cost with `defect` taken off each step.

    The limit is a share of the net cost, l - discount U, so that no step which loses can be made to gain.
    """
    value = bellman_quotient(stencil, cost, total, rate)
    limit = LARGEST_CHANGE * magnitude(cost - stencil.discount * value)
    return cost - smaller(larger(defect * rate, 0.0 - limit), limit)


@piece
def score(trials: Trials, first: int, count: int) -> int:
    stencil, dim, sound = trials.stencil, trials.stencil.dim, ALL_LANES
    controls = shifted(trials.controls, first * trials.width * LANES)
    motions = shifted(trials.motions, first * (dim + 1) * LANES)
    if not call(trials.model, (0, trials.points, trials.fields, count, controls, 0, motions)):
        return 0
    correction, least_cost = load(trials.cost_factor, 0), LOWEST_NUMBER if stencil.discount else 0.0
    factor = load(stencil.time_share, 0) if stencil.discount else correction
    has_defect = stencil.discount > 0 and bits(magnitude(correction) > 0.0) != 0
    for number in range(count):
        motion, size = shifted(motions, number * (dim + 1) * LANES), splat(0.0)
        for axis in range(dim):
            size += magnitude(load(motion, axis))
        sound &= bits((size < INFINITY) & (load(motion, dim) >= least_cost))
        cost = (load(motion, dim) - stencil.cost_offset) * factor
        total, rate = flux(stencil, motion, stencil.values)
        if has_defect:
            cost = less_defect(stencil, cost, total, rate, correction)
        store(trials.scores, first + number, bellman_quotient(stencil, cost, total, rate))
    return sound
