"""How exactly a node's equation is worth solving: to a small share of the error that its step makes anyway.

A residual r at a node is the same as a change by r of its step's cost, and so is the step's truncation error.
Both add up along the same paths, however long these are and however small the discount. So if r is a small
share of the truncation error at every node, the iteration's error is that share of the grid's.
"""

from patchy_mpi.native.compiler import piece, routine
from patchy_mpi.native.primitives import stack_floats
from patchy_mpi.native.simd import Lanes, larger, load, magnitude, smaller, store, where
from patchy_mpi.scheme.equation import flux
from patchy_mpi.scheme.layout import Stencil
from patchy_mpi.scheme.search.layout import Search


@piece
def negligible_change(
    stencil: Stencil, value: Lanes, alive: Lanes, cost: Lanes, behind: Lanes, rate: Lanes
) -> Lanes:
    """For a step with this running cost and rate. `behind` is the flux of the values for the opposite step.

    The truncation error is half the second difference along the step. At a kink or beside a dead node that
    says nothing, so the step's cost sets a limit too.
    """
    time = 1.0 / rate
    drop = (cost - stencil.cost_offset - stencil.discount * value) * load(stencil.time_share, 0) * time
    defect = 0.5 * magnitude(behind * time - value - drop)
    allowed = smaller(stencil.defect_share * defect, stencil.cost_share * magnitude(drop))
    return larger(where((rate > stencil.least_speed) & alive, allowed, 0.0), stencil.tolerance)


@routine
def find_negligible(search: Search) -> None:
    """Fill in the stencil's `negligible`, for the best control so far."""
    stencil, motion, backwards = search.trials.stencil, search.best_motion, stack_floats()
    for axis in range(stencil.dim):
        store(backwards, axis, 0.0 - load(motion, axis))
    behind, rate = flux(stencil, backwards, stencil.values)
    value, cost = load(search.lowest, 0), load(motion, stencil.dim)
    store(
        stencil.negligible, 0, negligible_change(stencil, value, value < search.ceiling, cost, behind, rate)
    )
