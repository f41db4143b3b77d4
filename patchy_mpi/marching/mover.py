"""A route's steps under the true dynamics, against the true target and walls."""

import itertools
from typing import NamedTuple

import numpy as np

from patchy_mpi.arrays import Bools, Floats
from patchy_mpi.feedback.approach import cut_at_target, cut_near_thin_target
from patchy_mpi.feedback.moves import Moves
from patchy_mpi.marching.control import TimedFeedback
from patchy_mpi.marching.lookout import Lookout
from patchy_mpi.marching.survey import spread_samples
from patchy_mpi.problem.controls import samples as samples_of
from patchy_mpi.problem.domain import within_sides
from patchy_mpi.scheme.allowed_controls import probes

ON_THE_LINE = 0.02
"""In cells. Between two walls, or a wall and the box's side, only a line of nodes may be open. The search
aims along it by a straight path, from which the true one bends away by less than this."""
DETOUR_PROBES = 128
"""Controls between the samples. On a circle, one of so many keeps to such a line."""
FINISH_STEPS = 32
FINISH_SWITCHES = (1, 2, 4, 8, 16)
"""After so many steps, a finish changes its control."""
FINISH_CONTROLS = 4


class Tried(NamedTuple):
    moves: Moves
    """Numbered by row."""
    arrives: Bools
    fails: Bools


class Mover:
    """`is_near` says which points are near the target, which they can then also reach by passing close."""

    def __init__(self, feedback: TimedFeedback) -> None:
        self._model, self._sight, self._walls = feedback.model, feedback.sight, feedback.walls

    def step(self, starts: Floats, controls: Floats, durations: Floats, is_near: Bools) -> Tried:
        tried = self._by_midpoint_rule(starts, controls, durations, is_near, 0.0)
        if len(rows := np.flatnonzero(tried.fails)):
            again = self._by_midpoint_rule(
                starts[rows], controls[rows], durations[rows], is_near[rows], ON_THE_LINE
            )
            tried.arrives[rows], tried.fails[rows] = again.arrives, again.fails
            for name in ("ends", "durations", "costs"):
                getattr(tried.moves, name)[rows] = getattr(again.moves, name)
        return tried

    def way_round(self, starts: Floats, durations: Floats, is_near: Bools, lookout: Lookout) -> Floats:
        """The best sampled controls whose steps can be taken: a wall may bulge out between the nodes."""
        model, choices = self._model, self._model.problem.controls
        own = np.concatenate([samples_of(choices), probes(choices)[:DETOUR_PROBES]])
        samples = model.paired(own)
        row, number = np.divmod(np.arange(len(starts) * len(samples)), len(samples))
        moves, arrives, fails = self.step(starts[row], samples[number], durations[row], is_near[row])
        later = lookout.potential_at(moves.ends)
        later[arrives] = model.target_value(moves.ends[arrives])
        scores = np.where(fails, np.inf, moves.costs + later).reshape(len(starts), len(own), -1)
        best = scores.max(axis=2).argmin(axis=1)
        return samples[best * scores.shape[2] + scores[np.arange(len(best)), best].argmax(axis=1)]

    def finishes(self, starts: Floats, durations: Floats) -> tuple[Floats, Floats]:
        """The cheapest way into the target under one sampled control and then another, in steps so long.

        Its controls (n, steps, m), and its cost or inf. A gap within a cell may take both.
        """
        model, few = self._model, spread_samples(self._model, FINISH_CONTROLS)
        pairs = itertools.product(few, few, FINISH_SWITCHES)
        plans = np.array(
            [[first] * count + [second] * (FINISH_STEPS - count) for first, second, count in pairs]
        )
        points = np.repeat(starts, len(plans), axis=0)
        rows, spent, totals, weight = (
            np.arange(len(points)),
            np.zeros(len(points)),
            np.full(len(points), np.inf),
            1.0,
        )
        for step, duration in enumerate(durations.tolist()):
            controls, each = plans[rows % len(plans), step], np.ones(len(rows))
            moves, arrives, fails = self.step(points[rows], controls, duration * each, each < 0)
            spent[rows], points[rows] = spent[rows] + weight * moves.costs, moves.ends
            weight *= np.exp(-model.problem.discount * duration)
            hits = rows[arrives & ~fails]
            totals[hits] = spent[hits] + weight * model.target_value(points[hits])
            if not len(rows := rows[~(arrives | fails)]):
                break
        by_start = totals.reshape(len(starts), len(plans))
        return plans[by_start.argmin(axis=1)], by_start.min(axis=1)

    def _by_midpoint_rule(
        self, starts: Floats, controls: Floats, durations: Floats, is_near: Bools, snap: float
    ) -> Tried:
        halfway = self._snapped(starts + self._motion(starts, controls)[0] * durations[:, None] / 2, snap)
        velocity, cost = self._motion(np.where(np.isfinite(halfway), halfway, starts), controls)
        fails = ~np.isfinite(halfway.sum(axis=1) + velocity.sum(axis=1) + cost)
        velocity[fails], cost[fails] = 0, 0
        ends = self._snapped(starts + velocity * durations[:, None], snap)
        moves = Moves(np.arange(len(starts)), starts, ends, controls, durations.copy(), cost * durations)
        arrives = cut_at_target(self._sight, moves, np.flatnonzero(~fails))
        arrives |= cut_near_thin_target(self._sight, moves, np.flatnonzero(is_near & ~fails & ~arrives))
        is_outside = within_sides(self._model.domain, ends) != ends
        fails |= (is_outside & self._in_space).any(axis=1)
        if self._walls.has_shapes:
            # An arrival stops just short, since the target may touch a wall.
            fails |= self._walls.meet_shape(starts, ends + 1e-3 * arrives[:, None] * (starts - ends))
        return Tried(moves, arrives, fails)

    @property
    def _in_space(self) -> Bools:
        return np.arange(self._model.domain.dim) != self._model.domain.time

    def _snapped(self, points: Floats, cells: float) -> Floats:
        """On any line of nodes that is within so many `cells`."""
        if not cells:
            return points
        grid = self._sight.grid
        lines = grid.domain.lo + np.rint((points - grid.domain.lo) / grid.spacing) * grid.spacing
        lines = within_sides(grid.domain, lines)
        return np.where((np.abs(lines - points) < cells * grid.spacing) & self._in_space, lines, points)

    def _motion(self, points: Floats, controls: Floats) -> tuple[Floats, Floats]:
        velocity, cost = self._model.evaluate(points, controls[:, None])
        return velocity[..., 0].T, cost[:, 0]
