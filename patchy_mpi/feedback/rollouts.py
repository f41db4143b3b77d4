"""Better routes by trial, for those that cost much more than their value.

The grid blurs a jump of the value. A route on its dear side chases the cheap side, which it can never reach,
and does better to give up early. So from points along the route, hold each control for long enough to leave
the blur, and then follow the feedback: Bertsekas's rollout.
"""

import dataclasses

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.feedback.approach import cut_at_target
from patchy_mpi.feedback.layout import NEAR_TARGET, ON_TREE
from patchy_mpi.feedback.moves import Moves
from patchy_mpi.feedback.pilot import Pilot, Walkers
from patchy_mpi.feedback.walls import Walls
from patchy_mpi.problem.domain import confine

BRANCHING_SHARES = np.array([0.0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6])
"""Of a route's steps. Giving up pays most at the start."""
HOLDING_BLURS = (2, 6)
"""How long a control is held. A blur is about the root of the number of cells along an axis."""
MOST_CONTROLS = 4


def best_opening(pilot: Pilot, walls: Walls, route: Moves, time_allowed: float) -> Moves | None:
    """The first steps of the `route` and a held control, after which the feedback promises to do best."""
    grid, discount, samples = pilot.grid, pilot.model.problem.discount, pilot.model.samples
    samples = samples[np.unique(np.linspace(0, len(samples) - 1, MOST_CONTROLS).round().astype(int))]
    branches = np.unique((BRANCHING_SHARES * len(route)).astype(np.int64))
    steps = np.ceil(np.multiply(HOLDING_BLURS, grid.cells.max() ** 0.5 / pilot.step_length)).astype(np.int64)
    branch, sample, length = (part.ravel() for part in np.meshgrid(branches, range(len(samples)), steps))
    count, used = len(branch), np.arange(steps.max()) < length[:, None]
    held = pilot.hold(route.starts[branch], samples[sample, None], np.where(used, pilot.step_length, 0.0))[
        used.ravel()
    ]
    ends = held.ends[np.cumsum(length) - 1]
    tried = np.flatnonzero(~held.any(~np.isfinite(held.ends.sum(axis=1) + held.costs), count))
    promises = np.full(count, np.inf)
    promises[tried] = _promises(pilot, confine(grid.domain, ends[tried]), time_allowed)
    kept = np.nonzero(np.arange(len(route)) < branch[:, None])
    openings = Moves.joined([dataclasses.replace(route[kept[1]], routes=kept[0]), held])
    costs, weights = openings.discounted(discount, count)
    totals = np.where(np.isfinite(promises), costs + weights * promises, np.inf)
    for best in np.argsort(totals)[: np.count_nonzero(totals < np.inf)]:
        own = held[held.routes == best]
        is_open = not walls.cut(own.starts, own.ends).any()
        if is_open and not cut_at_target(pilot, own, np.arange(len(own))).any():
            return openings[openings.routes == best].renumbered(np.zeros(count, np.int64))
    return None


def _promises(pilot: Pilot, starts: Floats, time_allowed: float) -> Floats:
    """What the unchecked walk from each start costs, with the value trusted only near the target."""
    count, encoding = len(starts), pilot.scheme.encoding
    if not count:
        return np.zeros(0)
    moves, limits, flags, _ = pilot.walk(Walkers.at(starts, time_allowed, patience=sum(pilot.grid.shape)))
    begins = np.exp(-pilot.model.problem.discount * moves.before(moves.durations))
    totals = moves.before(begins * moves.costs) + begins * encoding.decode(limits, np.zeros(len(limits)))
    near, promises = flags & (NEAR_TARGET | ON_TREE) > 0, np.full(count, np.inf)
    np.fmin.at(promises, moves.routes[near], totals[near])
    return promises
