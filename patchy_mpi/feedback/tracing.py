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
from patchy_mpi.feedback.play import Disturbance, play
from patchy_mpi.feedback.rollouts import best_opening
from patchy_mpi.feedback.trajectory import Trajectory
from patchy_mpi.feedback.walked import Walked
from patchy_mpi.problem.domain import confine

PATIENCE = 2
"""Steps without progress before a detour is tried."""
LEAST_RETURN = 0.9
"""Of what a route spends, the fall of the potential that counts as progress. With less, hops do better."""
LONGEST_LOOP = 16
"""In steps per node along all axes. A route that makes no progress for so long goes round in circles."""
NEGLIGIBLE_WEIGHT = 1e-6
"""Of the discount. What a path would spend from then on is far below any grid's error."""
ON_TIME = 1e-12
"""Of the time allowed: round-off in the sum of the steps."""
DISAPPOINTING = 0.05
"""A route that costs this share more than its value may have been misled by the blur of a jump."""
FEWEST_STEPS = 8
"""A shorter route may do so from the error of a cell alone."""
ROUTES_AT_ONCE = 4096
GOING = ""


def trace(
    feedback: Feedback, starts: Floats, values: Floats, until: float, disturbance: Disturbance | None = None
) -> list[Trajectory]:
    """`values` are those at the `starts`. In a game, `disturbance` takes the place of the worst."""
    paths = []
    for first in range(0, len(starts), ROUTES_AT_ONCE):
        part = slice(first, first + ROUTES_AT_ONCE)
        routes = _Routes(feedback, starts[part], values[part], until)
        routes.run(disturbance)
        routes.improve(values[part])
        paths += routes.trajectories()
    return paths


