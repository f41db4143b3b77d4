"""The optimal control at any point and time."""

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.feedback.hops import on_target
from patchy_mpi.feedback.walls import Walls
from patchy_mpi.iteration.near_target import LONGEST_RAY, straight_costs
from patchy_mpi.iteration.sight import Sight
from patchy_mpi.marching.frame import clock_of
from patchy_mpi.marching.lookout import Lookout
from patchy_mpi.marching.pace import Pace
from patchy_mpi.marching.replay import FINISHED, Crowd, Replay
from patchy_mpi.marching.scenery import sight_for, with_time_step
from patchy_mpi.problem.domain import Grid
from patchy_mpi.problem.regions import level
from patchy_mpi.scheme.aiming import aim_at_planes
from patchy_mpi.scheme.encoding import REACHABLE_RISK
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.geometry import slope
from patchy_mpi.tiles.interpolation import Reader

NEAR = 2.0
"""In cell diagonals from the target. From further away, no step can reach it."""
AIM_ALLOWANCE = 0.1
"""Of a cell's cost. A sure way into the target is taken even if the grid promises so much less."""


class TimedFeedback:
    """`values` and `risks` read the stored grid. In a game, each control goes on with the worst answer."""

    def __init__(self, model: Model, pace: Pace, grid: Grid, values: Reader, risks: Reader) -> None:
        self.model, self.pace, self.clock = model, pace, clock_of(grid.domain)
        self.replay = Replay(model, pace, grid, values, risks)
        self.sight = Sight(model, pace.scheme, with_time_step(grid, pace.short_step))
        self.walls, self._rays = (
            Walls(model, pace.scheme, self.sight.grid, values),
            sight_for(model, pace, grid),
        )
        self.allowance = AIM_ALLOWANCE * pace.cell_cost(grid)

    def controls(self, points: Floats, values: Floats) -> Floats:
        """(n, m) at `points` with those stored `values`; NaN on the target, and where all ways fail."""
        controls = np.full((len(points), self.model.samples.shape[1]), np.nan)
        steps = self.replay.step_at(points[:, self.clock])
        steps[on_target(self.sight, points) | self.walls.contain(points)] = FINISHED

        def act(rows: Ints, lookout: Lookout, step: int) -> None:
            found, scores, _ = self.decide(points[rows], lookout, step)
            is_hopeful = self.is_hopeful(points[rows], values[rows], scores)
            controls[rows[is_hopeful]], steps[rows] = found[is_hopeful], FINISHED

        self.replay.serve(Crowd(points, steps, act))
        return controls

    def is_hopeful(self, points: Floats, values: Floats, scores: Floats) -> Bools:
        """Between two stored times, the value may be inf although the state can still make it."""
        if self.pace.deadline:
            scores = self.pace.deadline.cut(scores, points[:, self.clock])
        return np.isfinite(values) | (scores < REACHABLE_RISK * self.pace.dead)

    def decide(self, points: Floats, lookout: Lookout, step: int) -> tuple[Floats, Floats, Bools]:
        """The controls, their scores, and which points are near the target."""
        model, target, grid = self.model, self.model.problem.target, self.sight.grid
        controls, scores = lookout.decide(points, self.replay.times[step + 1] - self.replay.times[step])
        if target is None:
            return controls, scores, np.zeros(len(points), bool)
        heights = level(target, grid.domain, points)
        normals = slope(target, grid, points, heights)
        is_near = heights <= NEAR * (np.abs(normals) * grid.spacing).sum(axis=1)
        must_move = np.delete(normals, self.clock, axis=1).any(axis=1)  # waiting gives nothing to aim at
        if len(rows := np.flatnonzero(is_near & must_move & np.isfinite(scores))):
            # There the potential shows the nodes in the target more than its surface.
            costs = straight_costs(self._rays, points[rows], np.zeros(len(rows), bool), self.walls.has_shapes)
            is_sure = costs <= scores[rows] + self.allowance
            rows, rays = rows[is_sure], self._rays
            aim = aim_at_planes(
                model, rays.scheme, rays.grid, points[rows], normals[rows], heights[rows], LONGEST_RAY
            )
            controls[rows], scores[rows] = aim.controls, costs[is_sure]
        return controls, scores, is_near
