"""The optimal control at any point."""

from functools import cached_property

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.feedback.approach import approaches
from patchy_mpi.feedback.caution import cautious
from patchy_mpi.feedback.detour import Detours
from patchy_mpi.feedback.endgame import game_choice
from patchy_mpi.feedback.landing import Landings
from patchy_mpi.feedback.layout import FLAT, NEAR_TARGET, NO_CONTROL, OFF_TARGET, TOUCHES_DEAD
from patchy_mpi.feedback.pilot import Pilot
from patchy_mpi.feedback.values import BATCH
from patchy_mpi.feedback.walls import Walls
from patchy_mpi.iteration.backward_tree import BackwardTree
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.interpolation import Reader

NEEDS_CARE = NEAR_TARGET | TOUCHES_DEAD | NO_CONTROL | FLAT
"""At a point with none of these flags, the compiled feedback is all there is to it."""


class Feedback:
    """`values` and `risks` read the grid. In a game, each control goes on with the worst answer to it."""

    def __init__(
        self,
        model: Model,
        scheme: Scheme,
        grid: Grid,
        values: Reader,
        risks: Reader,
        tree: BackwardTree | None = None,
    ) -> None:
        self.pilot = Pilot(
            model, scheme, grid, cautious(grid, values) if model.is_game else values, risks, tree
        )
        self.walls = Walls(model, scheme, grid, values)

    @cached_property
    def detours(self) -> Detours:
        return Detours(self.pilot, self.walls)

    @cached_property
    def landings(self) -> Landings:
        return Landings(self.pilot, self.walls)

    def plain_control(self, point: Floats, value: float) -> Floats | None:
        """At one point with that `value`. NaN on the target and where that is inf; None beside a surface."""
        control, flags = self.pilot.decide_one(point)
        if value == np.inf or not flags & OFF_TARGET:
            control[:] = np.nan
        elif flags & NEEDS_CARE:
            return None
        return control

    def controls(self, points: Floats) -> Floats:
        """The controls (n, m) at `points`, which lie outside the target and can reach it."""
        if self.pilot.model.is_game:  # a disturbance would spoil a planned hop
            return game_choice(self.pilot, points).controls
        choice = self.pilot.decide(points)
        controls, limits, flags = choice.controls, choice.limits, choice.flags
        careful = np.flatnonzero(flags & NEEDS_CARE)
        for start in range(0, len(careful), BATCH):
            rows = careful[start : start + BATCH]
            if len(near := rows[flags[rows] & NEAR_TARGET > 0]):
                ways = approaches(self.pilot, self.walls, points[near], limits[near])
                controls[near[ways.routes[::-1]]] = ways.controls[::-1]
                flags[near[ways.routes]] = 0
            if len(rows := rows[flags[rows] & (NEEDS_CARE - NEAR_TARGET) > 0]):
                hopping = self.detours.first_controls(points[rows], flags[rows] & FLAT > 0)
                controls[rows] = np.where(np.isnan(hopping), controls[rows], hopping)
        return controls
