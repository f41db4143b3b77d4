"""Finding the entry of a mask that is nearest to a point."""

import math

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields.axes import MOST_TURNS
from patchy_mpi.problem.fields.coordinates import FULL_CIRCLE, SAME_SAMPLE, Coordinate, is_longitude_name

TIE = 1e-6
"""In entries. A point halfway between two takes the upper one, whichever way it was rounded."""


class Pixels:
    """One axis of a mask in a domain. Each entry reaches halfway to the next, and as far at either end."""

    def __init__(self, coordinate: Coordinate | None, count: int, axis: int, domain: Domain) -> None:
        lo, hi, periodic = domain.lo[axis], domain.hi[axis], axis in domain.periodic
        self._periodic, self._range = periodic, (lo, hi)
        self._period = hi - lo if periodic else None
        if coordinate is None:
            centres, order = np.linspace(lo, hi, count, endpoint=not periodic), np.arange(count)
        else:
            is_circle = coordinate.is_longitude or is_longitude_name(domain.names[axis])
            if is_circle and not periodic and hi - lo <= MOST_TURNS * FULL_CIRCLE:
                self._period = FULL_CIRCLE
            centres, order = coordinate.unrolled(self._period)
        steps = np.diff(centres)
        first, last = steps[steps > 0][[0, -1]]
        reach = 0.5 + SAME_SAMPLE
        inner = centres[:-1] + (0.5 - TIE) * steps
        self._edges = np.r_[centres[0] - reach * first, inner, centres[-1] + reach * last]
        self._first_edge = centres[0] - (0.5 + TIE) * first
        self._step = first if np.ptp(steps) * len(steps) <= TIE * first / 2 else None
        self._entries = np.r_[-1, order, -1]
        self.knots = self._turns(centres)
        # Coverage can only change at the two outer edges, so one point between each pair of cuts decides.
        cuts = np.unique(np.r_[lo, hi, self._turns(self._edges[[0, -1]]).clip(lo, hi)])
        covered = self.index((cuts[:-1] + cuts[1:]) / 2) >= 0
        self.meets_domain, self.covers_domain = bool(covered.any()), bool(covered.all())

    def index(self, x: Floats) -> Ints:
        """The stored entry nearest to each of `x`, or -1 beyond the mask. Beyond the domain, its edge's."""
        edges, period = self._edges, self._period
        if not self._periodic:
            x = x.clip(*self._range)
        if period:
            start = self._first_edge if edges[-1] - edges[0] > period else edges[0]
            x = start + (x - start) % period
        if self._step is None:
            return self._entries[np.searchsorted(edges, x, side="right")]
        place = ((x - self._first_edge) / self._step + 1).clip(1, len(edges) - 1).astype(np.int64)
        return np.where((edges[0] <= x) & (x <= edges[-1]), self._entries.take(place, mode="clip"), -1)

    def _turns(self, values: Floats) -> Floats:
        """`values`, repeated a period apart as far as the domain reaches."""
        if self._period is None:
            return values
        (lo, hi), period = self._range, self._period
        turns = np.arange(math.floor((lo - values[-1]) / period), math.ceil((hi - values[0]) / period) + 1)
        return np.unique(values + period * turns[:, None])
