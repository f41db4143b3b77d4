"""How exactly a node's equation is worth solving: to a small share of the error that its step makes anyway.

A residual r at a node is the same as a change by r of its step's cost, and so is the step's truncation error.
Both add up along the same paths, however long these are and however small the discount. So if r is a small
share of the truncation error at every node, the iteration's error is that share of the grid's.
"""

from patchy_mpi.native.compiler import piece, routine
from patchy_mpi.native.primitives import stack_floats
from patchy_mpi.native.simd import Lanes, larger, load, magnitude, smaller, splat, store, where
from patchy_mpi.scheme.defect import DEFECT_SHARE
from patchy_mpi.scheme.equation import flux
from patchy_mpi.scheme.layout import Stencil
from patchy_mpi.scheme.search.layout import Search

BESIDE_DEAD = 1 / 64
"""Of `dead`. A second difference this large is no truncation error: a forbidden node lies behind."""


@piece
def negligible_change(
    stencil: Stencil, value: Lanes, alive: Lanes, cost: Lanes, behind: Lanes, at_risk: Lanes, rate: Lanes
) -> Lanes:
    """For a step with this running cost, flux of the risks and rate. `behind` is the flux of the values for
    the opposite step.

    The truncation error is half the second difference along the step. At a kink that says too much, so the
    step's cost sets a limit: the error that is usual on this grid. Beside a dead node it says nothing, and
    the usual error takes its place. The cost leaves out the penalty for the risk, which would dwarf it.
    """
    time, share = 1.0 / rate, load(stencil.time_share, 0)
    drop = (cost - stencil.cost_offset - stencil.discount * value) * share * time
    defect = 0.5 * magnitude(behind * time - value - drop)
    if stencil.discount:
        discount = stencil.discount * share
        drop += discount * time * stencil.dead * at_risk / (rate + discount)
    limit = stencil.cost_share * magnitude(drop)
    allowed = where(
        defect > BESIDE_DEAD * stencil.dead,
        DEFECT_SHARE * limit,
        smaller(stencil.defect_share * defect, limit),
    )
    return larger(where((rate > stencil.least_speed) & alive, allowed, 0.0), stencil.tolerance)


@routine
def find_negligible(search: Search) -> None:
    """Fill in the stencil's `negligible`, for the best control so far."""
    stencil, motion, backwards = search.trials.stencil, search.best_motion, stack_floats()
    for axis in range(stencil.dim):
        store(backwards, axis, 0.0 - load(motion, axis))
    behind, rate = flux(stencil, backwards, stencil.values)
    value, cost = load(search.lowest, 0), load(motion, stencil.dim)
    at_risk = flux(stencil, motion, stencil.risks)[0] if stencil.discount else splat(0.0)
    alive = value < search.ceiling
    store(stencil.negligible, 0, negligible_change(stencil, value, alive, cost, behind, at_risk, rate))
