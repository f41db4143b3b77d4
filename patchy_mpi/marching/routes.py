"""Following the feedback through time from many starts at once, a short step of the march at a time."""

import math

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.feedback.approach import cut_at_target, cut_near_thin_target
from patchy_mpi.feedback.hops import on_target
from patchy_mpi.feedback.moves import Moves
from patchy_mpi.feedback.play import Disturbance, ask_disturbance
from patchy_mpi.feedback.tracing import GOING, NEGLIGIBLE_WEIGHT
from patchy_mpi.feedback.trajectory import REACHED, STEADY, STUCK, TIME_UP, UNREACHABLE, Trajectory
from patchy_mpi.marching.control import TimedFeedback
from patchy_mpi.marching.lookout import Lookout
from patchy_mpi.marching.pace import same_time
from patchy_mpi.marching.replay import FINISHED, Crowd
from patchy_mpi.marching.terminal import terminal_values
from patchy_mpi.problem.domain import confine, has_last_time, within_sides

IDLE_PERIODS = 3
"""Without a discount, a route whose potential has not fallen for so many periods goes round in circles."""
ON_THE_SIDE = 1e-6
"""In cells. A path along a side of the box leaves it by the search's tolerance."""


def trace_in_time(
    feedback: TimedFeedback, starts: Floats, values: Floats, until: float, disturbance: Disturbance | None
) -> list[Trajectory]:
    """`values` are those at the `starts`. In a game, `disturbance` takes the place of the worst."""
    routes = _Routes(feedback, starts, values, until, disturbance)
    feedback.replay.serve(routes.crowd)
    return routes.trajectories()


