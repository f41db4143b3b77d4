"""Following the feedback from many starts at once."""

from collections.abc import Callable

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.feedback.control import Feedback
from patchy_mpi.feedback.detour import Moves, find_detour
from patchy_mpi.feedback.steering import near_target
from patchy_mpi.feedback.trajectory import Trajectory
from patchy_mpi.feedback.walls import first_contact
from patchy_mpi.problem.domain import confine, widths
from patchy_mpi.problem.regions import level, slack
from patchy_mpi.tiles.geometry import stands_in

LEAST_DESCENT = 0.1
"""A step counts as progress if the potential falls by this share of its cost."""
IDLE_STEPS, IDLE_CELLS = 24, 2.0
"""A path that stays within so many cells for so many steps has come to rest."""
LONGEST_DISCOUNT_STEP = 0.1
NEGLIGIBLE_WEIGHT = 1e-4


def trace(feedback: Feedback, value: Callable[[Floats], Floats], starts: Floats) -> list[Trajectory]:
    paths = _Paths(feedback, value, starts)
    for _ in range(1000 + 4 * feedback.grid.size):
        if not paths.active.any():
            break
        paths.advance()
    return paths.trajectories()


def on_target(feedback: Feedback, points: Floats) -> Bools:
    target, domain = feedback.model.problem.target, feedback.grid.domain
    return level(target, domain, points) <= slack(domain) if target else np.zeros(len(points), bool)


def integrate(feedback: Feedback, points: Floats, controls: Floats, cells: Floats) -> Moves:
    """Hold each control for about `cells` cells, by Runge-Kutta's fourth order.

    The independent variable is the distance, so a step stays short however much the speed changes in it.
    """
    model, grid = feedback.model, feedback.grid
    slowest = model.problem.discount / LONGEST_DISCOUNT_STEP

    def slopes(at: Floats) -> Floats:
        velocity, cost = model.evaluate(np.where(np.isfinite(at), at, points), controls[:, None])
        rate = np.maximum(np.abs(velocity[..., 0].T / grid.spacing).max(axis=1), slowest)
        return np.column_stack([velocity[..., 0].T, np.ones(len(at)), cost]) * (cells / rate)[:, None]

    with np.errstate(all="ignore"):
        stages = [slopes(points)]
        for share in (0.5, 0.5, 1.0):
            stages.append(slopes(points + share * stages[-1][:, :-2]))
        change = (stages[0] + 2 * (stages[1] + stages[2]) + stages[3]) / 6
    return Moves(points + change[:, :-2], controls, change[:, -2], change[:, -1])


