"""How good the merged solution is: its residual, its distance from the undivided one, and the grid's error."""

from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches.borrowing import Borrowing
from patchy_mpi.patches.coarse import largest_finite
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.patch import Patch
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme import layout
from patchy_mpi.scheme.layout import BESIDE, BLOCKED, FREE, OWNED, TARGET
from patchy_mpi.settings import Settings

SAMPLES = 8192


@dataclass(frozen=True)
class Accuracy:
    residual: float
    """The largest change that one more update of any node would make."""
    error_estimate: float
    """Of the largest difference from the undivided solve."""
    discretisation_error: float | None
    """Estimate of the mean difference between the undivided solve and the true value."""
    worst_discretisation_error: float
    largest_value: float
    debug: tuple = ()

    def coarse_grid_misled(self, settings: Settings) -> bool:
        return False

    def warnings(self, settings: Settings) -> list[str]:
        return []


def assess(team: Team, whole: Decomposition, patches: list[Patch], settings: Settings) -> Accuracy:
    """Collective. Afterwards the nodes next to each patch hold their owners' values."""
    scheme = whole.scheme
    rings = [patch.tiles.select(BESIDE | OWNED | BLOCKED | TARGET, BESIDE) for patch in patches]
    fetched = Borrowing(team, whole, patches, rings).fetch()
    residual = largest = mismatch = 0.0
    errors = [np.zeros(0)]
    with team.together():
        for patch, ring, theirs in zip(patches, rings, fetched, strict=True):
            tiles, relaxer = patch.tiles, patch.part.relaxer
            with np.errstate(invalid="ignore"):
                differs = np.abs(tiles.value[ring] - theirs[:, 0]) > scheme.tolerance
                mismatch = max(mismatch, largest_finite(tiles.values(ring) - scheme.decode(*theirs.T)))
            tiles.put(ring, *theirs.T)
            relaxer.mark_around(ring[differs], OWNED | FREE)
            residual = max(residual, relaxer.measure(), min(relaxer.tally(layout.RESIDUAL), scheme.tolerance))
            errors.append(_grid_errors(patch, whole, settings))
            for slots in tiles.chunks() if scheme.has_risk else ():
                largest = max(largest, largest_finite(tiles.values(tiles.places(slots))))
    reports = team.gather((residual, largest, np.concatenate(errors), mismatch))
    residual, largest = (max(report[i] for report in reports) for i in range(2))
    error = np.sort(np.concatenate([report[2] for report in reports]))
    estimate = 10 * residual if settings.patches > 1 else 0.0
    return Accuracy(
        residual,
        estimate,
        float(error.mean()) if error.size else None,
        float(error[int(0.99 * error.size)]) if error.size else 0.0,
        largest,
        (max(report[3] for report in reports),),
    )


def _grid_errors(patch: Patch, whole: Decomposition, settings: Settings) -> Floats:
    """Richardson's estimate of the fine grid's error, at a sample of the reference grid's nodes."""
    if whole.reference is None:
        return np.zeros(0)
    (shape, values), tiles = whole.reference, patch.tiles
    fine, coarse = tiles.grid, Grid(tiles.grid.domain, shape)
    ratio = float(np.exp(np.log(fine.cells / coarse.cells).mean()))
    if ratio < 1.2:
        return np.zeros(0)
    numbers = (
        np.arange(SAMPLES) * 2_654_435_761 % coarse.size if coarse.size > SAMPLES else np.arange(coarse.size)
    )
    index = np.stack(np.unravel_index(numbers, shape), axis=1)
    mine = tiles.state[tiles.locate(fine.nearest(coarse, index))] & OWNED > 0
    nodes, weights = fine.corners(index[mine] * fine.cells / coarse.cells)
    with np.errstate(invalid="ignore"):
        here = (weights * np.where(weights > 0, tiles.values(tiles.locate(nodes)), 0)).sum(axis=0)
        errors = np.abs(here - values[numbers[mine]]) / (ratio**settings.order - 1)
    return errors[np.isfinite(errors)]
