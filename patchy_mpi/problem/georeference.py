"""Where on Earth a problem's domain lies, as far as its data tells."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchy_mpi.problem.definition import Problem
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields.coordinates import SAME_SAMPLE, compass_role
from patchy_mpi.problem.fields.layout import Placement
from patchy_mpi.problem.placements import placements

LONGITUDE_LATITUDE = "EPSG:4326"
"""Assumed of longitudes and latitudes that name no datum."""
EAST, NORTH = ("x", "longitude"), ("y", "latitude")
KILOMETRES = ("km", "kilometer", "kilometers", "kilometre", "kilometres")


@dataclass(frozen=True)
class Georeference:
    """`axes` are the domain axes that hold the map's x and y."""

    axes: tuple[int, int]
    crs: str | None = None
    transform: tuple[float, ...] | None = None
    """The pixels of the input raster, in GDAL's order."""


def georeference_of(problem: Problem) -> dict[str, Any] | None:
    """For the result file: the first reference system among the data, with the finest pixels in it."""
    found = [own for own in map(_of_data, placements(problem)) if own]
    chosen = next((own for own in found if own.crs), found[0] if found else _of_names(problem.domain))
    if chosen is None:
        return None
    rasters = [own.transform for own in found if own.transform and own.axes == chosen.axes]
    finest = min(rasters, key=lambda transform: abs(transform[1] * transform[5]), default=None)
    return vars(dataclasses.replace(chosen, transform=finest))


def recorded(origin: dict[str, Any], domain: Domain) -> Georeference | None:
    """From a result file's `problem` attribute. Older files have only the names of their axes to go by."""
    entry = origin.get("georeference")
    if not entry:
        return _of_names(domain)
    transform = entry.get("transform")
    return Georeference(tuple(entry["axes"]), entry.get("crs"), transform and tuple(transform))


def _of_names(domain: Domain) -> Georeference | None:
    """For a domain whose axes are called longitude and latitude."""
    roles = [compass_role(name, {}) for name in domain.names]
    if "longitude" not in roles or "latitude" not in roles:
        return None
    return Georeference((roles.index("longitude"), roles.index("latitude")), LONGITUDE_LATITUDE)


def reference_system_warnings(found: list[Placement]) -> Iterator[str]:
    systems = {own.layout.crs: own.layout.label for own in reversed(found) if own.layout.crs}
    if len(systems) < 2:
        return
    try:
        from pyproj import CRS
        from pyproj.exceptions import CRSError
    except ImportError:  # one system has many spellings, which only a library can compare
        return
    try:
        (first, label), *others = ((CRS(text), label) for text, label in systems.items())
    except CRSError:
        return
    for other, other_label in others:
        if not first.equals(other, ignore_axis_order=True):
            yield (
                f"{label} is in {first.name}, but {other_label} is in {other.name}; nothing is reprojected, "
                "so warp one to the other"
            )


def _of_data(placement: Placement) -> Georeference | None:
    layout = placement.layout
    placed = [n for n, spanning in enumerate(placement.spanning) if not spanning]
    east, north = ([n for n in placed if layout.axes[n].role in roles] for roles in (EAST, NORTH))
    if len(east) != 1 or len(north) != 1:
        return None
    x, y = layout.axes[east[0]], layout.axes[north[0]]
    axes = placement.along[east[0]], placement.along[north[0]]
    if x.units in KILOMETRES:  # a projection's own unit is the metre, so its definition would misplace these
        return Georeference(axes)
    crs = layout.crs or (LONGITUDE_LATITUDE if (x.role, y.role) == ("longitude", "latitude") else None)
    if layout.transform is None or x.coordinate is None or y.coordinate is None:
        return Georeference(axes, crs) if crs else None
    left, width, _, top, _, height = layout.transform
    columns, rows = _pixels(x.coordinate.values, left, width), _pixels(y.coordinate.values, top, height)
    return Georeference(axes, crs, (*columns, 0.0, rows[0], 0.0, rows[1]) if columns and rows else None)


def _pixels(centres: Any, corner: float, size: float) -> tuple[float, float] | None:
    """The recorded corner and pixel size if the `centres` bear them out, else those of the centres.

    xarray keeps the record unchanged when an array is thinned or shifted.
    """
    step = float(centres[-1] - centres[0]) / (len(centres) - 1)
    if np.abs(centres - centres[0] - step * np.arange(len(centres))).max() > SAME_SAMPLE * abs(step):
        return None
    if size and math.isclose(abs(size), abs(step), rel_tol=SAME_SAMPLE / len(centres)):
        number = (centres[0] - corner) / size - 0.5
        if abs(number - round(number)) <= SAME_SAMPLE:
            return corner, size
    return float(centres[0]) - step / 2, step
