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
from patchy_mpi.problem.domain import Grid, has_last_time, scattered_points, widths
from patchy_mpi.problem.regions import landmarks, level
from patchy_mpi.tiles.blocks import NodeCache

DATASET = "value_with_overtime"
BLUR = 2.0
"""In n short steps, a jump spreads over 0.4 to 1.5 times the root of n of them. The overtime is so many."""
GRACE = 0.02
"""In short steps. A path that waits for the last moment arrives at the deadline, give or take some noise."""
LATE = 0.1
"""Of the horizon: about the blur of a path's time of arrival on a coarse grid."""


@dataclass(frozen=True)
class Deadline:
    time: float
    allowed: float
    """The highest value at that time that is not late."""

    @staticmethod
    def of(problem: Problem, short_step: float) -> "Deadline | None":
        """None unless the cost is just the time of arrival, and paths need not wait for the last moment."""
        is_timed = problem.running_cost is None and not problem.discount and problem.terminal_value is None
        if not (is_timed and has_last_time(problem.domain)) or callable(problem.target_value):
            return None
        last = problem.domain.hi[clock_of(problem.domain)]
        return None if _opens_late(problem) else Deadline(last, problem.target_value + GRACE * short_step)

    def cut(self, values: Floats, times: Floats | float) -> Floats:
        """With inf for those that arrive too late."""
        return np.where(values <= self.time - times + self.allowed, values, np.inf)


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


def _opens_late(problem: Problem) -> bool:
    """Whether a shape of the target begins near the last time. All paths would then be about to be late."""
    domain, clock, target = problem.domain, clock_of(problem.domain), problem.target
    last, earlier = domain.hi[clock], domain.hi[clock] - LATE * widths(domain)[clock]
    if target is None or not any(earlier < time <= last for time in landmarks(target, domain, clock)):
        return False
    points, is_time = scattered_points(domain, 1024), np.arange(domain.dim) == clock
    before, after = (
        np.maximum(level(target, domain, np.where(is_time, time, points)), 0) for time in (earlier, last)
    )
    return bool((after < before).any())