class _Routes:
    def __init__(self, feedback: Feedback, starts: Floats, values: Floats, until: float) -> None:
        self._feedback, self._starts, self._until = feedback, starts, until
        self._pilot = pilot = feedback.pilot
        self._discount = pilot.model.problem.discount
        horizon = -math.log(NEGLIGIBLE_WEIGHT) / self._discount if self._discount else math.inf
        self._time_allowed = min(until, horizon, sys.float_info.max)
        self.status = np.where(np.isfinite(values), GOING, trajectory.UNREACHABLE).astype(object)
        self.status[on_target(pilot, starts) & ~feedback.walls.contain(starts)] = trajectory.REACHED
        self._walkers = Walkers.at(starts, self._time_allowed, PATIENCE, LEAST_RETURN)
        self._log = [Moves.none(pilot.grid.dim, pilot.model.samples.shape[1])]

    def run(self, disturbance: Disturbance | None = None) -> None:
        while (self.status == GOING).any():
            self._advance(disturbance)

    def _advance(self, disturbance: Disturbance | None) -> None:
        routes, everyone = np.flatnonzero(self.status == GOING), vars(self._walkers)
        walkers = Walkers(**{name: array[routes] for name, array in everyone.items()})
        if self._pilot.model.is_game:
            moves, stops = play(self._feedback, walkers, disturbance)
        else:
            walk = Walked(self._feedback, walkers)
            walk.check()
            walk.take_detours()
            walk.land()
            moves, stops = walk.kept_moves(), walk.stops
        for name in everyone.keys() - {"points", "time_left"}:  # those follow from the moves that are kept
            everyone[name][routes] = getattr(walkers, name)
        self._record(moves.renumbered(routes))
        circles = (walkers.idle > LONGEST_LOOP * sum(self._pilot.grid.shape)) & (not self._discount)
        self.status[routes[(stops == layout.BLOCKED) | circles]] = trajectory.STUCK
        out_of_time = trajectory.TIME_UP if self._until <= self._time_allowed else trajectory.STEADY
        self.status[routes[self._walkers.time_left[routes] <= ON_TIME * self._time_allowed]] = out_of_time
        self.status[routes[stops == layout.ARRIVED]] = trajectory.REACHED

    def improve(self, values: Floats) -> None:
        """Try other ways for the routes that have failed, or cost much more than their `values`."""
        pilot = self._pilot
        if pilot.scheme.rule.moves_every_way or pilot.model.is_game or pilot.model.problem.target is None:
            return
        moves = Moves.joined(self._log)
        costs, bounds = self._costs(moves), np.searchsorted(moves.routes, np.arange(len(values) + 1))
        dear = costs > values + DISAPPOINTING * np.abs(values - pilot.scheme.origin)
        ended = (self.status == trajectory.REACHED) | (self.status == trajectory.STUCK)
        openings = []
        for route in np.flatnonzero(dear & ended & (np.diff(bounds) >= FEWEST_STEPS)):
            steps = moves[np.arange(*bounds[route : route + 2])]
            if opening := best_opening(pilot, self._feedback.walls, steps, self._time_allowed):
                openings.append(opening.renumbered(np.array([route])))
        if not openings:
            return
        trial = _Routes(self._feedback, self._starts, np.full(len(values), np.inf), self._until)
        trial.status[[opening.routes[0] for opening in openings]] = GOING
        trial._record(Moves.joined(openings))
        trial.run()
        others = Moves.joined(trial._log)
        better = (trial.status == trajectory.REACHED) & (trial._costs(others) < costs)
        self._log = [moves[~better[moves.routes]], others[better[others.routes]]]
        self.status[better] = trajectory.REACHED

    def _record(self, moves: Moves) -> None:
        self._log.append(moves)
        self._walkers.points[moves.routes] = confine(self._pilot.grid.domain, moves.ends)
        self._walkers.time_left -= moves.totals(moves.durations, len(self.status))

    def _costs(self, moves: Moves) -> Floats:
        """Of each route, from all its `moves`."""
        status, count = self.status, len(self.status)
        costs, weights = moves.discounted(self._discount, count)
        reached, steady = status == trajectory.REACHED, status == trajectory.STEADY
        last = np.searchsorted(moves.routes, np.arange(count), side="right") - 1
        ends = self._starts.copy()
        ends[moves.routes[last[last >= 0]]] = moves.ends[last[last >= 0]]
        costs[reached] += weights[reached] * self._pilot.model.target_value(ends[reached])
        running_cost = moves.costs[last[steady]] / moves.durations[last[steady]]
        costs[steady] += weights[steady] * running_cost / self._discount
        return np.where((status == trajectory.STUCK) | (status == trajectory.UNREACHABLE), np.inf, costs)

    def trajectories(self) -> list[Trajectory]:
        domain, count = self._pilot.grid.domain, len(self._starts)
        moves, status = Moves.joined(self._log), self.status
        begins = moves.before(moves.durations)
        if (late := begins + moves.durations > self._until).any():
            status[moves.routes[late]] = trajectory.TIME_UP
            moves.shorten(np.flatnonzero(late), ((self._until - begins) / moves.durations)[late])
            moves, begins = moves[begins < self._until], begins[begins < self._until]
        bounds = np.searchsorted(moves.routes, np.arange(count + 1))
        states = np.insert(confine(domain, moves.ends), bounds[:-1], self._starts, axis=0)
        times = np.insert(np.minimum(begins + moves.durations, self._until), bounds[:-1], 0.0)
        moved, last_step, last_state = np.diff(bounds) > 0, bounds[1:] - 1, bounds[1:] + np.arange(count)
        controls = np.insert(moves.controls, bounds[1:], np.nan, axis=0)
        controls[last_state[moved]] = moves.controls[last_step[moved]]
        costs, reached = self._costs(moves), status == trajectory.REACHED
        parts = list(itertools.starmap(slice, itertools.pairwise((bounds + np.arange(count + 1)).tolist())))
        own, answers = np.hsplit(controls, [self._pilot.model.control_width])
        columns = ([column[part] for part in parts] for column in (times, states, own))
        disturbances = [answers[part] for part in parts] if answers.size else [None] * count
        return list(map(Trajectory, *columns, costs.tolist(), reached.tolist(), status, disturbances))
