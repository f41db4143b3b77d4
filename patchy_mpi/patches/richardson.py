"""The grid's error, by Richardson's extrapolation from the values that three grids give at the same points.

If the error is C h^p, two successive differences tell the order p, and the first of them then tells C.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.patches.chain import shifted
from patchy_mpi.problem.domain import Grid

SAFETY = 1.6
"""The geometric middle of the aim, which is between half the true error and five times it."""
LOWEST_ORDER = 0.7
"""With SAFETY, about the h^(1/2) of a monotone scheme at its worst. A lower order is mostly noise."""
HIGHEST_ORDER = {1: 1.0, 2: 1.6}
"""By the scheme's order. Errors from kinks and corners stay first order, and take over on finer grids."""
STALLED_ORDER = 0.2
"""Below this order, values count as not converging."""
NOTICEABLE = 0.05
"""A difference below this share of the values' spread is no sign of trouble, even if it does not shrink."""
LEAST_SHARE = 0.5
"""Of the reachable points, so many must converge for the grids to tell anything."""
COARSEST_WEIGHT = 0.8
"""The coarsest grid is the least like the fine one, so it has less say in where the error lies."""
FLOOR = 0.8
"""No error is put below this share of those around it: differences also vanish where errors cancel."""
FLOOR_REACH = (0.06, 0.18)
"""Two passes over neighbours so far apart, in widths of the box, span a quarter of it either way."""


@dataclass(frozen=True)
class GridError:
    """Estimates of |value - true value| for the undivided solve."""

    mean: float | None = None
    """None if the grids cannot tell."""
    by_cell: Floats | None = None
    """In each cell of the samples; NaN where it is unknown."""
    order: float | None = None
    """As observed, between 0 and 3; None where the grids agree."""
    stalled_share: float = 0.0
    """Of the reachable points, those whose values do not settle as the grid is refined."""
    stalled_difference: float = 0.0
    """Their mean difference between the two finest grids."""


def extrapolate(
    cells: Grid, samples: Sequence[Floats], ratios: Sequence[float], order: int, noise: float
) -> GridError:
    """`samples` has the values in `cells` from the fine grid, and from two that are `ratios` times coarser.

    Differences up to `noise` may come from the iteration's tolerance.
    """
    fine, coarse, coarsest = (values.reshape(cells.shape) for values in samples)
    reachable, known = np.isfinite(fine), np.isfinite(fine + coarse + coarsest)
    if known.sum() <= LEAST_SHARE * reachable.sum():
        return GridError()
    with np.errstate(invalid="ignore"):
        near, far = (np.where(known, np.abs(step), np.nan) for step in (fine - coarse, coarse - coarsest))

    def growth(p: Floats | float) -> Floats:
        """`far` / `near` at the order p."""
        return (np.power(ratios[1], p) - 1) / (np.power(ratios[0], p) - 1) - 1

    spread, around = fine[known].mean() - fine[known].min(), _local_mean(cells, near)
    stalled = known & (around > NOTICEABLE * spread + noise)
    stalled &= _local_mean(cells, far) < growth(STALLED_ORDER) * around
    settling = known & ~stalled
    share, difference = stalled.sum() / reachable.sum(), near[stalled].sum() / max(stalled.sum(), 1)
    if settling.sum() <= LEAST_SHARE * reachable.sum():
        return GridError(stalled_share=float(share), stalled_difference=float(difference))

    if far[known].mean() >= growth(STALLED_ORDER) * near[known].mean():
        share = difference = 0.0  # single cells stall by chance, while the values as a whole settle

    orders, tiny = np.linspace(1e-3, 3, 61), np.finfo(float).tiny
    size = near[settling].mean() + tiny
    observed = float(np.interp(min(far[settling].mean(), 1e9 * size) / size, growth(orders), orders))
    assumed = np.where(stalled, LOWEST_ORDER, np.clip(observed, LOWEST_ORDER, HIGHEST_ORDER[order]))
    factor = SAFETY / (ratios[0] ** assumed - 1)
    # Where the two finest grids agree by chance, the other pair still shows how the error is spread.
    scale = min(size / (far[settling].mean() + tiny), median(near[settling]) / (median(far[settling]) + tiny))
    errors = factor * np.maximum(near, COARSEST_WEIGHT * scale * far)
    errors = np.fmax(errors, _local_mean(cells, errors))
    errors = np.maximum(errors, FLOOR * _typical_around(cells, errors + 0.01 * median(errors[known]) + tiny))
    shown = observed if size > noise else None
    return GridError(float((factor * near)[known].mean()), errors, shown, float(share), float(difference))


def median(entries: Floats) -> float:
    """numpy's own imports its masked arrays, which takes longer than a small solve."""
    return float(np.partition(entries, len(entries) // 2)[len(entries) // 2]) if len(entries) else 0.0


def _typical_around(cells: Grid, errors: Floats) -> Floats:
    """A geometric mean, which the huge errors along a jump do not dominate."""
    logarithms = np.log(errors)
    for reach in FLOOR_REACH:
        logarithms = _local_mean(cells, logarithms, reach)
    return np.exp(logarithms)


def _local_mean(cells: Grid, entries: Floats, reach: float = 0.0) -> Floats:
    """The mean over each cell and its neighbours, or the cells `reach` widths away, without any NaN."""
    known = ~np.isnan(entries)
    sums = [np.where(known, entries, 0), known.astype(float)]
    for axis, count in enumerate(cells.shape):
        step = max(1, round(reach * count))
        sums = [part + shifted(part, cells, axis, -step) + shifted(part, cells, axis, step) for part in sums]
    with np.errstate(invalid="ignore"):
        return sums[0] / sums[1]
