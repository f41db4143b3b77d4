"""Marches on coarser grids: to estimate the error, to see where paths go, and to feed a patch's halo."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array, Floats
from patchy_mpi.marching.boxes import Box
from patchy_mpi.marching.course import Course, Lockstep, Marcher
from patchy_mpi.marching.frame import Frame, clock_of, space_of, with_space
from patchy_mpi.marching.layout import POTENTIAL, RISK
from patchy_mpi.marching.pace import Step
from patchy_mpi.marching.probes import Probes
from patchy_mpi.patches.coarse_size import MOST_NODES
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.encoding import DECODABLE_RISK
from patchy_mpi.tiles.transfer import finite_mean

USUAL_RATIO = 4.0
"""Near enough to extrapolate from. The steps are as many times fewer, so even a line costs only a quarter."""
ENOUGH_CELLS = 24
"""Per axis. A coarse grid with fewer is only half as fine as the grid."""
SHARE_OF_PATCH = 1 / 8
"""Every patch repeats the coarse march, so that gets at most this share of a patch's work."""
FEWEST_NODES = 6
CELLS_PER_REACH = 4
"""Half as many as on the fine grid: an extrapolation is better if the grids share their reach."""
BLUR_CELLS = 2
"""Coarse cells around the paths that a patch also computes, since the scheme's paths are blurred."""


def coarse_shape(grid: Grid, patches: int) -> tuple[int, ...]:
    space = space_of(grid)
    ratio = max(
        float(np.clip(space.cells.min() / ENOUGH_CELLS, 2, USUAL_RATIO)),
        (patches / SHARE_OF_PATCH) ** (1 / grid.dim) * (patches > 1),
        (space.size / MOST_NODES) ** (1 / space.dim),
    )
    return thinned(grid, ratio).shape


def thinned(grid: Grid, ratio: float) -> Grid:
    space = space_of(grid)
    nodes = np.rint(space.cells / ratio).astype(int) + 1 - space.periodic
    return with_space(grid, np.minimum(np.maximum(nodes, FEWEST_NODES), space.shape).tolist())


def coarser_course(fine: Course, grid: Grid, probes: Probes) -> Course:
    pace = fine.pace.scaled(fine.grid, grid)
    reach = min(pace.reach, max(1, int(space_of(grid).cells.min()) // CELLS_PER_REACH))
    times = fine.grid.axes[clock_of(grid.domain)][probes.times]
    return Course(fine.model, grid, dataclasses.replace(pace, reach=reach), times, fine.most_periods)


def _whole_frame(course: Course) -> Frame:
    return Frame(course.grid, Box.whole(space_of(course.grid)), course.pace.halo)


@dataclass(frozen=True)
class CoarseSolution:
    grid: Grid
    samples: Floats
    """At the probes."""
    excursions: Floats | None
    """(2, space axes, *nodes): how far back and ahead the paths from each node ever go, in cells."""
    repeating: dict[str, Array] | None
    """If time is periodic, the march's state between two periods."""

    def visited_from(self, owned: Box, fine: Grid) -> Box:
        """The nodes of `fine` that hold the paths from the `owned` ones."""
        assert self.excursions is not None
        space = space_of(self.grid)
        ratio = space_of(fine).cells / space.cells
        near = Box.of(np.floor(owned.first / ratio), np.ceil(np.subtract(owned.end, 1) / ratio) + 1)
        ranges = [np.arange(*span) for span in zip(near.first, near.end, strict=True)]
        index: Any = np.ix_(*(space.fold(nodes, axis) for axis, nodes in enumerate(ranges)))
        back, ahead = self.excursions[:, :, *index] + np.array(np.meshgrid(*ranges, indexing="ij"))
        first = (back.reshape(space.dim, -1).min(axis=1) - BLUR_CELLS) * ratio
        last = (ahead.reshape(space.dim, -1).max(axis=1) + BLUR_CELLS) * ratio
        return Box.within(space_of(fine), np.floor(first), np.ceil(last) + 1)


class _CoarseMarcher(Marcher):
    def __init__(self, course: Course, probes: Probes, follows_paths: bool) -> None:
        super().__init__(course, _whole_frame(course), keeps_choices=follows_paths)
        space, self._places = self.frame.space, np.flatnonzero(self.frame.in_core)
        self._probes, self.samples = probes, np.full(probes.nodes.shape[:2], np.inf)
        self._index = np.indices(space.shape).reshape(space.dim, -1).T
        self._ahead = np.zeros((2 * space.dim * follows_paths, self.frame.size))
        """Against each axis and then along it, how far the path from each node goes from now on."""
        self.ever = np.zeros((len(self._ahead), space.size))

    def _store(self, number: int) -> None:
        position = self._probes.nodes[number] * (self.frame.space.cells / self._probes.space.cells)
        places, weights = self.frame.corners(position)
        self.samples[number] = finite_mean(weights.T, self.march.values()[places.T], least_weight=0.5)

    def _after(self, step: Step) -> None:
        if not len(self._ahead):
            return
        frame, places, risk = self.frame, self._places, self.march.now[RISK]
        way = np.nan_to_num(self.march.stepper.choices[: frame.space.dim, places]) * (step.end - step.start)
        corners, weights = frame.corners(self._index + way.T)
        further = (self._ahead[:, corners] * weights).sum(axis=1) + np.concatenate([-way, way])
        self._ahead[:, places] = np.maximum(further, 0) * (risk[places] < DECODABLE_RISK)
        self._ahead[:, self.march.scene.target] = 0
        np.maximum(self.ever, self._ahead[:, places], out=self.ever)


def solve_coarse(
    course: Course, probes: Probes, follows_paths: bool, on_pause: Callable[[], None]
) -> CoarseSolution:
    marcher = _CoarseMarcher(course, probes, follows_paths)
    Lockstep(course, [marcher]).run(on_pause)
    space, excursions = marcher.frame.space, None
    if follows_paths:
        excursions = (marcher.ever.reshape(2, -1) * [[-1], [1]]).reshape(2, space.dim, *space.shape)
    return CoarseSolution(
        course.grid, marcher.samples, excursions, marcher.state() if course.is_periodic else None
    )


class CoarseFeed:
    """The coarse solution at some points, as time runs back. It is marched again, so it is never stored."""

    def __init__(self, course: Course, solution: CoarseSolution, position: Floats) -> None:
        """`position` (n, space axes) is in coarse cells."""
        self._course, self._repeating = course, solution.repeating
        self._marcher = Marcher(course, _whole_frame(course))
        self._places, self._weights = self._marcher.frame.corners(position)
        self._time, self._taken = -math.inf, 0
        self._ends: list[Floats] = []

    def at(self, time: float) -> Floats:
        """The potentials and the risks. A time that is not earlier than the last begins a period."""
        steps = self._course.steps
        if time >= self._time:
            self._marcher.restore(self._repeating) if self._repeating else self._marcher.begin()
            self._taken, self._ends = 0, [self._sample()]
        self._time = time
        while not self._taken or steps[self._taken - 1].start > time:
            self._marcher.take(self._taken)
            self._taken, self._ends = self._taken + 1, [self._ends[-1], self._sample()]
        step, (later, earlier) = steps[self._taken - 1], self._ends
        return earlier + (time - step.start) / (step.end - step.start) * (later - earlier)

    def _sample(self) -> Floats:
        now = self._marcher.march.now
        return np.array([(now[row][self._places] * self._weights).sum(axis=0) for row in (POTENTIAL, RISK)])
