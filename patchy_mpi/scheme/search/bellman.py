"""The scheme's own objective: the value that a point would have under each control."""

from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import call, shifted
from patchy_mpi.native.simd import ALL_LANES, bits, load, magnitude, splat, store
from patchy_mpi.scheme.addressing import INFINITY
from patchy_mpi.scheme.equation import bellman_quotient, flux
from patchy_mpi.scheme.layout import LANES
from patchy_mpi.scheme.search.layout import Trials


@piece
def score(trials: Trials, first: int, count: int) -> int:
    stencil, dim, sound = trials.stencil, trials.stencil.dim, ALL_LANES
    controls = shifted(trials.controls, first * trials.width * LANES)
    motions = shifted(trials.motions, first * (dim + 1) * LANES)
    if not call(trials.model, (0, trials.points, trials.fields, count, controls, 0, motions)):
        return 0
    for number in range(count):
        motion = shifted(motions, number * (dim + 1) * LANES)
        cost, size = load(motion, dim) * load(trials.cost_factor, 0), splat(0.0)
        for axis in range(dim):
            size += magnitude(load(motion, axis))
        sound &= bits((size < INFINITY) & (cost >= 0.0))
        total, rate = flux(stencil, motion, stencil.values)
        store(trials.scores, first + number, bellman_quotient(stencil, cost, total, rate))
    return sound
