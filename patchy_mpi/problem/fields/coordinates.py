"""The coordinates of one axis of gridded data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchy_mpi.arrays import Floats, Ints, as_floats
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields.variables import require_real

FULL_CIRCLE = 360.0
SAME_SAMPLE = 1e-2
"""In steps: coordinates that differ by less are the same, apart from rounding to float32 or to text."""
LONGITUDE_NAMES = ("lon", "long", "longitude")
LATITUDE_NAMES = ("lat", "latitude")


@dataclass(frozen=True, eq=False)
class Coordinate:
    """The `values` of one axis as stored. `values[order]` ascends, and `single` is set for float32."""

    values: Floats
    order: Ints
    single: bool
    is_longitude: bool = False
    auxiliary: bool = False

    def __str__(self) -> str:
        return f"[{self.values.min():.9g}, {self.values.max():.9g}]"

    def unrolled(self, period: float | None) -> tuple[Floats, Ints]:
        """Ascending values and their places in storage. With a period, 350, 0, 10 becomes -10, 0, 10."""
        steps = np.diff(self.values)
        if period is None or (steps >= 0).all() or (steps <= 0).all():
            return self.values[self.order], self.order
        values = np.unwrap(self.values, period=period)
        values -= period * np.round(values.mean() / period)
        order = np.argsort(values, kind="stable")
        return values[order], order


def as_coordinate(numbers: Any, what: str) -> Coordinate:
    dtype = getattr(numbers, "dtype", np.dtype(float))
    require_real(dtype, what)
    values = as_floats(numbers, what)
    if values.ndim != 1 or len(values) < 2:
        raise InputError(f"{what} must be a 1-D array of at least 2 numbers, got shape {values.shape}")
    if not np.isfinite(values).all():
        raise InputError(f"{what} must be finite, but entry {np.argmin(np.isfinite(values))} is not")
    # Rolled longitudes that repeat their end point start and finish on the same number.
    cycle = values[:-1] if len(values) > 3 and values[0] == values[-1] else values
    signs = np.sign(np.roll(cycle, -1) - cycle)
    if not signs.any() or ((signs == 0) & (np.roll(signs, -1) == 0)).any():
        raise InputError(
            f"{what} repeat {cycle[np.argmin(np.abs(signs))]:.9g} too often: a value may appear twice, "
            "for the two sides of a jump, among others that differ"
        )
    first = signs[signs != 0][0]
    if min((signs > 0).sum(), (signs < 0).sum()) > 1:
        turn = int(np.argmax(signs == -first))
        raise InputError(
            f"{what} must ascend or descend, but {cycle[turn]:.9g} (entry {turn}) is followed by "
            f"{np.roll(cycle, -1)[turn]:.9g}"
        )
    # The two sides of a jump are stored in the direction of the rest.
    order = np.lexsort((np.arange(len(cycle)) * (signs.sum() or first), cycle))
    values.flags.writeable = False
    return Coordinate(values, order, single=dtype.kind == "f" and dtype.itemsize < 8)


def spans(coordinate: Coordinate, domain: Domain, axis: int) -> bool:
    """Whether the coordinates are those that an axis without any would be given."""
    count, periodic = len(coordinate.values), axis in domain.periodic
    nodes, step = np.linspace(domain.lo[axis], domain.hi[axis], count, endpoint=not periodic, retstep=True)
    return bool((np.abs(coordinate.values - nodes) <= SAME_SAMPLE * step).all())


def typical_step(knots: Floats) -> float:
    """The median distance between ascending `knots`, which a jump or a few close samples do not upset."""
    steps = np.diff(knots)
    return float(np.median(steps[steps > 0]))


def is_longitude_name(name: str) -> bool:
    return name.casefold() in LONGITUDE_NAMES


def compass_role(name: str, attributes: Mapping[str, Any]) -> str | None:
    """Which of "longitude", "latitude", "x" and "y" a coordinate is, by its CF attributes or its name."""
    units, standard = str(attributes.get("units", "degrees")).casefold(), attributes.get("standard_name")
    if units.startswith("deg"):
        direction = units.removeprefix("degree").removeprefix("s").lstrip("_ ")
        if direction in ("east", "e") or standard == "longitude" or is_longitude_name(name):
            return "longitude"
        if direction in ("north", "n") or standard == "latitude" or name.casefold() in LATITUDE_NAMES:
            return "latitude"
    for letter in "xy":
        if letter in (name.casefold(), str(attributes.get("axis")).casefold()):
            return letter
        if standard == f"projection_{letter}_coordinate":
            return letter
    return None