class _Paths:
    def __init__(self, feedback: Feedback, value: Callable[[Floats], Floats], starts: Floats) -> None:
        self._feedback, self._value, self._starts = feedback, value, starts
        self._grid, self._problem = feedback.grid, feedback.model.problem
        # Where the dynamics can move in every direction, each step can and must descend.
        self._must_descend = not feedback.scheme.encoding.keeps_risk
        count = len(starts)
        self._points, self._times, self._costs = starts.copy(), np.zeros(count), np.zeros(count)
        self._reached = on_target(feedback, starts) & ~feedback.walls.contain(starts)
        self.active = np.isfinite(value(starts)) & ~self._reached
        self._failed = ~self.active & ~self._reached
        self._lowest, self._since_lowest = feedback.potential(starts), np.zeros(count, np.int64)
        self._rest, self._since_rest = starts.copy(), np.zeros(count, np.int64)
        self._log: list[tuple[Ints, Floats, Floats, Floats]] = []

    def advance(self) -> None:
        rows = np.flatnonzero(self.active)
        controls, distance = self._feedback.decide(self._points[rows])
        cells = np.minimum(1.0 if self._must_descend else 0.5, 1.01 * distance + 1e-3)
        moves, possible, arrived = self._step(self._points[rows], controls, cells)
        ends = np.where(possible[:, None], moves.ends, self._points[rows])
        potential = self._feedback.potential(ends)
        lower = potential < self._lowest[rows] - LEAST_DESCENT * moves.costs
        if self._must_descend:
            possible &= lower | arrived | np.isfinite(distance)
        self._stop_at_thin_target(rows, np.where(possible[:, None], ends, self._points[rows]))
        possible &= ~self._reached[rows]
        self._record(rows[possible], Moves(*(array[possible] for array in moves.arrays())))
        self._reached[rows[possible & arrived]] = True
        self._lowest[rows[possible & lower]] = potential[possible & lower]
        self._since_lowest[rows] = np.where(lower, 0, self._since_lowest[rows] + 1)
        for row in rows[~possible & ~self._reached[rows]]:
            self._failed[row] = not self._take_detour(row)
        self.active &= ~self._reached & ~self._failed
        self._end_endless(np.flatnonzero(self.active))

    def _stop_at_thin_target(self, rows: Ints, ends: Floats) -> None:
        """Within half a cell of a target thinner than a cell, a path that gets no closer has arrived."""
        target, grid = self._problem.target, self._grid
        if target is not None:
            points = self._points[rows]
            near = np.flatnonzero(level(target, grid.domain, ends) >= level(target, grid.domain, points))
            near = near[near_target(self._feedback.model, grid, points[near], 1.0)] if len(near) else near
            if len(near):
                self._reached[rows[near]] = stands_in(target, grid, points[near])

    def _step(self, points: Floats, controls: Floats, cells: Floats) -> tuple[Moves, Bools, Bools]:
        """The moves, cut short at the target or before a wall; which are possible; and which arrive."""
        moves = integrate(self._feedback, points, controls, cells)
        possible, arrived = np.zeros((2, len(points)), bool)
        rows = np.arange(len(points))
        for shortening in (1.0, 0.4, 0.1):
            if shortening < 1:
                shorter = integrate(self._feedback, points[rows], controls[rows], shortening * cells[rows])
                for array, part in zip(moves.arrays(), shorter.arrays(), strict=True):
                    array[rows] = part
            sound = rows[
                np.isfinite(moves.ends[rows].sum(axis=1) + moves.costs[rows] + moves.durations[rows])
            ]
            if self._problem.target:
                share = first_contact(self._problem.target, self._grid, points[sound], moves.ends[sound])
                arrived[sound] = np.isfinite(share)
                hit, share = sound[arrived[sound]], share[arrived[sound]]
                moves.ends[hit] = points[hit] + share[:, None] * (moves.ends[hit] - points[hit])
                moves.durations[hit] *= share
                moves.costs[hit] *= share
            # Round-off must not stop a path that runs along the side of the box, or ends on it.
            ends = moves.ends[sound]
            beyond = self._way(confine(self._grid.domain, ends), ends)
            moves.ends[sound] = ends - beyond * (np.abs(beyond) < 1e-4 * self._grid.spacing)
            possible[sound] = ~self._feedback.walls.cut(points[sound], moves.ends[sound])
            if not len(rows := rows[~possible[rows]]):
                break
        return moves, possible, arrived

    def _way(self, starts: Floats, ends: Floats) -> Floats:
        """From `starts` to `ends`, the short way round."""
        way, periods = ends - starts, widths(self._grid.domain)
        for axis in self._grid.domain.periodic:
            way[:, axis] -= periods[axis] * np.rint(way[:, axis] / periods[axis])
        return way

    def _record(self, rows: Ints, moves: Moves) -> None:
        weight = np.exp(-self._problem.discount * (self._times[rows] + moves.durations / 2))
        self._costs[rows] += weight * moves.costs
        self._times[rows] += moves.durations
        self._points[rows] = confine(self._grid.domain, moves.ends)
        self._log.append((rows, self._times[rows], self._points[rows], moves.controls))

    def _take_detour(self, row: int) -> bool:
        rows = np.array([row])
        here = self._feedback.potential(self._points[rows])[0]
        # With a discount the potential may rightly rise along a path, so its lowest means nothing.
        detour = find_detour(
            self._feedback, self._points[row], here if self._problem.discount else self._lowest[row]
        )
        if detour is None:
            return False
        for number in range(len(detour.ends)):
            self._record(rows, Moves(*(array[number : number + 1] for array in detour.arrays())))
            if on_target(self._feedback, self._points[rows])[0]:
                self._reached[row] = True
                break
        self._lowest[row] = min(self._lowest[row], self._feedback.potential(self._points[rows])[0])
        return True

    def _end_endless(self, rows: Ints) -> None:
        """Stop the paths that have come to rest, go round in circles, or no longer add to the cost."""
        discount = self._problem.discount
        moved = (
            np.abs(self._way(self._rest[rows], self._points[rows]) / self._grid.spacing).max(axis=1)
            > IDLE_CELLS
        )
        self._rest[rows[moved]] = self._points[rows[moved]]
        self._since_rest[rows] = np.where(moved, 0, self._since_rest[rows] + 1)
        for row in rows[self._since_rest[rows] >= IDLE_STEPS]:
            self._since_rest[row] = 0
            self.active[row] = not discount and self._take_detour(row) and not self._reached[row]
        self.active[rows] &= self._since_lowest[rows] < 8 * sum(self._grid.shape)
        self.active[rows] &= np.exp(-discount * self._times[rows]) > NEGLIGIBLE_WEIGHT

    def trajectories(self) -> list[Trajectory]:
        count, model = len(self._starts), self._feedback.model
        remaining = np.full(count, np.inf)
        remaining[self._reached] = model.target_value(self._points[self._reached])
        if self._problem.discount:
            going_on = ~self._reached & ~self._failed
            remaining[going_on] = self._value(self._points[going_on])
        costs = self._costs + np.exp(-self._problem.discount * self._times) * remaining
        first = (
            np.arange(count),
            np.zeros(count),
            self._starts,
            np.full((count, model.samples.shape[1]), np.nan),
        )
        rows, *columns = map(np.concatenate, zip(first, *self._log, strict=True))
        order, cuts = np.argsort(rows, kind="stable"), np.cumsum(np.bincount(rows))[:-1]
        times, states, controls = (np.split(column[order], cuts) for column in columns)
        return [
            Trajectory(
                times[row],
                states[row],
                np.concatenate([controls[row][1:], controls[row][-1:]]),
                float(costs[row]),
                bool(self._reached[row]),
            )
            for row in range(count)
        ]
