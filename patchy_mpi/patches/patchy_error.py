"""The patchy error: how far the merged solution is from the undivided one.

That difference at a node is the sum of the residuals that its path meets. The largest residual mostly tells
it. Where paths funnel into a valley along a border they meet many, so these are summed along the coarse flow.
"""

import math
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches.chain import Chain, largest_around
from patchy_mpi.patches.coarse import largest_finite
from patchy_mpi.patches.coarse_comparison import departure_from_coarse, in_blur, steepness
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.patch import Patch
from patchy_mpi.patches.plan import Plan
from patchy_mpi.patches.residuals import Border, border_residuals, inner_residual
from patchy_mpi.patches.richardson import median
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.encoding import REACHABLE_RISK
from patchy_mpi.scheme.layout import FREE, OWNED

SAFETY = 10.0
"""Paths cross a border more than once, so the error is a multiple of the largest residual."""
PATH_SAFETY = 1.5
"""A sum along the coarse flow takes the worst nearby at each step, so it needs less."""
MISLED_STEPS = 1.2
"""A coarse step whose cost is off by this many times itself has missed something."""
VALLEY_COST = 0.25
"""Where steps cost less than this share of a typical one, paths gather and linger."""
VALLEY_RESIDUAL = 0.5
"""A residual of a share s of the step's cost allows an error of s / (1 - s) of the value. In a valley that
bound is no longer idle, and above this share it says nothing."""
NOTICEABLE_RESIDUAL = 1e-3
"""Costs also vanish towards some targets. So valleys count only if some residual is this share of a value."""
SMALL_VALUE = 0.1
"""Near the target values vanish, so errors are set against at least this share of the median value."""


@dataclass(frozen=True)
class PatchyErrors:
    residual: float
    """The largest change that one more update of any node would make."""
    relative_residual: float
    """The largest as a share of its node's value."""
    residual_in_coarse_steps: float
    largest: float
    """Of the differences at nodes that are finite both ways; inf if the residuals give no bound."""
    widespread: float = 0.0
    """As a share of the value, what the paths from a quarter of the nodes may gather."""
    borderline_nodes: int = 0
    """Those that may be finite in one decomposition and inf in another."""
    by_coarse_node: Floats | None = None
    """The likely difference around each."""


