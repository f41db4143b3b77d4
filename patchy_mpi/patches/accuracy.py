"""How good the merged solution is: its residual, and its distance from the undivided solve."""

import math
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches.coarse import largest_finite
from patchy_mpi.patches.coarse_comparison import departure_from_coarse, grid_errors, steepness
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.halo import Halo
from patchy_mpi.patches.patch import Patch
from patchy_mpi.patches.plan import Plan
from patchy_mpi.scheme.layout import BESIDE, BLOCKED, FREE, OWNED, RESIDUAL, TARGET

SAFETY = 10.0
"""Paths cross a border more than once, so the error is a multiple of the largest residual."""
MISLED_STEPS = 1.2
"""A coarse step whose cost is off by this many times itself has missed something."""


@dataclass(frozen=True)
class Accuracy:
    residual: float
    """The largest change that one more update of any node would make."""
    error_estimate: float
    """Of the largest difference from the undivided solve."""
    discretisation_error: float | None
    """Estimate of the mean difference between the undivided solve and the true value."""
    large_discretisation_error: float
    """The same for the worst hundredth of the nodes."""
    largest_value: float
    """Measured where the scheme has a finite stand-in for infinity, and otherwise only rough."""
    residual_in_coarse_steps: float

    def calls_for_exchange(self, plan: Plan) -> bool:
        """Whether the default decomposition has failed outright, rather than just lost some digits."""
        failed = math.isinf(self.error_estimate) or self.residual_in_coarse_steps > MISLED_STEPS
        return plan.may_repair and failed

    def warnings(self, plan: Plan) -> list[str]:
        found = list(plan.caveats)
        exchanged = plan.exchanges
        allowed = 0 if exchanged else 3 * SAFETY * self.large_discretisation_error
        if self.error_estimate <= max(allowed, 1e-4 * self.largest_value, 1e3 * (plan.tol or 0)):
            return found
        size = f"up to {self.error_estimate:.1e}" if self.error_estimate < math.inf else "any amount"
        if exchanged:
            cause = "where the best control is hard to find; raise --controls"
            return [*found, f"patches may still differ by {size} at a few nodes, {cause}"]
        return [
            *found,
            f"values near patch borders may be off by {size}, which is large against the grid's own error. "
            "--exact removes this; a finer --coarse or a wider --overlap reduces it",
        ]


def assess(team: Team, whole: Decomposition, patches: list[Patch], plan: Plan) -> Accuracy:
    """Collective. Afterwards the nodes next to each patch hold their owners' values."""
    rings = [patch.tiles.select(BESIDE | OWNED | BLOCKED | TARGET, BESIDE) for patch in patches]
    fetched = Halo(team, whole, patches, rings).fetch()
    with team.together():
        found = np.concatenate([np.zeros((0, 3)), *map(_border_residuals, patches, rings, fetched)])
        # Inside a patch, changes above the tolerance were applied, or withheld to stop a cycle.
        inner = max((min(p.part.relaxer.tally(RESIDUAL), whole.scheme.tolerance) for p in patches), default=0)
        errors = np.concatenate([np.zeros(0), *(grid_errors(patch, whole, plan) for patch in patches)])
        largest = max((_largest_value(patch) for patch in patches), default=0.0)
        if not whole.scheme.encoding.keeps_risk:
            largest = largest_finite(whole.level.values) if whole.level else whole.scheme.cost_scale
        too_low = _sum_along_values(found, largest_finite(found[:, 0]))
        in_steps = _in_coarse_steps(found, whole, plan)
    reports = team.gather(
        (max(inner, np.abs(found[:, 1]).max(initial=0)), largest, too_low, in_steps, errors)
    )
    residual, largest, too_low, in_steps = (float(max(report[i] for report in reports)) for i in range(4))
    error = np.sort(np.concatenate([report[4] for report in reports]))
    estimate = SAFETY * max(residual, 10 * whole.scheme.tolerance)
    noticeable = in_steps * max(np.divide(plan.grid, plan.coarse)) > 0.1  # of a fine step
    if whole.chain and not plan.exchanges and (noticeable or too_low > estimate):
        with team.together():
            departures = [departure_from_coarse(patch, whole) for patch in patches]
        jump, rise = np.max(team.gather(np.max([(0, 0), *departures], axis=0)), axis=0)
        estimate = math.inf if jump > MISLED_STEPS else max(estimate, min(too_low, 3 * rise))
    return Accuracy(
        residual,
        float(estimate) if plan.patches > 1 else 0.0,
        float(error.mean()) if error.size else None,
        float(error[int(0.99 * error.size)]) if error.size else 0.0,
        largest,
        in_steps,
    )


def _border_residuals(patch: Patch, ring: Ints, theirs: Floats) -> Floats:
    """Rows (U, F(U) - U, step cost) of the owned nodes whose neighbours have other values at their owners."""
    tiles, relaxer = patch.tiles, patch.part.relaxer
    with np.errstate(invalid="ignore"):
        differs = np.abs(tiles.value[ring] - theirs[:, 0]) > tiles.scheme.tolerance
    tiles.put(ring, *theirs.T)
    relaxer.mark_around(ring[differs], OWNED | FREE)
    found = relaxer.measure()[:, :3]
    return found[np.abs(found[:, 1]) > tiles.scheme.tolerance]


def _in_coarse_steps(found: Floats, whole: Decomposition, plan: Plan) -> float:
    """The largest residual, in units of the cost of a coarse step at its node."""
    if whole.level is None or not len(found):
        return 0.0
    ratio, least = max(np.divide(plan.grid, whole.level.grid.shape)), whole.level.typical_step_cost
    if not whole.scheme.rule.moves_every_way:  # or of the value's own jumps, if it has any
        least = max(least, largest_finite(steepness(whole.level)))
    return float((np.abs(found[:, 1]) / np.maximum(ratio * found[:, 2], least)).max())


def _largest_value(patch: Patch) -> float:
    tiles = patch.tiles
    chunks = tiles.chunks() if tiles.scheme.encoding.keeps_risk else ()
    return max((largest_finite(tiles.values(tiles.places(slots))) for slots in chunks), default=0.0)


def _sum_along_values(found: Floats, largest: float) -> float:
    """How much a path could gather from values that are too low, meeting the worst at every step.

    Boundary values that are too low pull two patches down alike, into a valley with a small residual.
    """
    value, rise, step = found[(found[:, 1] > 0) & np.isfinite(found[:, :2]).all(axis=1)].T
    if not len(value):
        return 0.0
    width = max(float(np.sort(step)[len(step) // 4]), largest * 1e-6, 1e-300)
    bins = ((value - value.min()) / width).astype(np.int64)
    worst = np.zeros(bins.max() + 1)
    np.maximum.at(worst, bins, rise)
    return float(worst.sum())
