"""Regions given as gridded data: land masks, occupancy maps, zones."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from patchy_mpi.arrays import Floats, as_floats, shape_text
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Domain, widths
from patchy_mpi.problem.fields.coordinates import (
    Coordinate,
    spans,
)
from patchy_mpi.problem.fields.formats.detection import find_variable
from patchy_mpi.problem.fields.labelled import labelled_variable
from patchy_mpi.problem.fields.layout import Coords, Placement, layout_of
from patchy_mpi.problem.fields.pixels import Pixels
from patchy_mpi.problem.fields.sampling import tiles
from patchy_mpi.problem.fields.selection import Axes, Select, Selection, select_from
from patchy_mpi.problem.fields.times import in_time_unit
from patchy_mpi.problem.fields.variables import Variable, unnamed_dimensions
from patchy_mpi.problem.regions import Region
from patchy_mpi.problem.shapes import Unbounded, as_axes, axes_text, check_axes


class Mask(Unbounded):
    """The states whose nearest entry of `array` is true. NaN is false.

    `coords` holds one coordinate array per axis. The default is the data's own; without any, the entries
    span the domain as a grid does. `axes` lists the domain axes that the array's axes run along: by default
    those of the same name, or else all in order. `time_unit` is that of `Field`.
    """

    def __init__(
        self,
        array: ArrayLike,
        axes: Sequence[int] | None = None,
        *,
        coords: Coords | None = None,
        time_unit: str | None = None,
    ) -> None:
        selection = in_time_unit(_as_selection(array), time_unit, coords, "Mask")
        self._axes = as_axes(axes, len(selection.shape), "Mask")
        self._layout = layout_of(selection, coords, self._axes, "Mask")
        self._inside = np.empty(selection.shape, bool)
        for box in tiles(tuple(slice(0, n) for n in selection.shape)):
            self._inside[box] = np.nan_to_num(selection.read(box)) != 0
        self._placed: tuple[Domain, Placement, list[Pixels]] | None = None

    @classmethod
    def open(
        cls,
        path: str | os.PathLike[str],
        variable: str | None = None,
        axes: Axes | None = None,
        select: Select | None = None,
        coords: Coords | None = None,
        along: Sequence[int] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        time_unit: str | None = None,
    ) -> "Mask":
        """What is not free in a ROS map, what is dark in a picture, or what is not zero in any other file.

        The arguments are those of `Field.open`. Of a ROS map, `variable` may pick "occupied", "unknown"
        or "free" instead.
        """
        selection: Any = select_from(find_variable(path, variable, "Mask"), axes, select, at, "Mask")
        return cls(selection, along, coords=coords, time_unit=time_unit)

    def _level(self, domain: Domain, points: Floats) -> Floats:
        placement, pixels = self._place(domain)
        index = [own.index(points[:, axis]) for own, axis in zip(pixels, placement.along, strict=True)]
        inside = self._inside[tuple(index)]
        for numbers in index:
            inside &= numbers >= 0
        return np.where(inside, -1, 1) * widths(domain).sum()

    def _check(self, domain: Domain) -> None:
        self._place(domain)

    def _data(self) -> Any:
        return self._inside, self._axes

    def _axes_used(self, domain: Domain) -> set[int]:
        return set(self._place(domain)[0].along)

    def _landmarks(self, domain: Domain, axis: int) -> list[float]:
        placement = self._place(domain)[0]
        knots = dict(zip(placement.along, placement.knots, strict=True)).get(axis, np.zeros(0))
        return [*knots, *(knots[1:] + knots[:-1]) / 2]

    def __repr__(self) -> str:
        return f"Mask({shape_text(self._inside.shape)}{axes_text(self._axes)})"

    def _place(self, domain: Domain) -> tuple[Placement, list[Pixels]]:
        placed = self._placed
        if placed is None or placed[0] != domain:
            placed = self._placed = (domain, *self._placed_in(domain))
        return placed[1], placed[2]

    def _placed_in(self, domain: Domain) -> tuple[Placement, list[Pixels]]:
        layout, count = self._layout, self._inside.ndim
        is_labelled = count < domain.dim and all(axis.names or axis.coordinate for axis in layout.axes)
        check_axes(self, count, self._axes or (layout.in_order if is_labelled else None), domain)
        along, coordinates = layout.by_name(domain), [axis.coordinate for axis in layout.axes]

        def pixels_of(chosen: Sequence[Coordinate | None]) -> list[Pixels]:
            return [Pixels(*part, domain) for part in zip(chosen, layout.shape, along, strict=True)]

        pixels, warnings = pixels_of(coordinates), list(layout.warnings)
        extent = f"{layout.label} spans {' x '.join(str(own or 'any') for own in coordinates)}"
        if not all(own.meets_domain for own in pixels) and any(own and own.auxiliary for own in coordinates):
            coordinates = [None if own is None or own.auxiliary else own for own in coordinates]
            pixels = pixels_of(coordinates)
            warnings.append(f"{extent}, outside the domain {domain}; so it is stretched over the domain")
        elif not all(own.covers_domain for own in pixels):
            warnings.append(f"{extent}, not the whole domain {domain}; the rest is outside the mask")
        moved = [
            (axis, own.values)
            for own, axis in zip(coordinates, along, strict=True)
            if own and not spans(own, domain, axis)
        ]
        undigested = (along, moved) if moved or along != layout.in_order else None
        knots, spanning = tuple(own.knots for own in pixels), tuple(own is None for own in coordinates)
        return Placement(layout, along, knots, spanning, tuple(warnings), undigested), pixels


def placements_in(region: Region | None, domain: Domain) -> list[Placement]:
    """Where the entries lie of each mask that the region is combined from."""
    shapes = region._shapes() if region else []
    return [shape._place(domain)[0] for shape in shapes if isinstance(shape, Mask)]


def _as_selection(array: Any) -> Selection:
    if isinstance(array, Selection):
        return array
    variable = labelled_variable(array, "Mask")
    # No attribute of a DataArray is applied, since a comparison keeps those of its operand.
    entries = np.nan_to_num(as_floats(array, "Mask")) != 0
    if not entries.ndim or min(entries.shape) < 2:
        raise InputError(f"Mask needs at least 2 entries per axis, got shape {entries.shape}")
    variable = variable or Variable(
        "the Mask array", unnamed_dimensions(entries.ndim), entries.shape, np.array
    )
    # All count as auxiliary, so that an array with unusable coordinates spans the domain, and is not refused.
    own = {label.dimension for label in variable.labels if not label.auxiliary}
    labels = tuple(
        dataclasses.replace(label, auxiliary=True)
        for label in variable.labels
        if not (label.auxiliary and label.dimension in own)
    )
    variable = dataclasses.replace(variable, read=entries.__getitem__, attributes={}, labels=labels)
    return Selection(variable, tuple(range(entries.ndim)), {})
