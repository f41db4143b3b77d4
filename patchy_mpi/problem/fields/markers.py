"""Samples under an obstacle that only mark it, such as a cost of -1, and must not be blended with data."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from patchy_mpi.arrays import Bools, Floats
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields.axes import FittedAxis
from patchy_mpi.problem.fields.coordinates import SAME_SAMPLE
from patchy_mpi.problem.fields.mask import placements_in
from patchy_mpi.problem.fields.sampling import Sampler, tiles
from patchy_mpi.problem.fields.selection import Selection
from patchy_mpi.problem.regions import Region, level, part_along, slack


class Markers:
    """Finds the samples of a field that are markers. They lie under an obstacle, and either

    - the obstacles hold a mask of the field's own pixels, or
    - they are negative, and no sample outside the obstacles is.

    Other samples under an obstacle are data, as the wind over land is, and are interpolated as usual.
    """

    def __init__(
        self,
        selection: Selection,
        axes: Sequence[FittedAxis],
        along: Sequence[int],
        domain: Domain,
        obstacles: Region,
    ) -> None:
        self._selection, self._axes, self._along, self._domain = selection, axes, along, domain
        self._obstacles = part_along(obstacles, domain, set(along))

    def ignored(self, knots: list[Floats], samples: Floats) -> Bools | None:
        if self._obstacles is None:
            return None
        if self._has_own_mask:
            return self._under_obstacle(knots, ~np.isnan(samples))
        found = self._under_obstacle(knots, samples < 0)
        return found if found.any() and not self._is_negative_elsewhere else None

    def covers(self, coordinates: list[Floats]) -> Bools:
        """Which points lie under an obstacle, wherever they are along the axes that the field lacks."""
        assert self._obstacles is not None
        points = np.repeat(np.array(self._domain.lo)[:, None], len(coordinates[0]), axis=1)
        points[list(self._along)] = coordinates
        return level(self._obstacles, self._domain, points.T) <= slack(self._domain)

    def _under_obstacle(self, knots: list[Floats], candidates: Bools) -> Bools:
        found = np.zeros(candidates.shape, bool)
        if candidates.any():
            found[candidates] = self.covers(
                [own[i] for own, i in zip(knots, candidates.nonzero(), strict=True)]
            )
        return found

    @cached_property
    def _has_own_mask(self) -> bool:
        assert self._obstacles is not None
        mine = {axis: own.knots for axis, own in zip(self._along, self._axes, strict=True)}
        return any(
            set(mask.along) == set(mine)
            and all(
                self._coincide(mine[i], knots, i) for i, knots in zip(mask.along, mask.knots, strict=True)
            )
            for mask in placements_in(self._obstacles, self._domain)
        )

    def _coincide(self, first: Floats, second: Floats, axis: int) -> bool:
        tolerance = SAME_SAMPLE * np.diff(first).max()
        lo, hi = self._domain.lo[axis] + tolerance, self._domain.hi[axis] - tolerance
        first, second = (knots[(lo < knots) & (knots < hi)] for knots in (first, second))
        return len(first) == len(second) > 0 and bool((np.abs(first - second) <= tolerance).all())

    @cached_property
    def _is_negative_elsewhere(self) -> bool:
        """Judged over the whole domain, so that every rank agrees. Stops at the first such sample."""
        reader, domain = Sampler(self._selection, self._axes, self._along, None), self._domain
        inside = tuple(
            slice(np.searchsorted(own.knots, domain.lo[i]), np.searchsorted(own.knots, domain.hi[i], "right"))
            for i, own in zip(self._along, self._axes, strict=True)
        )
        if any(part.stop - part.start < 2 for part in inside):
            return True  # too few samples to tell a marker from data
        for box in tiles(inside):
            negative = reader.read(box) < 0
            knots = [own.knots[part] for own, part in zip(self._axes, box, strict=True)]
            if (negative != self._under_obstacle(knots, negative)).any():
                return True
        return False
