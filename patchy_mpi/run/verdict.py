"""What follows from a solve's error estimates: a second attempt, or warnings. docs/accuracy.md lists them."""

import math

import numpy as np

from patchy_mpi.patches.accuracy import Accuracy
from patchy_mpi.patches.patchy_error import MISLED_STEPS
from patchy_mpi.patches.plan import Plan

RELATIVE_RESIDUAL = 0.01
"""A residual is seldom far below the error at its node, and a hundredth of the value shows in a result."""
WIDESPREAD_ERROR = 0.02
"""Higher, since it judges a worst case."""
TIMES_GRID_ERROR = 3.0
"""A residual this many times the worst hundredth of the grid's errors spoils what the grid has bought."""
NEGLIGIBLE = 1e-5
"""No residual below this share of the largest value is worth a warning."""
STALLED_SHARE = 0.1
"""Fewer points than this fail to settle along any jump or singular line."""
FIRST_ORDER_SHARE = 0.02
"""Fewer nodes than this stay first order along any kink."""
LEAST_REACHABLE = 0.01
"""The nodes beside a target can be this many, even if nothing moves towards it."""

REMEDY = "--exact removes this; a finer --coarse or a wider --overlap reduces it"


def needs_repair(accuracy: Accuracy, plan: Plan) -> bool:
    """Whether the default decomposition has failed outright, rather than just lost some digits."""
    patchy = accuracy.patchy
    return plan.may_repair and (math.isinf(patchy.largest) or patchy.residual_in_coarse_steps > MISLED_STEPS)


def accuracy_warnings(accuracy: Accuracy, plan: Plan) -> list[str]:
    found = [judge(accuracy) for judge in (_on_edge, _on_refinement, _on_order, _on_reach)]
    return [*plan.caveats, *filter(None, [_on_patches(accuracy, plan), *found])]


def _on_patches(accuracy: Accuracy, plan: Plan) -> str | None:
    patchy, errors = accuracy.patchy, accuracy.grid.by_cell
    is_bounded = math.isfinite(patchy.largest)
    if is_bounded and patchy.residual <= max(NEGLIGIBLE * accuracy.largest_value, 100 * (plan.tol or 0)):
        return None
    size = f"up to {patchy.largest:.1e}" if is_bounded else "any amount"
    if plan.exchanges or plan.patches == 1:
        return (
            f"at a few nodes, where the best control is hard to find, one more update would change the value "
            f"by up to {patchy.residual:.1e}; raise --controls"
        )
    if not is_bounded or patchy.relative_residual > RELATIVE_RESIDUAL:
        return f"values near patch borders may be off by {size}, which is over 1% of the value. {REMEDY}"
    if patchy.widespread > WIDESPREAD_ERROR:
        return f"many paths follow a patch border, so values everywhere may be off by {size}. {REMEDY}"
    known = np.sort(errors[np.isfinite(errors)]) if errors is not None else [math.inf]
    if patchy.residual > TIMES_GRID_ERROR * known[int(0.99 * len(known))]:
        reason = "which is large against the grid's own error"
        return f"values near patch borders may be off by {size}, {reason}. {REMEDY}"
    return None


def _on_edge(accuracy: Accuracy) -> str | None:
    patchy = accuracy.patchy
    if not patchy.borderline_nodes or math.isinf(patchy.largest):
        return None
    return (
        f"about {patchy.borderline_nodes} node(s) on the edge of the reachable set may be finite here and "
        f"inf in the undivided solve, or the reverse; the others differ by up to {patchy.largest:.1e}. "
        "--exact removes this"
    )


def _on_refinement(accuracy: Accuracy) -> str | None:
    grid = accuracy.grid
    if grid.stalled_share <= STALLED_SHARE:
        return None
    return (
        f"refinement is not converging at {grid.stalled_share:.0%} of the reachable points: their values "
        f"moved by {grid.stalled_difference:.1e} on average from a coarser grid, and the moves do not "
        "shrink. The grids may be too coarse for the problem; compare with a solve on a finer --grid"
    )


def _on_order(accuracy: Accuracy) -> str | None:
    if accuracy.first_order_share <= FIRST_ORDER_SHARE:
        return None
    return (
        f"order 2 was left out at {accuracy.first_order_share:.0%} of the nodes, where steps in some "
        "directions cost far more than in others and the correction would do harm; expect first-order "
        "accuracy, or refine the --grid"
    )


def _on_reach(accuracy: Accuracy) -> str | None:
    if accuracy.reachable >= LEAST_REACHABLE:
        return None
    share = (
        f"only {accuracy.reachable:.2%} of the free nodes have" if accuracy.reachable else "no free node has"
    )
    return (
        f"{'almost ' * bool(accuracy.reachable)}nothing is reachable: {share} a finite value. Check that the "
        "controls can lead to the target, and keep the state in the box and out of the obstacles"
    )
