"""Laying a field's coordinates along an axis of a domain, and finding where points fall among them."""

import math

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields.coordinates import FULL_CIRCLE, Coordinate, is_longitude_name, typical_step

DOUBLE_ROUND_OFF = 4 * 2.0**-52
SINGLE_ROUND_OFF = 2 * 2.0**-23
LEAST_SNAP, MOST_SNAP = 1e-9, 1e-2
"""Bounds, in cells, on how near a sample a point must be to count as on it."""
HOLE = 1.9
"""A step this many times the longest other one means that a sample is absent."""
MOST_TURNS = 3
"""An axis that is longer than this many full circles is not in degrees."""


class FittedAxis:
    """Ascending `knots` that cover one axis of a domain. Knot k holds the stored sample `source[k]`.

    Two equal knots are the two sides of a jump. A point on them takes the upper side.
    """

    def __init__(self, knots: Floats, source: Ints, round_off: float) -> None:
        self.knots, self.source = knots, source
        distinct, place = np.unique(knots, return_inverse=True)
        steps = np.diff(distinct)
        shorter_side = np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]])[place]
        self._upper_side = np.searchsorted(knots, knots, side="right") - 1.0
        self._snap = np.clip(round_off, LEAST_SNAP * shorter_side, MOST_SNAP * shorter_side)
        self._even = _is_even(knots, self._snap)
        self._numbers = np.arange(len(knots), dtype=np.float64)
        self._first, self._last_number = float(knots[0]), len(knots) - 1.0
        self._step = float(knots[-1] - knots[0]) / self._last_number
        self._snap_in_cells = float(self._snap.max()) / self._step

    def position(self, x: Floats) -> Floats:
        """`x` as a fractional knot number, which is whole where `x` is on a knot up to round-off."""
        if self._even:
            position = (x - self._first) / self._step
            np.minimum(np.maximum(position, 0.0, out=position), self._last_number, out=position)
            nearest = np.rint(position)
            on_knot = np.abs(position - nearest) <= self._snap_in_cells
        else:
            position = np.interp(x, self.knots, self._numbers)
            knot = np.rint(position).astype(np.int64)
            nearest = self._upper_side[knot]
            on_knot = np.abs(x - self.knots[knot]) <= self._snap[knot]
        np.copyto(position, nearest, where=on_knot)
        return position


def fit_axis(coordinate: Coordinate | None, count: int, domain: Domain, axis: int) -> FittedAxis:
    """Lay `count` samples along `axis` of `domain`, or raise InputError with the reason they miss it."""
    lo, hi, name, periodic = domain.lo[axis], domain.hi[axis], domain.names[axis], axis in domain.periodic
    if coordinate is None:
        source = np.arange(count + periodic) % count
        return FittedAxis(np.linspace(lo, hi, len(source)), source, DOUBLE_ROUND_OFF * max(abs(lo), abs(hi)))

    source = coordinate.order
    knots = coordinate.values[source]
    size = max(abs(lo), abs(hi), abs(knots[0]), abs(knots[-1]))
    round_off = DOUBLE_ROUND_OFF * size
    # Either extent may have passed through float32, whatever its type is now.
    most_slack = (0.5 if coordinate.single else 1e-3) * typical_step(knots)
    slack = max(round_off, min(SINGLE_ROUND_OFF * size, most_slack))
    # Evenly spaced float32 numbers, such as whole kilometres, lost nothing to rounding.
    if coordinate.single and not _is_even(knots, round_off):
        round_off = SINGLE_ROUND_OFF * size

    if periodic:
        knots, source = _close_circle(knots, source, hi - lo, slack, name)
        _require_no_hole(knots, _holes(knots, source, closed=True), name)
        return FittedAxis(*_unroll(knots[:-1], source[:-1], lo, hi), round_off)
    try:
        _require_no_hole(knots, _holes(knots, source, closed=False), name)
        if knots[0] > lo + slack or knots[-1] < hi - slack:
            raise InputError(_shortfall(knots, domain, axis))
    except InputError:
        is_circle = coordinate.is_longitude or is_longitude_name(name)
        if not is_circle or hi - lo > MOST_TURNS * FULL_CIRCLE:
            raise
        knots, source = _window_of_circle(knots, source, lo, hi, slack, name)
    return FittedAxis(knots, source, round_off)


def _shortfall(knots: Floats, domain: Domain, axis: int) -> str:
    if axis != domain.time:
        return f"it falls short along {domain.names[axis]}"
    lo, hi, remedy = domain.lo[axis], domain.hi[axis], "time_unit= counts times from the first record"
    if lo < knots[0]:
        return f"it begins at the time {knots[0]:.9g}, after the domain's first time {lo:.9g}; {remedy}"
    return f"it ends at the time {knots[-1]:.9g}, before the horizon {hi:.9g}"


def _is_even(knots: Floats, tolerance: float | Floats) -> bool:
    return bool((np.abs(knots - np.linspace(knots[0], knots[-1], len(knots))) <= tolerance).all())


def _close_circle(knots: Floats, source: Ints, period: float, slack: float, name: str) -> tuple[Floats, Ints]:
    """One period of knots, ending on the first again. Stored repeats beyond the period are dropped."""
    count = int(np.searchsorted(knots, knots[0] + period - slack))
    repeats = knots[count:] - period
    if len(repeats) > count or (np.abs(repeats - knots[: len(repeats)]) > slack).any():
        raise InputError(f"its coordinates overrun the period {period:.9g} of {name} without repeating")
    return np.r_[knots[:count], knots[0] + period], np.r_[source[:count], source[0]]


def _holes(knots: Floats, source: Ints, closed: bool) -> Bools:
    """Which steps lack samples. Knots that are not neighbours in storage must be about a step apart."""
    steps = np.diff(knots)
    joins = np.abs(np.diff(source)) != 1
    joins[-1] |= closed
    return joins & (steps > HOLE * steps[~joins].max()) if not joins.all() else ~joins


def _require_no_hole(knots: Floats, holes: Bools, name: str) -> None:
    if holes.any():
        start, end = knots[holes.argmax()], knots[holes.argmax() + 1]
        raise InputError(f"it has no samples between {start:.9g} and {end:.9g} along {name}")


def _window_of_circle(
    knots: Floats, source: Ints, lo: float, hi: float, slack: float, name: str
) -> tuple[Floats, Ints]:
    """The longitudes from `lo` to `hi`, taken from whichever turn of the circle holds them."""
    knots, source = _close_circle(knots, source, FULL_CIRCLE, slack, name)
    first_turn = math.floor((lo - knots[0]) / FULL_CIRCLE) - 1
    turns = np.arange(first_turn, first_turn + MOST_TURNS + 3)
    holes = np.tile(_holes(knots, source, closed=True), len(turns))
    knots, source = (knots[:-1] + FULL_CIRCLE * turns[:, None]).ravel(), np.tile(source[:-1], len(turns))
    first = int(np.searchsorted(knots, lo + slack, side="right")) - 1
    last = max(int(np.searchsorted(knots, hi - slack)), first + 1)
    _require_no_hole(knots[first:], holes[first:last], name)
    return knots[first : last + 1], source[first : last + 1]


def _unroll(knots: Floats, source: Ints, lo: float, hi: float) -> tuple[Floats, Ints]:
    """The knots of one period moved into [lo, hi), with one more at each end to reach across the seam."""
    period = hi - lo
    moved = knots - np.floor((knots - lo) / period) * period
    order = np.argsort(moved, kind="stable")
    moved, source = moved[order], source[order]
    return np.r_[moved[-1] - period, moved, moved[0] + period], np.r_[source[-1], source, source[0]]
