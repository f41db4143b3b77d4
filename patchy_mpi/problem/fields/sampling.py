"""Multilinear interpolation of a field, through windows of bounded size."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.problem.fields.axes import FittedAxis
from patchy_mpi.problem.fields.selection import Selection

LARGEST_WINDOW = 2**21
"""In samples (16 MB). The most recent windows are kept, up to this size in all."""
SMALLEST_WINDOW = 2**16
"""Read around even one point, so that a trajectory seldom goes back to the file."""
KEPT_RECORDS = 4
"""Windows of a field with time. A step of a route may reach from one pair of records into the next."""
BATCH_CORNERS = 2**15
"""Interpolated at a time, so that the temporaries stay in the processor's cache."""
DIGEST_TILE = 2**21
"""Changing it changes the digest of large fields."""

Box = tuple[slice, ...]


class Screen(Protocol):
    """Takes the weight from samples under an obstacle. Coordinates come as one array per axis."""

    def ignored(self, knots: list[Floats], samples: Floats) -> Bools | None: ...

    def covers(self, coordinates: list[Floats]) -> Bools: ...


@dataclass(frozen=True, eq=False)
class Window:
    """The `samples` at the knots in `box`."""

    box: Box
    samples: Floats

    @property
    def size(self) -> int:
        return self.samples.size

    def holds(self, box: Box) -> bool:
        return all(a.start <= b.start and b.stop <= a.stop for a, b in zip(self.box, box, strict=True))

    def interpolate(self, positions: Sequence[Floats]) -> Floats:
        """The values at fractional knot numbers, given as one array per axis."""
        count, batch = len(positions[0]), max(BATCH_CORNERS >> len(positions), 1)
        if count > batch:
            parts = (
                [along[start : start + batch] for along in positions] for start in range(0, count, batch)
            )
            return np.concatenate([self.interpolate(part) for part in parts])
        corners = np.empty((2 ** len(positions), count), np.int64)
        strides = [stride // self.samples.itemsize for stride in self.samples.strides]
        corners[0] = -sum(part.start * stride for part, stride in zip(self.box, strides, strict=True))
        fractions = []
        for axis, (position, stride) in enumerate(zip(positions, strides, strict=True)):
            cell = position.astype(np.int64)
            fractions.append(position - cell)
            lower, upper = corners[: 2**axis], corners[2**axis : 2 ** (axis + 1)]
            lower += cell * stride
            # On a knot both corners are that knot, so a missing neighbour is never touched.
            np.add(lower, (fractions[-1] > 0) * stride, out=upper)
        values = self.samples.take(corners)
        for fraction in reversed(fractions):
            half = len(values) // 2
            values = values[:half] + fraction * (values[half:] - values[:half])
        return values[0]


@dataclass(frozen=True, eq=False)
class ScreenedWindow(Window):
    """Some samples have no weight: `kept` and `weights` are 0 at those.

    Where no other has any, the data is missing under the obstacle, and as stored in a gap through it.
    """

    kept: Window
    weights: Window
    knots: list[Floats]
    screen: Screen

    @property
    def size(self) -> int:
        return 3 * self.samples.size

    def interpolate(self, positions: Sequence[Floats]) -> Floats:
        values, weights = self.kept.interpolate(positions), self.weights.interpolate(positions)
        if (bare := weights <= 0).any():
            places = [along[bare] for along in positions]
            parts = zip(places, self.box, self.knots, strict=True)
            coordinates = [np.interp(at - part.start, np.arange(len(own)), own) for at, part, own in parts]
            stored = Window(self.box, self.samples).interpolate(places)
            values[bare], weights[bare] = np.where(self.screen.covers(coordinates), np.nan, stored), 1
        return values / weights


class Sampler:
    """A selection laid over a domain: its `axes` run along the domain axes `along`.

    Along the domain axis `time` it reads no record that was not asked for, and keeps few: a march never
    comes back to them.
    """

    def __init__(
        self,
        selection: Selection,
        axes: Sequence[FittedAxis],
        along: Sequence[int],
        screen: Screen | None,
        time: int | None = None,
    ) -> None:
        self._selection, self._axes, self._along, self._screen = selection, axes, along, screen
        self._whole = tuple(slice(0, len(axis.knots)) for axis in axes)
        self._windows: list[Window] = []
        self._clock = along.index(time) if time is not None and time in along else None

    def sample(self, points: Floats) -> Floats:
        if not len(points):
            return np.empty(0)
        pairs = zip(self._axes, self._along, strict=True)
        return self._sample([axis.position(points[:, number]) for axis, number in pairs])

    def _sample(self, positions: list[Floats]) -> Floats:
        if window := self._kept(self._whole):
            return window.interpolate(positions)
        box = tuple(slice(int(along.min()), math.ceil(along.max()) + 1) for along in positions)
        if window := self._kept(box):
            return window.interpolate(positions)
        # A few points far apart get a small window each, not everything between them.
        if _size(box) > min(LARGEST_WINDOW, len(positions[0]) * SMALLEST_WINDOW):
            return self._sample_halves(positions, *_middle(box))
        if (
            self._clock is not None
            and _length(records := box[self._clock]) > 2
            and _size(box) > SMALLEST_WINDOW
        ):
            return self._sample_halves(positions, self._clock, (records.start + records.stop) // 2)
        box = self._widen(box)
        room = (
            LARGEST_WINDOW
            if self._clock is None
            else min(KEPT_RECORDS * max(_size(box), SMALLEST_WINDOW), LARGEST_WINDOW)
        )
        totals = itertools.accumulate(kept.size for kept in self._windows)
        self._windows = self._windows[: sum(total + _size(box) <= room for total in totals)]
        window = self._window(box)
        self._windows = [window, *self._windows]
        return window.interpolate(positions)

    def _kept(self, box: Box) -> Window | None:
        return next((window for window in self._windows if window.holds(box)), None)

    def _sample_halves(self, positions: list[Floats], axis: int, middle: int) -> Floats:
        below = positions[axis] < middle
        values = np.empty(len(below))
        for half in (np.flatnonzero(below), np.flatnonzero(~below)):
            values[half] = self._sample([along[half] for along in positions])
        return values

    def _widen(self, box: Box) -> Box:
        if _size(self._whole) <= SMALLEST_WINDOW:
            return self._whole
        side = round(SMALLEST_WINDOW ** (1 / max(len(box) - (self._clock is not None), 1)))
        wide = []
        for axis, (part, whole) in enumerate(zip(box, self._whole, strict=True)):
            margin = max((side - _length(part)) // 2, side // 8) * (axis != self._clock)
            wide.append(slice(max(part.start - margin, 0), min(part.stop + margin, whole.stop)))
        return tuple(wide) if _size(wide) <= LARGEST_WINDOW else box

    def read(self, box: Box) -> Floats:
        """The samples at the knots in `box`."""
        samples = np.empty([_length(part) for part in box])
        runs = [_runs(axis.source[part]) for axis, part in zip(self._axes, box, strict=True)]
        for piece in itertools.product(*runs):
            target, stored, direction = zip(*piece, strict=True)
            samples[target] = self._selection.read(stored)[direction]
        return samples

    def _window(self, box: Box) -> Window:
        samples = self.read(box)
        knots = [axis.knots[part] for axis, part in zip(self._axes, box, strict=True)]
        ignored = self._screen.ignored(knots, samples) if self._screen else None
        if self._screen is None or ignored is None or not ignored.any():
            return Window(box, samples)
        kept, weights = (Window(box, np.where(ignored, 0.0, own)) for own in (samples, 1.0))
        return ScreenedWindow(box, samples, kept, weights, knots, self._screen)


def tiles(box: Box) -> Iterator[Box]:
    """`box` cut into compact pieces, which are cheap to read whatever the file's order and chunking."""
    if _size(box) <= DIGEST_TILE:
        yield box
        return
    axis, middle = _middle(box)
    for half in (slice(box[axis].start, middle), slice(middle, box[axis].stop)):
        yield from tiles((*box[:axis], half, *box[axis + 1 :]))


def _runs(source: Ints) -> list[tuple[slice, slice, slice]]:
    """Each stretch of `source` that is contiguous in storage: its place, where it lies, and which way."""
    steps = np.diff(source)
    direction = -1 if (steps == -1).sum() > (steps == 1).sum() else 1
    runs = []
    for start, stop in itertools.pairwise([0, *(np.flatnonzero(steps != direction) + 1), len(source)]):
        first = int(source[start:stop].min())
        runs.append(
            (slice(start, stop), slice(first, int(first + stop - start)), slice(None, None, direction))
        )
    return runs


def _middle(box: Box) -> tuple[int, int]:
    """The longest axis of `box`, and the knot halfway along it."""
    axis = max(range(len(box)), key=lambda number: _length(box[number]))
    return axis, (box[axis].start + box[axis].stop) // 2


def _length(part: slice) -> int:
    return part.stop - part.start


def _size(box: Sequence[slice]) -> int:
    return math.prod(map(_length, box))
