"""Whole marches: all the steps in turn and, if time is periodic, period after period until they repeat."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from patchy_mpi.arrays import Array, Floats
from patchy_mpi.errors import NotConverged
from patchy_mpi.marching.frame import Frame, space_of
from patchy_mpi.marching.layout import POTENTIAL
from patchy_mpi.marching.march import March
from patchy_mpi.marching.overtime import overtime
from patchy_mpi.marching.pace import Pace, Step, cuts_of
from patchy_mpi.marching.scenery import Scene
from patchy_mpi.parallel.team import Team
from patchy_mpi.problem.domain import Grid, has_last_time
from patchy_mpi.scheme.model import Model

HEADROOM = 4.0
"""`dead` stays this many times the largest value, or a path would rather fail than pay."""
PERIOD_SHARE = 0.01
"""By default, periods repeat once they differ by this share of the grid's likely error."""


class Course:
    """The steps on one grid, latest first. They stop at the `stored` times."""

    def __init__(self, model: Model, grid: Grid, pace: Pace, stored: Floats, most_periods: int) -> None:
        self.model, self.grid, self.pace, self.most_periods = model, grid, pace, most_periods
        cuts = cuts_of(model.problem, stored.tolist())
        if pace.deadline:
            cuts = np.append(cuts, cuts[-1] + overtime(cuts[-1] - cuts[0], pace.short_step))
        self.steps = pace.steps(cuts)
        self.stored = {time: number for number, time in enumerate(stored.tolist())}
        self.is_periodic = not has_last_time(grid.domain)

    @property
    def tolerance(self) -> float:
        """What further periods may still change."""
        pace, cells = self.pace, float(space_of(self.grid).cells.max())
        return (
            pace.scheme.tol or PERIOD_SHARE * pace.scheme.cost_scale / cells**pace.order
        ) * self.is_periodic

    def has_settled(self, change: float, periods: int) -> bool:
        """After so many `periods`, the last of which changed the potentials by up to `change`."""
        span, tolerance = self.steps[0].end - self.steps[-1].start, self.tolerance
        if not (rate := self.model.problem.discount * span):
            return change <= tolerance
        # A period contracts all errors by the discount. The second bound holds whatever the search's noise.
        still_to_come = change * math.exp(-rate) / -math.expm1(-rate)
        return min(still_to_come, self.pace.dead * math.exp(-rate * periods)) <= tolerance


class Marcher:
    """A frame on a course. Subclasses say what to do with the slices."""

    def __init__(self, course: Course, frame: Frame, threads: int = 1, keeps_choices: bool = False) -> None:
        self.course, self.frame = course, frame
        self.march = March(course.model, frame, course.pace, threads, keeps_choices)
        self._last_period = np.zeros(frame.core.size * course.is_periodic)
        self._coming: Iterator[Step] | None = None

    def begin(self) -> None:
        self.march.begin()
        self._check_scale()
        if self.course.is_periodic:
            self._last_period[:] = self.march.now[POTENTIAL, self.frame.in_core]
        elif self.course.steps[0].end in self.course.stored:
            self._store(self.course.stored[self.course.steps[0].end])

    def take(self, number: int) -> None:
        """That step of the course, which follows the one last taken."""
        if self._coming is None or number == 0:
            self._coming = self.march.through(self.course.steps[number:])
        step = next(self._coming)
        self._check_scale()
        self._after(step)
        if step.start in self.course.stored:
            self._store(self.course.stored[step.start])

    def end_period(self) -> float:
        """The largest change in it. Without a discount potentials only fall, so a rise is noise."""
        now = self.march.now[POTENTIAL, self.frame.in_core]
        if not self.course.model.problem.discount:
            np.minimum(now, self._last_period, out=now)
        change, self._last_period = float(np.abs(now - self._last_period).max()), now
        return change

    def state(self) -> dict[str, Array]:
        """All that the next step depends on."""
        return {"now": self.march.now, "blocked": self.march.scene.blocked, "last_period": self._last_period}

    def restore(self, state: Mapping[str, Array]) -> None:
        self.march.scene = Scene(math.nan, np.zeros(self.frame.size, bool))
        for name, array in self.state().items():
            array[...] = state[name]

    def _check_scale(self) -> None:
        self.course.pace.require_headroom(self.march.largest_value(), HEADROOM)

    def _after(self, step: Step) -> None:
        pass

    def _store(self, number: int) -> None:
        pass


class Lockstep:
    """Marchers that take each step together, with those on the other ranks of a `team`."""

    def __init__(self, course: Course, marchers: Sequence[Marcher], team: Team | None = None) -> None:
        self._course, self._marchers, self._team = course, marchers, team or Team()
        self.periods = self.steps = 0
        """Those that are done; the steps are of the period under way."""

    @property
    def progress(self) -> float:
        return self.steps / len(self._course.steps)

    def run(self, on_pause: Callable[[], None], between: Callable[[], None] = lambda: None) -> None:
        """Collective, and so is `between`, which comes before each step."""
        course, team = self._course, self._team
        with team.together():
            for marcher in self._marchers if not (self.periods or self.steps) else ():
                marcher.begin()
        while True:
            while self.steps < len(course.steps):
                between()
                with team.together():
                    for marcher in self._marchers:
                        marcher.take(self.steps)
                    self.steps += 1
                    on_pause()
            if not course.is_periodic or self._has_settled():
                return
            self.periods, self.steps = self.periods + 1, 0

    def _has_settled(self) -> bool:
        course, periods = self._course, self.periods + 1
        with self._team.together():
            change = max([marcher.end_period() for marcher in self._marchers], default=0.0)
        change = max(self._team.gather(change))
        with self._team.together():
            if not (settled := course.has_settled(change, periods)) and periods >= course.most_periods:
                raise NotConverged(
                    f"after {periods} period(s) of time, the values still change by {change:.1e} in each; "
                    "raise --max-iterations or --tol"
                )
        return settled
