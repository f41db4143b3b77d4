"""Following the feedback through time from many starts at once, a short step of the march at a time."""

import math

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.feedback.hops import on_target
from patchy_mpi.feedback.moves import Moves
from patchy_mpi.feedback.play import Disturbance, ask_disturbance
from patchy_mpi.feedback.tracing import GOING, NEGLIGIBLE_WEIGHT
from patchy_mpi.feedback.trajectory import REACHED, STEADY, STUCK, TIME_UP, UNREACHABLE, Trajectory
from patchy_mpi.marching.control import TimedFeedback
from patchy_mpi.marching.lookout import Lookout
from patchy_mpi.marching.mover import FINISH_STEPS, Mover
from patchy_mpi.marching.pace import same_time
from patchy_mpi.marching.replay import FINISHED, Crowd
from patchy_mpi.marching.terminal import terminal_values
from patchy_mpi.problem.domain import confine, has_last_time

IDLE_PERIODS = 3
"""Without a discount, a route whose potential has not fallen for so many periods goes round in circles."""
PATIENCE = 4
"""Steps near the target without progress, after which a route looks for a finish; and again after
twice as many. It takes one that costs so many times what it has wasted, as waiting only adds to that."""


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
        domain, discount, width = (
            self._model.domain,
            self._model.problem.discount,
            self._model.samples.shape[1],
        )
        self._is_periodic, self._tiny = not has_last_time(domain), same_time(domain)
        lasting = -math.log(NEGLIGIBLE_WEIGHT) / discount if discount and self._is_periodic else math.inf
        self._allowed, self._out_of_time = min(until, lasting), TIME_UP if until <= lasting else STEADY
        self.crowd = Crowd(starts.copy(), feedback.replay.step_at(starts[:, feedback.clock]), self._advance)
        self._mover, self._log = Mover(feedback), [Moves.none(domain.dim, width)]
        self._status, self._elapsed = np.full(count, GOING, object), np.zeros(count)
        self._record, self._idle = np.full(count, np.inf), np.zeros(count, np.int64)
        """The lowest score so far, and the steps since."""
        self._wasted = np.zeros(count)
        """What those steps have cost."""
        self._plans = np.full((count, FINISH_STEPS, width), np.nan)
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
        feedback, points = self._feedback, self.crowd.points[rows]
        controls, scores, is_near = feedback.decide(points, lookout, step)
        self._judge(rows, scores)
        if not self._model.is_game:  # a disturbance would spoil a plan
            controls = self._planned(rows, controls, scores, is_near, step)
        going = self._status[rows] == GOING
        rows, points, controls, is_near = rows[going], points[going], controls[going], is_near[going]
        left = self._times[step + 1] - points[:, feedback.clock]
        durations = np.minimum(left, self._allowed - self._elapsed[rows])
        moves, arrives, fails = self._mover.step(points, controls, durations, is_near)
        if fails.any():
            controls[fails] = self._mover.way_round(points[fails], durations[fails], is_near[fails], lookout)
        if self._disturbance:
            controls[:, self._model.control_width :] = ask_disturbance(self._disturbance, points, self._model)
            self._model.evaluate_checked(points, controls[:, None])
        if fails.any() or self._disturbance:
            moves, arrives, fails = self._mover.step(points, controls, durations, is_near)
        self._end(rows[fails], STUCK)
        self._take(
            moves.renumbered(rows)[~fails], arrives[~fails], (durations < left - self._tiny)[~fails], step
        )

    def _judge(self, rows: Ints, scores: Floats) -> None:
        """Note the progress that the `scores` show, and end the routes that cannot go on."""
        feedback, is_new = self._feedback, self._record[rows] == np.inf
        is_hopeful = feedback.is_hopeful(self.crowd.points[rows], self._values[rows], scores)
        self._end(rows[is_new & ~is_hopeful], UNREACHABLE)
        gains = scores < self._record[rows] - feedback.allowance
        self._idle[rows] += 1
        self._record[rows[gains]], self._idle[rows[gains]], self._wasted[rows[gains]] = scores[gains], 0, 0
        may_circle = self._is_periodic and not self._model.problem.discount
        self._end(
            rows[np.isinf(scores) | (self._idle[rows] > IDLE_PERIODS * len(self._times)) & may_circle], STUCK
        )
        self._end(rows[self._elapsed[rows] >= self._allowed], self._out_of_time)

    def _planned(self, rows: Ints, controls: Floats, scores: Floats, is_near: Bools, step: int) -> Floats:
        """The `controls`, but for routes that hover beside the target, where the grid sees no gap."""
        idle, plans = self._idle[rows], self._plans
        is_due = is_near & (idle >= PATIENCE) & (idle & idle - 1 == 0) & np.isnan(plans[rows, 0, 0])
        if len(hovering := rows[is_due]):
            durations = np.diff(self._times).take(range(step, step + FINISH_STEPS), mode="wrap")
            durations = durations if self._is_periodic else durations[: len(self._times) - 1 - step]
            found, costs = self._mover.finishes(self.crowd.points[hovering], durations)
            wasted = np.maximum(self._wasted[hovering] - (self._record[hovering] - scores[is_due]), 0)
            pays = costs <= scores[is_due] + PATIENCE * wasted + self._feedback.allowance
            plans[hovering[pays]] = found[pays]
        controls = np.where(np.isnan(plans[rows, 0]), controls, plans[rows, 0])
        plans[rows, :-1], plans[rows, -1] = plans[rows, 1:], np.nan
        return controls

    def _take(self, moves: Moves, arrives: Bools, is_cut_short: Bools, step: int) -> None:
        rows, crowd, clock = moves.routes, self.crowd, self._feedback.clock
        following = (step + 1) % (len(self._times) - 1) if self._is_periodic else step + 1
        moves.ends[~(arrives | is_cut_short), clock] = self._times[following]  # free of round-off
        self._log.append(moves)
        crowd.points[rows], crowd.steps[rows] = confine(self._model.domain, moves.ends), following
        self._elapsed[rows] += moves.durations
        self._wasted[rows] += np.maximum(moves.costs, 0)
        self._end(rows[arrives], REACHED)
        self._end_late(rows)
        self._end(rows[self._elapsed[rows] >= self._allowed - self._tiny], self._out_of_time)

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
            disturbances = answers if model.is_game else None
            paths.append(Trajectory(times, states, controls, cost, status == REACHED, status, disturbances))
        return paths
