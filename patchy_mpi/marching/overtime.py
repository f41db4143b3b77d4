"""A sharp deadline for problems of least time.

A deadline is a jump of the value to infinity, and the scheme blurs jumps: near it, values would be too low
and routes would come too late. But the quickest way does not depend on the deadline. So the march begins a
little after the last time, with the problem frozen as it is then, and whatever arrives late is cut off.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.feedback.values import ValueFunction
from patchy_mpi.feedback.walls import Walls
from patchy_mpi.marching.frame import clock_of
from patchy_mpi.problem.definition import Problem
from patchy_mpi.problem.domain import Grid, has_last_time
from patchy_mpi.tiles.blocks import NodeCache

DATASET = "value_with_overtime"
BLUR = 2.0
"""In n short steps, a jump spreads over 0.4 to 1.5 times the root of n of them. The overtime is so many."""


@dataclass(frozen=True)
class Deadline:
    time: float
    target_value: float

    @staticmethod
    def of(problem: Problem) -> "Deadline | None":
        """None unless the cost is just the time of arrival."""
        is_timed = problem.running_cost is None and not problem.discount and problem.terminal_value is None
        if not (is_timed and has_last_time(problem.domain)) or callable(problem.target_value):
            return None
        return Deadline(problem.domain.hi[clock_of(problem.domain)], problem.target_value)

    def cut(self, values: Floats, times: Floats | float) -> Floats:
        """With inf for those that arrive too late."""
        round_off = 8 * np.spacing(abs(self.time) + abs(self.target_value))
        return np.where(values <= self.time - times + self.target_value + round_off, values, np.inf)


class ValueInTime(ValueFunction):
    """Interpolates the values with overtime and then cuts, so the deadline is sharp between the nodes."""

    def __init__(
        self, grid: Grid, nodes: NodeCache, walls: Callable[[], Walls | None], deadline: Deadline
    ) -> None:
        super().__init__(grid, nodes, walls)
        self._deadline, self._clock = deadline, clock_of(grid.domain)

    def quickly_at(self, point: Floats) -> float:
        value = super().quickly_at(point)
        return value if math.isnan(value) else float(self._deadline.cut(np.array(value), point[self._clock]))

    def __call__(self, points: Floats) -> Floats:
        return self._deadline.cut(super().__call__(points), points[:, self._clock])


def overtime(horizon: float, short_step: float) -> float:
    return min(horizon, BLUR * math.sqrt(horizon * short_step))
