"""The steps of a march."""

import dataclasses
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.errors import InputError, Restart
from patchy_mpi.marching.frame import clock_of, space_of
from patchy_mpi.marching.overtime import Deadline
from patchy_mpi.problem.definition import Problem
from patchy_mpi.problem.domain import Domain, Grid, widths
from patchy_mpi.problem.placements import field_placements
from patchy_mpi.problem.regions import landmarks
from patchy_mpi.scheme.choice import DEFECT_SHARE, Scheme, SchemeMisfit

ROUND_OFF = 1e-9
"""Of a span of time."""
MOST_STEPS = 10**7
"""More would take days on any grid, and mostly come from a speed that is all but infinite somewhere."""
RUNG = 1.15
"""Steps shrink by powers of this, so that it seldom matters which patch first finds them too long."""
SECOND_ORDER_CELLS = 128.0
"""A search ends far within its tolerance, so order 2 needs a finer one only on more cells than this."""
NUMBERS = ("order", "short_step", "long_step", "reach")


class Step(NamedTuple):
    """A long step. Near walls, the target and rough data it is taken as so many `parts`: short steps."""

    start: float
    end: float
    parts: int

    @property
    def times(self) -> Floats:
        """Of the short steps' ends, the latest first."""
        return np.linspace(self.end, self.start, self.parts + 1)


@dataclass(frozen=True)
class Pace:
    """What all ranks must agree on."""

    scheme: Scheme
    order: int
    short_step: float
    """A time in which nothing moves more than a cell."""
    long_step: float
    """A time in which the problem's functions and the discount change little."""
    reach: int
    """The most short steps in a long one."""
    deadline: Deadline | None = None

    @property
    def dead(self) -> float:
        return self.scheme.encoding.dead

    @property
    def halo(self) -> int:
        """A short step reads as many cells as the order, and one more shows what lies near a node."""
        return self.order * self.reach + 1

    def cell_cost(self, grid: Grid) -> float:
        """About the change of value across a cell."""
        return self.scheme.cost_scale / float(space_of(grid).cells.max())

    def search_share(self, grid: Grid) -> float:
        """Of the change along a step, what the search may miss. The step itself errs by 1/N on N cells."""
        cells = float(space_of(grid).cells.max())
        return DEFECT_SHARE / cells * min(1.0, SECOND_ORDER_CELLS / cells) ** (self.order - 1)

    def record(self) -> dict[str, Any]:
        """As a result file has it."""
        deadline = self.deadline and dataclasses.astuple(self.deadline)
        return self.scheme.record() | {name: getattr(self, name) for name in NUMBERS} | {"deadline": deadline}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Pace":
        numbers = {name: record[name] for name in NUMBERS}
        return cls(
            Scheme.from_record(record),
            deadline=record["deadline"] and Deadline(*record["deadline"]),
            **numbers,
        )

    def scaled(self, grid: Grid, other: Grid) -> "Pace":
        """For an `other` grid, if this is for `grid`."""
        ratio = float((space_of(other).spacing / space_of(grid).spacing).min())
        return dataclasses.replace(self, short_step=self.short_step * ratio, long_step=self.long_step * ratio)

    def require_speed(self, cells_per_time: float) -> None:
        if (excess := cells_per_time * self.short_step) > 1:
            raise PaceMisfit(self.scheme, RUNG ** math.ceil(math.log(excess, RUNG)))

    def require_headroom(self, largest_value: float, headroom: float) -> None:
        try:
            self.scheme.require_headroom(largest_value, headroom)
        except SchemeMisfit as misfit:
            raise PaceMisfit(misfit.needed, 1.0) from None

    def steps(self, cuts: Floats) -> list[Step]:
        """From the last of the `cuts` back to the first, stopping at each."""
        if (count := (cuts[-1] - cuts[0]) / self.short_step) > MOST_STEPS:
            raise InputError(
                f"the march would take {count:.3g} steps, as the fastest motion crosses a cell in "
                f"{self.short_step:.3g}; the limit is {MOST_STEPS:.0e}. Check the speeds and the unit of time"
            )
        steps = []
        for start, end in itertools.pairwise(cuts.tolist()):
            shorts = max(1, math.ceil((end - start) / self.short_step - ROUND_OFF))
            times = np.linspace(start, end, shorts + 1).tolist()
            most = int(np.clip(self.long_step * shorts / (end - start) + ROUND_OFF, 1, self.reach))
            longs = -(-shorts // most)
            stops = (np.arange(longs + 1) * shorts // longs).tolist()
            steps += [
                Step(times[first], times[last], last - first) for first, last in itertools.pairwise(stops)
            ]
        return steps[::-1]


class PaceMisfit(Restart):
    """The march has shown that it needs another `scheme`, or steps that are `shorter` by some factor."""

    def __init__(self, scheme: Scheme, shorter: float) -> None:
        super().__init__(scheme, shorter)
        self.scheme, self.shorter = scheme, shorter

    def mended(self, pace: Pace) -> Pace:
        return dataclasses.replace(pace, scheme=self.scheme, short_step=pace.short_step / self.shorter)


def same_time(domain: Domain) -> float:
    """Times that differ by less differ by round-off."""
    lo, hi = domain.lo[clock_of(domain)], domain.hi[clock_of(domain)]
    return max(ROUND_OFF * (hi - lo), 16 * float(np.spacing(max(abs(lo), abs(hi)))))


def record_times(problem: Problem) -> Floats:
    """The first and last time, and those between at which a field has a record. Each is linear in between."""
    clock = clock_of(problem.domain)
    knots = (own.knots[own.along.index(clock)] for own in field_placements(problem) if clock in own.along)
    return _merged(problem, [], itertools.chain(*knots))


def cuts_of(problem: Problem, stored: Iterable[float] = ()) -> Floats:
    """The times that no step passes: those `stored`, the records, and where a region begins or ends."""
    domain, clock = problem.domain, clock_of(problem.domain)
    marks = np.array(
        [*landmarks(problem.target, domain, clock), *landmarks(problem.obstacles, domain, clock)]
    )
    marks = marks[np.isfinite(marks)]
    if clock in domain.periodic:
        marks = domain.lo[clock] + (marks - domain.lo[clock]) % widths(domain)[clock]
    return _merged(problem, stored, [*record_times(problem), *marks])


def _merged(problem: Problem, kept: Iterable[float], others: Iterable[float]) -> Floats:
    """Both ends of the horizon and the `kept` times, exactly, with those `others` that are not the same."""
    domain, clock = problem.domain, clock_of(problem.domain)
    lo, hi = domain.lo[clock], domain.hi[clock]
    tiny = same_time(domain)
    times, more = np.array(sorted({lo, hi, *kept})), np.array(sorted({t for t in others if lo < t < hi}))
    after = np.searchsorted(times, more)
    is_new = np.minimum(times[after] - more, more - times[after - 1]) > tiny
    return np.sort(np.concatenate([times, more[is_new & (np.diff(more, prepend=lo) > tiny)]]))