def patchy_errors(team: Team, whole: Decomposition, patches: list[Patch], plan: Plan) -> PatchyErrors:
    """Collective. Afterwards the nodes next to each patch hold their owners' values."""
    borders, level, chain = border_residuals(team, whole, patches), whole.level, whole.chain
    with team.together():
        small = (
            SMALL_VALUE * (_median_size(level.values - whole.scheme.origin) if level else 0.0)
            + whole.scheme.tolerance
        )
        sizes = [_sizes(border, whole, plan, small) for border in borders]
        sizes += [(inner, inner * SMALL_VALUE / small, 0, 0) for inner in map(inner_residual, patches)]
        rises = [_worst_by_step(np.stack([b.value, b.rise, b.step_cost])) for b in borders]
        crossed = sum(int(_crosses_edge(border).sum()) for border in borders)
    reports = team.gather((*np.max([(0, 0, 0, 0), *sizes], axis=0), crossed))
    residual, relative, in_steps, in_valley, _ = np.max(reports, axis=0).tolist()
    # Values that are too low draw paths away from the coarse flow, and pull two patches down alike. So this
    # is what a path could gather from them, if it met the worst of any patch at every step.
    too_low = _worst_by_step(np.hstack([rows for part in team.gather(rises) for rows in part]))[1].sum()
    crossed = sum(int(report[-1]) for report in reports)
    largest = SAFETY * max(residual, 10 * whole.scheme.tolerance) if plan.patches > 1 else 0.0
    if level is None or chain is None or plan.exchanges:
        return PatchyErrors(residual, relative, in_steps, largest, borderline_nodes=crossed)

    if in_valley > VALLEY_RESIDUAL and relative > NOTICEABLE_RESIDUAL:
        return PatchyErrors(residual, relative, in_steps, math.inf, borderline_nodes=crossed)
    is_noticeable = in_steps * max(np.divide(plan.grid, plan.coarse)) > 0.1  # of a fine step
    if is_noticeable or too_low > largest:
        with team.together():
            departures = [departure_from_coarse(patch, whole) for patch in patches]
        jump, rise = np.max(team.gather(np.max([(0, 0), *departures], axis=0)), axis=0)
        largest = math.inf if jump > MISLED_STEPS else max(largest, min(too_low, 3 * rise))
    with team.together():
        mine = [
            _by_coarse_node(patch, border, level.grid) for patch, border in zip(patches, borders, strict=True)
        ]
    sources = [part for report in team.gather(mine) for part in report if len(part[0])]
    if not sources:
        return PatchyErrors(residual, relative, in_steps, float(largest))
    with team.together():
        likely, worst, risk_change = _along_paths(sources, chain, level.grid)
        finite = np.isfinite(level.values)
        scales = np.maximum(np.abs(level.values[finite] - whole.scheme.origin), small)
        shares = np.sort(np.append(0, worst[finite] / scales))
        near_edge = sum(
            _near_edge(*pair, level.grid, risk_change) for pair in zip(patches, borders, strict=True)
        )
    largest = max(largest, PATH_SAFETY * worst.max())
    widespread, borderline = float(shares[3 * len(shares) // 4]), crossed + team.total(near_edge)
    return PatchyErrors(residual, relative, in_steps, float(largest), widespread, borderline, likely)


def _median_size(values: Floats) -> float:
    sizes = np.abs(values)
    return median(sizes[np.isfinite(sizes) & (sizes > 0)])


def _sizes(border: Border, whole: Decomposition, plan: Plan, small: float) -> tuple[float, ...]:
    """The largest residual: as it is, as a share of the value, in coarse steps, and in valley steps."""
    level, size = whole.level, np.abs(border.rise)
    if not size.any():
        return 0.0, 0.0, 0.0, 0.0
    relative = (size / np.maximum(np.abs(np.nan_to_num(border.value, posinf=0)), small)).max()
    if level is None:
        return size.max(), relative, 0.0, 0.0
    largest = size.max()
    # In the blur of the reachable set's edge, grids differ widely although none has missed anything.
    size = np.where(in_blur(border.risk) & in_blur(border.new_risk) & np.isfinite(size), 0, size)
    ratio, least = max(np.divide(plan.grid, level.grid.shape)), level.typical_step_cost
    valley = (border.step_cost > 0) & (ratio * border.step_cost < VALLEY_COST * least)
    in_valley = (size[valley] / border.step_cost[valley]).max(initial=0)
    if not whole.scheme.rule.moves_every_way:  # or of the value's own jumps, if it has any
        least = max(least, largest_finite(steepness(level)))
    return largest, relative, (size / np.maximum(ratio * border.step_cost, least)).max(), in_valley


def _worst_by_step(rows: Floats) -> Floats:
    """Of the rows (value, rise, step cost), the column of the largest rise in each step's span of values."""
    value, rise, step = rows = rows[:, (rows[1] > 0) & np.isfinite(rows[:2]).all(axis=0)]
    if not len(value):
        return rows
    width = max(float(np.sort(step)[len(step) // 4]), largest_finite(value) * 1e-6, 1e-300)
    bins = ((value - value.min()) / width).astype(np.int64)
    order = np.lexsort((step, value, -rise, bins))
    return rows[:, order[np.diff(bins[order], prepend=-1) > 0]]


def _coarse_numbers(patch: Patch, places: Ints, coarse: Grid) -> Ints:
    nearest = coarse.nearest(patch.tiles.grid, patch.tiles.index(places))
    return np.ravel_multi_index(tuple(nearest.T), coarse.shape)


def _by_coarse_node(patch: Patch, border: Border, coarse: Grid) -> tuple[Ints, Floats]:
    """The coarse cells that have residuals, and in rows what a path gathers as it crosses each.

    That is: on average; at most in rises and in falls; and at most in rises and in falls of the risk.
    """
    fine, rise = patch.tiles.grid, np.nan_to_num(border.rise, posinf=0, neginf=0)
    numbers, cell = np.unique(_coarse_numbers(patch, border.places, coarse), return_inverse=True)
    steps, risk_rise = max(fine.cells / coarse.cells), border.new_risk - border.risk
    rows = np.zeros((5, len(numbers)))
    rows[0] = np.bincount(cell, rise, len(numbers)) * steps * coarse.size / fine.size
    for row, change in zip(rows[1:], (rise, -rise, risk_rise, -risk_rise), strict=True):
        np.maximum.at(row, cell, change)
    # A path takes about `steps` fine steps in a cell, and meets no node twice.
    for row, change in zip(rows[1:3], (rise, -rise), strict=True):
        np.minimum(steps * row, np.bincount(cell, np.maximum(change, 0), len(numbers)), out=row)
    return numbers, rows


def _along_paths(
    sources: list[tuple[Ints, Floats]], chain: Chain, grid: Grid
) -> tuple[Floats, Floats, Floats]:
    """At each coarse node: the likely size of the error, its worst size, and the risk's worst change."""
    rows = np.zeros((5, grid.size), np.float32)
    for numbers, gathered in sources:
        rows[:, numbers] = gathered
    # A narrow valley may lie a cell away from where the coarse grid has it.
    worst = largest_around(rows[1], grid) - largest_around(rows[2], grid)
    sums = chain.sums(np.stack([rows[0], worst, rows[3] - rows[4]], axis=1))
    # The coarse grid blurs the edge of the reachable set, so its paths there are a cell off too.
    return np.abs(sums[:, 0]), np.abs(sums[:, 1]), largest_around(np.abs(sums[:, 2]), grid)


def _crosses_edge(border: Border) -> Floats:
    """Which nodes one more update would take into or out of the reachable set."""
    return np.isinf(border.rise) | ((border.risk < REACHABLE_RISK) != (border.new_risk < REACHABLE_RISK))


def _near_edge(patch: Patch, border: Border, coarse: Grid, risk_change: Floats) -> int:
    """How many owned nodes off the `border` are within their `risk_change` of the reachable set's edge."""
    tiles, most = patch.tiles, risk_change.max()
    count = 0
    for slots in tiles.chunks() if most else ():
        places = tiles.places(slots)
        gap = REACHABLE_RISK - tiles.risk[places]
        is_close = (np.abs(gap) < most) & (tiles.state[places] & (OWNED | FREE) == OWNED | FREE)
        places, gap = places[is_close], gap[is_close]
        change = risk_change[_coarse_numbers(patch, places, coarse)]
        count += int(((np.abs(gap) < change) & ~np.isin(places, border.places)).sum())
    return count
