"""One round of the tracer: a compiled walk, cut where it goes wrong and continued by other means."""

import numpy as np

from patchy_mpi.arrays import Bools, Ints
from patchy_mpi.feedback.approach import approaches, cut_at_target, cut_near_thin_target
from patchy_mpi.feedback.control import Feedback
from patchy_mpi.feedback.costing import recost, refine_costs
from patchy_mpi.feedback.landing import RUN_UP
from patchy_mpi.feedback.layout import ARRIVED, BLOCKED, JOINS, NEAR_TARGET, NEAR_WALL, STALLED, WALKING
from patchy_mpi.feedback.moves import Moves
from patchy_mpi.feedback.pilot import Walkers

MORE_PATIENCE = 4
"""After a detour that fails. Dynamics that allow none must not pay for many tries."""
POOR_RETURN = 0.25
"""Counts as progress once a detour has failed. In the blur of a jump, the potential falls unevenly."""
STEPS_BETWEEN_LANDINGS = 8


class Walked:
    """A route keeps its steps before row `_ends[route]`, and goes on with its `_sequels`."""

    def __init__(self, feedback: Feedback, walkers: Walkers) -> None:
        self._feedback, self._pilot, self._walkers = feedback, feedback.pilot, walkers
        self._count, self._earlier_records = len(walkers.points), walkers.record.copy()
        self._moves, self._limits, self._flags, self.stops = self._pilot.walk(walkers)
        bounds = np.searchsorted(self._moves.routes, np.arange(self._count + 1))
        self._first, self._last, self._ends = bounds[:-1], bounds[1:] - 1, bounds[1:] - 1
        self._rows = np.arange(len(self._moves))
        self._sequels: list[Moves] = []

    def kept_moves(self) -> Moves:
        moves = Moves.joined([self._moves[self._rows < self._ends[self._moves.routes]], *self._sequels])
        return moves if (moves.durations > 0).all() else moves[moves.durations > 0]

    def check(self) -> None:
        """End each route where it meets the target or a wall, or has a sure way to the target."""
        pilot, moves, moving = self._pilot, self._moves, self._moves.durations > 0
        near = self._flags & NEAR_TARGET > 0
        arrives, cut = cut_at_target(pilot, moves, np.flatnonzero(near & moving)), np.zeros(len(moves), bool)
        beside = np.flatnonzero(moving & (self._flags & NEAR_WALL > 0))
        cut[beside] = self._feedback.walls.cut(moves.starts[beside], moves.ends[beside])
        if pilot.model.problem.fields:
            recost(pilot, moves)
            cut |= ~np.isfinite(moves.durations + moves.costs)
        blockage = moves.first(cut, self._count)
        self._block(np.flatnonzero(blockage < self._last), blockage)
        self._arrive(arrives)
        self._approach(near & (self._rows <= (self._ends - (self.stops == ARRIVED))[moves.routes]))
        passing = (
            near & moving & (self.stops != ARRIVED)[moves.routes] & (self._rows < self._ends[moves.routes])
        )
        self._arrive(cut_near_thin_target(pilot, moves, np.flatnonzero(passing)))

    def take_detours(self) -> None:
        """For the routes that have stalled or are blocked, from where they last made progress."""
        pilot, moves, walkers = self._pilot, self._moves, self._walkers
        if not len(routes := np.flatnonzero((self.stops == STALLED) | (self.stops == BLOCKED))):
            return
        starts = np.maximum(self._ends - walkers.idle, self._first)[routes]
        detours, reached = self._feedback.detours.descend(moves.starts[starts], walkers.record[routes])
        found = np.isfinite(reached)
        if discount := pilot.model.problem.discount:
            # Staying has a price too, and may be the best there is.
            idled = moves[
                (self._rows >= (self._ends - walkers.idle)[moves.routes])
                & (self._rows < self._ends[moves.routes])
            ]
            spent, time = (
                idled.totals(amounts, self._count)[routes] for amounts in (idled.costs, idled.durations)
            )
            costs, weights = detours.discounted(discount, len(routes))
            is_better = (
                discount * time * (costs + weights * np.where(found, reached + pilot.scheme.origin, 0))
                < spent
            )
            found &= is_better | (self.stops[routes] == BLOCKED)
        taken, missed = routes[found], routes[~found]
        self._ends[taken], self.stops[taken] = starts[found], WALKING
        walkers.record[taken], walkers.owed[taken], walkers.idle[taken] = reached[found], 0, 0
        walkers.patience[missed] = MORE_PATIENCE * np.maximum(walkers.patience[missed], walkers.idle[missed])
        walkers.least_return[missed] = POOR_RETURN
        detours = detours[found[detours.routes]].renumbered(routes)
        arrival = detours.first(cut_at_target(pilot, detours, np.arange(len(detours))), self._count)
        self.stops[arrival < len(detours)] = ARRIVED
        self._go_on_with(detours[np.arange(len(detours)) <= arrival[detours.routes]])

    def land(self) -> None:
        """For the routes that have met a backward trajectory from the target."""
        for route in np.flatnonzero(self.stops == JOINS):
            end = self._ends[route]
            start = max(self._first[route], end - RUN_UP)
            moves = self._feedback.landings.finish(self._moves[np.arange(start, end + 1)], self._limits[end])
            if moves is None:
                self._walkers.blind[route] = STEPS_BETWEEN_LANDINGS
            else:
                self._ends[route], self.stops[route] = start, ARRIVED
                self._go_on_with(moves.renumbered(np.array([route])))

    def _block(self, routes: Ints, blockage: Ints) -> None:
        """Also forgets the progress that they have made beyond the wall."""
        walkers = self._walkers
        self._ends[routes], self.stops[routes] = blockage[routes], BLOCKED
        walkers.idle[routes] -= (self._last - self._ends)[routes]
        routes = routes[walkers.idle[routes] < 0]
        there = self._pilot.decide(self._moves.starts[self._ends[routes]]).potentials
        walkers.idle[routes], walkers.record[routes] = 0, np.minimum(self._earlier_records[routes], there)

    def _arrive(self, arrives: Bools) -> None:
        arrival = self._moves.first(arrives, self._count)
        routes = np.flatnonzero(arrival < self._ends)
        self._ends[routes], self.stops[routes] = arrival[routes] + 1, ARRIVED

    def _approach(self, untried: Bools) -> None:
        """From the earliest of these steps on, since most routes need no second try."""
        moves = self._moves[untried]
        rows, left = np.flatnonzero(untried), np.ones(len(moves), bool)
        while left.any():
            tried = moves.first(left, self._count)
            tried = tried[tried < len(moves)]
            ways = approaches(
                self._pilot, self._feedback.walls, moves.starts[tried], self._limits[rows[tried]]
            )
            done, left[tried] = moves.routes[tried[ways.routes]], False
            self._ends[done], self.stops[done] = rows[tried[ways.routes]], ARRIVED
            self._go_on_with(ways.renumbered(moves.routes[tried]))
            left &= ~np.isin(moves.routes, done)

    def _go_on_with(self, moves: Moves) -> None:
        if self._pilot.model.problem.fields:
            refine_costs(self._pilot, moves)
        self._sequels.append(moves)