class _Routes:
    def __init__(
        self,
        feedback: TimedFeedback,
        starts: Floats,
        values: Floats,
        until: float,
        disturbance: Disturbance | None,
    ) -> None:
        self._feedback, self._starts, self._values, self._disturbance = feedback, starts, values, disturbance
        self._model, self._times, count = feedback.model, feedback.replay.times, len(starts)
        domain, discount = self._model.domain, self._model.problem.discount
        self._is_periodic, self._tiny = not has_last_time(domain), same_time(domain)
        lasting = -math.log(NEGLIGIBLE_WEIGHT) / discount if discount and self._is_periodic else math.inf
        self._allowed, self._out_of_time = min(until, lasting), TIME_UP if until <= lasting else STEADY
        self.crowd = Crowd(starts.copy(), feedback.replay.step_at(starts[:, feedback.clock]), self._advance)
        self._status, self._log = (
            np.full(count, GOING, object),
            [Moves.none(domain.dim, self._model.samples.shape[1])],
        )
        self._elapsed, self._record, self._idle = (
            np.zeros(count),
            np.full(count, np.inf),
            np.zeros(count, np.int64),
        )
        self._end(feedback.walls.contain(starts), UNREACHABLE)
        self._end(on_target(feedback.sight, starts), REACHED)
        self._end(self._is_late(starts) & np.isinf(values), UNREACHABLE)
        self._end_late(np.arange(count))

    def _end(self, rows: Ints | Bools, status: str) -> None:
        """The first end of a route counts."""
        self._status[rows] = np.where(self._status[rows] == GOING, status, self._status[rows])
        self.crowd.steps[rows] = FINISHED

    def _is_late(self, points: Floats) -> Bools:
        return (points[:, self._feedback.clock] >= self._times[-1] - self._tiny) & (not self._is_periodic)

    def _end_late(self, rows: Ints) -> None:
        may_end = self._model.problem.terminal_value is not None
        self._end(rows[self._is_late(self.crowd.points[rows])], TIME_UP if may_end else STUCK)

    def _advance(self, rows: Ints, lookout: Lookout, step: int) -> None:
        feedback, crowd = self._feedback, self.crowd
        controls, scores, is_near = feedback.decide(crowd.points[rows], lookout, step)
        is_new = self._record[rows] == np.inf
        self._end(
            rows[is_new & ~feedback.is_hopeful(crowd.points[rows], self._values[rows], scores)], UNREACHABLE
        )
        self._idle[rows] = np.where(scores < self._record[rows], 0, self._idle[rows] + 1)
        self._record[rows] = np.minimum(scores, self._record[rows])
        circles = (self._idle[rows] > IDLE_PERIODS * len(self._times)) & (not self._model.problem.discount)
        self._end(rows[np.isinf(scores) | circles], STUCK)
        self._end(rows[self._elapsed[rows] >= self._allowed], self._out_of_time)
        going = self._status[rows] == GOING
        if not len(rows := rows[going]):
            return
        left = self._times[step + 1] - crowd.points[rows, feedback.clock]
        durations = np.minimum(left, self._allowed - self._elapsed[rows])
        moves, arrives, fails = self._tried(rows, controls[going], durations, is_near[going])
        if fails.any() or self._disturbance:
            controls, is_near = controls[going], is_near[going]
            controls[fails] = self._way_round(rows[fails], durations[fails], is_near[fails], lookout)
            if self._disturbance:
                answers = ask_disturbance(self._disturbance, crowd.points[rows], self._model)
                controls[:, self._model.control_width :] = answers
                self._model.evaluate_checked(crowd.points[rows], controls[:, None])
            moves, arrives, fails = self._tried(rows, controls, durations, is_near)
        self._end(rows[fails], STUCK)
        self._take(moves[~fails], arrives[~fails], (durations < left - self._tiny)[~fails], step)

    def _take(self, moves: Moves, arrives: Bools, is_cut_short: Bools, step: int) -> None:
        rows, crowd, clock = moves.routes, self.crowd, self._feedback.clock
        following = (step + 1) % (len(self._times) - 1) if self._is_periodic else step + 1
        moves.ends[~(arrives | is_cut_short), clock] = self._times[following]  # free of round-off
        self._log.append(moves)
        crowd.points[rows], crowd.steps[rows] = confine(self._model.domain, moves.ends), following
        self._elapsed[rows] += moves.durations
        self._end(rows[arrives], REACHED)
        self._end_late(rows)
        self._end(rows[self._elapsed[rows] >= self._allowed - self._tiny], self._out_of_time)

    def _tried(
        self, rows: Ints, controls: Floats, durations: Floats, is_near: Bools
    ) -> tuple[Moves, Bools, Bools]:
        """A step of each route by the midpoint rule; which of them arrive; and which cannot be taken."""
        feedback, starts, grid = self._feedback, self.crowd.points[rows], self._feedback.sight.grid
        halfway = starts + self._motion(starts, controls)[0] * durations[:, None] / 2
        velocity, cost = self._motion(np.where(np.isfinite(halfway), halfway, starts), controls)
        fails = ~np.isfinite(halfway.sum(axis=1) + velocity.sum(axis=1) + cost)
        velocity[fails], cost[fails] = 0, 0
        moves = Moves(
            rows, starts, starts + velocity * durations[:, None], controls, durations.copy(), cost * durations
        )
        arrives = cut_at_target(feedback.sight, moves, np.flatnonzero(~fails))
        arrives |= cut_near_thin_target(feedback.sight, moves, np.flatnonzero(is_near & ~fails & ~arrives))
        fails |= (
            np.abs(within_sides(grid.domain, moves.ends) - moves.ends) > ON_THE_SIDE * grid.spacing
        ).any(axis=1)
        if feedback.walls.has_shapes:
            # An arrival stops just short, since the target may touch a wall.
            ends = moves.ends + 1e-3 * arrives[:, None] * (starts - moves.ends)
            fails |= feedback.walls.meet_shape(starts, ends)
        return moves, arrives, fails

    def _motion(self, points: Floats, controls: Floats) -> tuple[Floats, Floats]:
        velocity, cost = self._model.evaluate(points, controls[:, None])
        return velocity[..., 0].T, cost[:, 0]

    def _way_round(self, rows: Ints, durations: Floats, is_near: Bools, lookout: Lookout) -> Floats:
        """The best sampled controls whose steps can be taken: a wall may bulge out between the nodes."""
        model, samples = self._model, self._model.samples
        if not len(rows):
            return samples[:0]
        each = np.repeat(np.arange(len(rows)), len(samples))
        rows, durations, is_near = rows[each], durations[each], is_near[each]
        moves, arrives, fails = self._tried(
            rows, np.resize(samples, (len(rows), samples.shape[1])), durations, is_near
        )
        later = lookout.potential_at(moves.ends)
        later[arrives] = model.target_value(moves.ends[arrives])
        own = len(model.for_player(model.problem.controls).samples)
        scores = np.where(fails, np.inf, moves.costs + later).reshape(-1, own, len(samples) // own)
        best = scores.max(axis=2).argmin(axis=1)
        return samples[best * scores.shape[2] + scores[np.arange(len(best)), best].argmax(axis=1)]

    def _costs(self, moves: Moves) -> Floats:
        model, status, ends = self._model, self._status, self.crowd.points
        costs, weights = moves.discounted(model.problem.discount, len(status))
        reached, late = status == REACHED, (status == TIME_UP) & self._is_late(ends)
        costs[reached] += weights[reached] * model.target_value(ends[reached])
        costs[late] += weights[late] * terminal_values(model, ends[late])
        return np.where((status == STUCK) | (status == UNREACHABLE), np.inf, costs)

    def trajectories(self) -> list[Trajectory]:
        moves, model, paths = Moves.joined(self._log), self._model, []
        bounds = np.searchsorted(moves.routes, np.arange(len(self._starts) + 1))
        for route, (cost, status) in enumerate(zip(self._costs(moves).tolist(), self._status, strict=True)):
            own = moves[np.arange(*bounds[route : route + 2])]
            states = np.concatenate([self._starts[[route]], confine(model.domain, own.ends)])
            last = own.controls[-1:] if len(own) else np.full((1, own.controls.shape[1]), np.nan)
            controls, answers = np.hsplit(np.concatenate([own.controls, last]), [model.control_width])
            times = np.minimum(np.append(0.0, own.durations.cumsum()), self._allowed)
            paths.append(
                Trajectory(
                    times,
                    states,
                    controls,
                    cost,
                    status == REACHED,
                    status,
                    answers if model.is_game else None,
                )
            )
        return paths
