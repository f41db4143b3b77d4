"""Trajectories as GeoJSON, in longitude and latitude where the problem's data says how to get there."""

import json
import math
import os
import warnings
from typing import Any

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.errors import InputError
from patchy_mpi.feedback.trajectory import Trajectory
from patchy_mpi.problem.domain import Domain, space_axes, widths
from patchy_mpi.problem.fields.coordinates import FULL_CIRCLE
from patchy_mpi.problem.fields.formats.access import optional
from patchy_mpi.problem.georeference import LONGITUDE_LATITUDE, Georeference, recorded
from patchy_mpi.storage.format import read_grid, read_section
from patchy_mpi.storage.opening import open_result


def as_geojson(result: str | os.PathLike[str], paths: list[Trajectory]) -> str:
    """A FeatureCollection with one feature for each of the `paths` through the `result` file."""
    with open_result(result) as file:
        domain = read_grid(file).domain
        known, axes = recorded(read_section(file, "problem"), domain), space_axes(domain)
    if len(axes) < 2:
        raise InputError(f"GeoJSON needs two axes, but there is only {domain.names[axes[0]]}")
    place = known or Georeference((axes[0], axes[1]))
    if place.crs is None:
        warnings.warn(
            f"the result has no reference system, so the GeoJSON holds {domain.names[place.axes[0]]} and "
            f"{domain.names[place.axes[1]]} as they are, not longitude and latitude",
            stacklevel=2,
        )
    features = [
        {
            "type": "Feature",
            "geometry": _geometry(_lines(path.states[:, list(place.axes)], domain, place)),
            "properties": {
                "path": number,
                "reached": bool(path.reached),
                "status": path.status,
                "time": float(path.times[-1]),
                "cost": float(path.cost) if math.isfinite(path.cost) else None,
            },
        }
        for number, path in enumerate(paths)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False) + "\n"


def _lines(points: Floats, domain: Domain, place: Georeference) -> list[Floats]:
    """In pieces that do not cross the antimeridian or, without a reference system, a periodic axis's seam."""
    if place.crs is not None:
        return _cut_at_seam(_in_degrees(points, place.crs), 0, -FULL_CIRCLE / 2, FULL_CIRCLE)
    lines = [points]
    for column, axis in enumerate(place.axes):
        seam = column, domain.lo[axis], float(widths(domain)[axis])
        if axis in domain.periodic:
            lines = [piece for line in lines for piece in _cut_at_seam(line, *seam)]
    return lines


def _in_degrees(points: Floats, crs: str) -> Floats:
    if crs == LONGITUDE_LATITUDE:
        return points
    pyproj = optional("pyproj", "raster", "Turning map coordinates into longitude and latitude")
    try:
        transformer = pyproj.Transformer.from_crs(crs, LONGITUDE_LATITUDE, always_xy=True)
        return np.column_stack(transformer.transform(*points.T.tolist(), errcheck=True))
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"the path cannot be given in longitude and latitude; write CSV ({error})") from None


def _cut_at_seam(points: Floats, column: int, start: float, period: float) -> list[Floats]:
    """Pieces whose `column` stays between `start` and a period later. Each runs right up to the seam."""
    points = points.copy()
    points[:, column] = np.unwrap(points[:, column], period=period)
    turns = np.floor((points[:, column] - start) / period)
    shift = period * np.eye(2)[column]
    pieces = [[points[0] - turns[0] * shift]]
    for before, after, last, turn in zip(points[:-1], points[1:], turns[:-1], turns[1:], strict=True):
        if turn != last:
            share = (start + period * max(turn, last) - before[column]) / (after - before)[column]
            crossing = before + share * (after - before)
            pieces[-1].append(crossing - last * shift)
            pieces.append([crossing - turn * shift])
        pieces[-1].append(after - turn * shift)
    return [np.array(piece) for piece in pieces]


def _geometry(lines: list[Floats]) -> dict[str, Any]:
    if len(lines) > 1:
        return {"type": "MultiLineString", "coordinates": [line.tolist() for line in lines]}
    if len(lines[0]) == 1:
        return {"type": "Point", "coordinates": lines[0][0].tolist()}
    return {"type": "LineString", "coordinates": lines[0].tolist()}
