"""How exactly a node's equation is worth solving: to a small share of the error that its step makes anyway.

A residual r at a node is the same as a change by r of its step's cost, and so is the step's truncation error.
Both add up along the same paths, however long these are and however small the discount. So if r is a small
share of the truncation error at every node, the iteration's error is that share of the grid's.
"""

from patchy_mpi.native.compiler import routine
from patchy_mpi.native.primitives import stack_floats
from patchy_mpi.native.simd import larger, load, magnitude, smaller, store, where
from patchy_mpi.scheme.equation import flux
from patchy_mpi.scheme.search.layout import Search


@routine
def find_negligible(search: Search) -> None:
    """Fill in the stencil's `negligible`, for the best control so far.

    The truncation error is half the second difference along the step. At a kink or beside a dead node that
    says nothing, so the step's cost sets a limit too.
    """
    stencil, motion, backwards = search.trials.stencil, search.best_motion, stack_floats()
    for axis in range(stencil.dim):
        store(backwards, axis, 0.0 - load(motion, axis))
    total, rate = flux(stencil, backwards, stencil.values)
    value = load(search.lowest, 0)
    net_cost = load(motion, stencil.dim) - stencil.cost_offset - stencil.discount * value
    drop = net_cost * load(stencil.time_share, 0) / rate
    defect = 0.5 * magnitude(total / rate - value - drop)
    allowed = smaller(stencil.defect_share * defect, stencil.cost_share * magnitude(drop))
    moves = (rate > stencil.least_speed) & (value < search.ceiling)
    store(stencil.negligible, 0, larger(where(moves, allowed, 0.0), stencil.tolerance))
