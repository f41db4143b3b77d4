"""A field's coordinates, and where a domain's points fall among them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchy_mpi.arrays import Floats, Ints, as_floats, shape_text
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields.variables import Selection, require_real

DOUBLE_ROUND_OFF = 4 * 2.0**-52
SINGLE_ROUND_OFF = 2 * 2.0**-23
LEAST_SNAP, MOST_SNAP = 1e-9, 1e-2
"""Bounds, in cells, on how near a sample a point must be to count as on it."""
HOLE = 1.9
"""A step this many times the longest other one means that a sample is absent."""


@dataclass(frozen=True, eq=False)
class Coordinate:
    """The `values` of one axis as stored. `values[order]` ascends, and `single` is set for float32."""

    values: Floats
    order: Ints
    single: bool

    def __str__(self) -> str:
        return f"[{self.values.min():.9g}, {self.values.max():.9g}]"


class FittedAxis:
    """Ascending `knots` that cover one axis of a domain. Knot k holds the stored sample `source[k]`."""

    def __init__(self, knots: Floats, source: Ints, round_off: float) -> None:
        self.knots, self.source = knots, source
        steps = np.diff(knots)
        shorter_side = np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]])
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
            nearest = np.rint(position)
            knot = nearest.astype(np.int64)
            on_knot = np.abs(x - self.knots[knot]) <= self._snap[knot]
        np.copyto(position, nearest, where=on_knot)
        return position


def as_coordinates(selection: Selection, coords: Any) -> tuple[Coordinate | None, ...]:
    """One entry per axis of `selection`: from `coords` if given, else its own, else None."""
    label, shape = selection.variable.label, selection.shape
    if coords is None:
        coords = [selection.variable.coordinates.get(name) for name in selection.names]
    elif isinstance(coords, str | Mapping) or not np.iterable(coords):
        raise InputError(f"Field coords must be a list of one array per axis, got {coords!r:.80}")
    given: list[Any] = list(coords)
    if len(shape) == 1 and given and np.isscalar(given[0]):
        given = [coords]
    if len(given) != len(shape):
        raise InputError(
            f"{label} has shape {shape_text(shape)} and needs one coordinate array per axis, but coords has "
            f"{len(given)} entries"
        )
    coordinates = tuple(
        None if numbers is None else _as_coordinate(numbers, f"The {name} coordinates of {label}")
        for numbers, name in zip(given, selection.names, strict=True)
    )
    lengths = tuple(n if own is None else len(own.values) for own, n in zip(coordinates, shape, strict=True))
    if lengths != shape:
        hint = "; transpose the array or reorder coords" if sorted(lengths) == sorted(shape) else ""
        raise InputError(
            f"{label} has shape {shape_text(shape)}, but its coords describe {shape_text(lengths)}{hint}"
        )
    return coordinates


def _as_coordinate(numbers: Any, what: str) -> Coordinate:
    dtype = getattr(numbers, "dtype", np.dtype(float))
    require_real(dtype, what)
    values = as_floats(numbers, what)
    if values.ndim != 1 or len(values) < 2:
        raise InputError(f"{what} must be a 1-D array of at least 2 numbers, got shape {values.shape}")
    if not np.isfinite(values).all():
        raise InputError(f"{what} must be finite, but entry {np.argmin(np.isfinite(values))} is not")
    # Rolled longitudes that repeat their end point start and finish on the same number.
    cycle = values[:-1] if len(values) > 3 and values[0] == values[-1] else values
    steps = np.roll(cycle, -1) - cycle
    if not steps.all() or min((steps > 0).sum(), (steps < 0).sum()) > 1:
        turn = int(np.argmax((np.sign(steps) != np.sign(steps[0])) | (steps == 0)))
        raise InputError(
            f"{what} must ascend or descend without repeats, but {cycle[turn]:.9g} (entry {turn}) is "
            f"followed by {np.roll(cycle, -1)[turn]:.9g}"
        )
    values.flags.writeable = False
    return Coordinate(values, np.argsort(cycle), single=dtype.kind == "f" and dtype.itemsize < 8)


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
    most_slack = (0.5 if coordinate.single else 1e-3) * float(np.median(np.diff(knots)))
    slack = max(round_off, min(SINGLE_ROUND_OFF * size, most_slack))
    # Evenly spaced float32 numbers, such as whole kilometres, lost nothing to rounding.
    if coordinate.single and not _is_even(knots, round_off):
        round_off = SINGLE_ROUND_OFF * size

    if periodic:
        knots, source = _close_circle(knots, source, hi - lo, slack, name)
    _require_no_hole(knots, source, periodic, name)
    if periodic:
        knots, source = _unroll(knots[:-1], source[:-1], lo, hi)
    elif knots[0] > lo + slack or knots[-1] < hi - slack:
        raise InputError(f"it falls short along {name}")
    return FittedAxis(knots, source, round_off)


def _is_even(knots: Floats, tolerance: float | Floats) -> bool:
    return bool((np.abs(knots - np.linspace(knots[0], knots[-1], len(knots))) <= tolerance).all())


def _close_circle(knots: Floats, source: Ints, period: float, slack: float, name: str) -> tuple[Floats, Ints]:
    """One period of knots, ending on the first again. Stored repeats beyond the period are dropped."""
    count = int(np.searchsorted(knots, knots[0] + period - slack))
    repeats = knots[count:] - period
    if len(repeats) > count or (np.abs(repeats - knots[: len(repeats)]) > slack).any():
        raise InputError(f"its coordinates overrun the period {period:.9g} of {name} without repeating")
    return np.r_[knots[:count], knots[0] + period], np.r_[source[:count], source[0]]


def _require_no_hole(knots: Floats, source: Ints, periodic: bool, name: str) -> None:
    """Knots that are not neighbours in storage must be about a step apart, or the data is only regional."""
    steps = np.diff(knots)
    joins = np.abs(np.diff(source)) != 1
    joins[-1] |= periodic
    if joins.all():
        return
    holes = np.flatnonzero(joins & (steps > HOLE * steps[~joins].max()))
    if len(holes):
        start, end = knots[holes[0]], knots[holes[0] + 1]
        raise InputError(f"it has no samples between {start:.9g} and {end:.9g} along {name}")


def _unroll(knots: Floats, source: Ints, lo: float, hi: float) -> tuple[Floats, Ints]:
    """The knots of one period moved into [lo, hi), with one more at each end to reach across the seam."""
    period = hi - lo
    moved = knots - np.floor((knots - lo) / period) * period
    order = np.argsort(moved)
    moved, source = moved[order], source[order]
    return np.r_[moved[-1] - period, moved, moved[0] + period], np.r_[source[-1], source, source[0]]
