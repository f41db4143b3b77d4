"""The residual F(U) - U of the merged solution: along the patches' borders, and inside them."""

from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.halo import Halo
from patchy_mpi.patches.patch import Patch
from patchy_mpi.scheme.layout import BESIDE, BLOCKED, FREE, OWNED, RESIDUAL, TARGET


@dataclass(frozen=True)
class Border:
    """What one more update would do to the owned nodes of a patch whose neighbours differ at their owners."""

    places: Ints
    value: Floats
    rise: Floats
    step_cost: Floats
    risk: Floats
    new_risk: Floats


def border_residuals(team: Team, whole: Decomposition, patches: list[Patch]) -> list[Border]:
    """Collective. Afterwards the nodes next to each patch hold their owners' values."""
    rings = [patch.tiles.select(BESIDE | OWNED | BLOCKED | TARGET, BESIDE) for patch in patches]
    fetched = Halo(team, whole, patches, rings).fetch()
    with team.together():
        return list(map(_border, patches, rings, fetched))


def _border(patch: Patch, ring: Ints, theirs: Floats) -> Border:
    tiles, relaxer, tolerance = patch.tiles, patch.part.relaxer, patch.tiles.scheme.tolerance
    with np.errstate(invalid="ignore"):
        differs = np.abs(tiles.value[ring] - theirs[:, 0]) > tolerance
    tiles.put(ring, *theirs.T)
    relaxer.mark_around(ring[differs], OWNED | FREE)
    rows = relaxer.measure()
    value, rise, step_cost, places, risk, new_risk = rows[
        (np.abs(rows[:, 1]) > tolerance) | (rows[:, 4] != rows[:, 5])
    ].T
    return Border(places.astype(np.int64), value, rise, step_cost, risk, new_risk)


def inner_residual(patch: Patch) -> float:
    """The largest change that the iteration has left undone."""
    tiles, relaxer = patch.tiles, patch.part.relaxer
    if (left := relaxer.tally(RESIDUAL)) <= 2 * tiles.scheme.tolerance:
        return left
    # A rise was withheld to stop a cycle. It may have been overtaken since, so every node is tried again.
    largest = 0.0
    for slots in tiles.chunks():
        relaxer.mark_around(tiles.places(slots)[tiles.state[tiles.places(slots)] & FREE > 0], OWNED | FREE)
        largest = max(largest, float(np.abs(relaxer.measure()[:, 1]).max(initial=0)))
    return largest
