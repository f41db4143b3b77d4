"""Following the feedback from many starts at once.

In each round the compiled walk runs ahead on the grid's word. Its steps are then checked against the true
target and walls, and a route that has stalled takes a detour from where it last made progress.
"""

import itertools
import math
import sys

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.feedback import layout, trajectory
from patchy_mpi.feedback.control import Feedback
from patchy_mpi.feedback.hops import on_target
from patchy_mpi.feedback.moves import Moves
from patchy_mpi.feedback.pilot import Walkers
from patchy_mpi.feedback.trajectory import Trajectory
from patchy_mpi.feedback.walked import Walked
from patchy_mpi.problem.domain import confine

PATIENCE = 4
"""Steps without progress before a detour is tried."""
LONGEST_LOOP = 16
"""In steps per node along all axes. A route that makes no progress for so long goes round in circles."""
NEGLIGIBLE_WEIGHT = 1e-6
"""Of the discount. What a path would spend from then on is far below any grid's error."""
ON_TIME = 1e-12
"""Of the time allowed: round-off in the sum of the steps."""
ROUTES_AT_ONCE = 4096
GOING = ""


def trace(feedback: Feedback, starts: Floats, values: Floats, until: float) -> list[Trajectory]:
    """`values` are those at the `starts`."""
    paths = []
    for first in range(0, len(starts), ROUTES_AT_ONCE):
        part = slice(first, first + ROUTES_AT_ONCE)
        routes = _Routes(feedback, starts[part], values[part], until)
        while (routes.status == GOING).any():
            routes.advance()
        paths += routes.trajectories()
    return paths


class _Routes:
    def __init__(self, feedback: Feedback, starts: Floats, values: Floats, until: float) -> None:
        self._feedback, self._starts, self._until, count = feedback, starts, until, len(starts)
        self._pilot = pilot = feedback.pilot
        self._discount = pilot.model.problem.discount
        horizon = -math.log(NEGLIGIBLE_WEIGHT) / self._discount if self._discount else math.inf
        self._time_allowed = min(until, horizon, sys.float_info.max)
        self.status = np.where(np.isfinite(values), GOING, trajectory.UNREACHABLE).astype(object)
        self.status[on_target(pilot, starts) & ~feedback.walls.contain(starts)] = trajectory.REACHED
        self._walkers = Walkers(
            points=starts.copy(),
            time_left=np.full(count, self._time_allowed),
            record=np.full(count, np.inf),
            owed=np.zeros(count),
            idle=np.zeros(count, np.int64),
            patience=np.full(count, PATIENCE),
            blind=np.zeros(count, np.int64),
        )
        self._log = [Moves.none(pilot.grid.dim, pilot.model.samples.shape[1])]

    def advance(self) -> None:
        routes, everyone = np.flatnonzero(self.status == GOING), vars(self._walkers)
        walkers = Walkers(**{name: array[routes] for name, array in everyone.items()})
        walk = Walked(self._feedback, walkers)
        walk.check()
        walk.take_detours()
        walk.land()
        moves = walk.kept_moves().renumbered(routes)
        self._log.append(moves)
        walkers.time_left = (
            everyone["time_left"][routes] - moves.totals(moves.durations, len(self.status))[routes]
        )
        walkers.points = everyone["points"][routes]
        for name, array in everyone.items():
            array[routes] = getattr(walkers, name)
        self._walkers.points[moves.routes] = confine(self._pilot.grid.domain, moves.ends)
        circles = walkers.idle > LONGEST_LOOP * sum(self._pilot.grid.shape)
        self.status[routes[(walk.stops == layout.BLOCKED) | (circles & (not self._discount))]] = (
            trajectory.STUCK
        )
        is_late = walkers.time_left <= ON_TIME * self._time_allowed
        self.status[routes[is_late]] = (
            trajectory.TIME_UP if self._until <= self._time_allowed else trajectory.STEADY
        )
        self.status[routes[walk.stops == layout.ARRIVED]] = trajectory.REACHED

    def trajectories(self) -> list[Trajectory]:
        model, domain, count = self._pilot.model, self._pilot.grid.domain, len(self._starts)
        moves, status = Moves.joined(self._log), self.status
        begins = moves.before(moves.durations)
        if (late := begins + moves.durations > self._until).any():
            status[moves.routes[late]] = trajectory.TIME_UP
            moves.shorten(np.flatnonzero(late), ((self._until - begins) / moves.durations)[late])
            moves, begins = moves[begins < self._until], begins[begins < self._until]
        bounds = np.searchsorted(moves.routes, np.arange(count + 1))
        states = np.insert(confine(domain, moves.ends), bounds[:-1], self._starts, axis=0)
        times = np.insert(np.minimum(begins + moves.durations, self._until), bounds[:-1], 0.0)
        moved, last = np.diff(bounds) > 0, bounds[1:] - 1
        controls = np.insert(moves.controls, bounds[1:], np.nan, axis=0)
        controls[(bounds[1:] + np.arange(count))[moved]] = moves.controls[last[moved]]
        costs, weights = moves.discounted(self._discount, count)
        reached, steady = status == trajectory.REACHED, status == trajectory.STEADY
        costs[reached] += weights[reached] * model.target_value(
            states[(bounds[1:] + np.arange(count))[reached]]
        )
        costs[steady] += (
            weights[steady] * moves.costs[last[steady]] / moves.durations[last[steady]] / self._discount
        )
        costs[(status == trajectory.STUCK) | (status == trajectory.UNREACHABLE)] = np.inf
        parts = list(itertools.starmap(slice, itertools.pairwise((bounds + np.arange(count + 1)).tolist())))
        columns = ([column[part] for part in parts] for column in (times, states, controls))
        return list(map(Trajectory, *columns, costs.tolist(), reached.tolist(), status))
