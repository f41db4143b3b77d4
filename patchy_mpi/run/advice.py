"""Telling the user, before the solve, that the exchange would be faster than independent patches."""

import math

from patchy_mpi.patches.plan import Plan

FEWEST_NODES = 500_000
"""Smaller grids take about a second either way."""
EXCHANGE_COST = (1.2, 0.35)
"""With P patches, a rank of an exchange takes up to a * P^b times as long as its own nodes alone would. From
the projections in docs/performance.md, with a margin."""


def overlap_advice(computed: float, plan: Plan) -> str | None:
    """For a patch that computes this many nodes."""
    nodes, (factor, power) = math.prod(plan.grid), EXCHANGE_COST
    times = computed * plan.patches / nodes
    if not plan.may_repair or nodes < FEWEST_NODES or times < factor * plan.patches**power:
        return None
    return (
        f"paths spread, so a patch computes {times:.1f} times its share of the grid; --exact should be faster"
    )
