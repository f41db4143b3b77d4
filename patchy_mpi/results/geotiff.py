"""A result of two axes, or such a slice of one, as a GeoTIFF that lies over the problem's own data."""

import itertools
import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Grid, confine
from patchy_mpi.problem.fields.coordinates import SAME_SAMPLE
from patchy_mpi.problem.fields.formats.access import optional
from patchy_mpi.problem.georeference import Georeference, recorded
from patchy_mpi.results.derived_files import drafted
from patchy_mpi.results.section import Section
from patchy_mpi.results.solution import Solution
from patchy_mpi.storage.format import read_grid, read_section
from patchy_mpi.storage.opening import open_result

TILE_EDGE = 256
"""In pixels, for the file and for the queries that fill it."""


@dataclass(frozen=True)
class Strip:
    """`count` pixels along the domain's `axis`, from the outer rim `corner`. `size` may be negative."""

    axis: int
    corner: float
    size: float
    count: int

    def centres(self, first: int) -> Floats:
        """Of the tile that begins with pixel `first`."""
        return self.corner + self.size * (np.arange(first, min(first + TILE_EDGE, self.count)) + 0.5)


@dataclass(frozen=True)
class Picture:
    section: Section
    columns: Strip
    rows: Strip
    crs: str | None


def export_geotiff(
    path: str | os.PathLike[str],
    output: str | os.PathLike[str],
    at: Mapping[str, float] | None = None,
    force: bool = False,
    nodes: bool = False,
) -> Picture:
    """Write the value on the input raster's pixels; on the grid's if there is none, or with `nodes`."""
    rasterio = optional("rasterio", "raster", "Writing a GeoTIFF")
    with open_result(path) as file:
        grid = read_grid(file)
        picture = _picture(grid, recorded(read_section(file, "problem"), grid.domain), at, nodes)
    columns, rows = picture.columns, picture.rows
    profile = {
        "driver": "GTiff",
        "width": columns.count,
        "height": rows.count,
        "count": 1,
        "dtype": "float64",
        "nodata": math.nan,
        "crs": picture.crs,
        "transform": rasterio.Affine(columns.size, 0, columns.corner, 0, rows.size, rows.corner),
        "tiled": True,
        "blockxsize": TILE_EDGE,
        "blockysize": TILE_EDGE,
        "compress": "deflate",
        "bigtiff": "if_safer",
    }
    with Solution(path, None) as solution, drafted(output, path, force) as draft, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(draft, "w", **profile) as raster:
            raster.set_band_description(1, "value")
            for top, left in itertools.product(*(range(0, own.count, TILE_EDGE) for own in (rows, columns))):
                tile = _tile(solution, picture, top, left)
                raster.write(tile, 1, window=((top, top + tile.shape[0]), (left, left + tile.shape[1])))
        # GDAL only logs a write that fails on closing, as on a full disk. Reading it back raises.
        with rasterio.open(draft) as raster:
            raster.checksum(1)
    return picture


def _picture(grid: Grid, place: Georeference | None, at: Mapping[str, float] | None, nodes: bool) -> Picture:
    section = Section.through(grid, at, most_axes=grid.dim)
    if len(section.free) < 2:
        raise InputError(f"a GeoTIFF needs two free axes, but there is only {section.names[0]}")
    if place is None or not set(place.axes) <= set(section.free):
        place = Georeference((section.free[0], section.free[1]))
    middle = {axis: grid.shape[axis] // 2 for axis in section.free if axis not in place.axes}
    section = Section(grid, tuple(sorted(place.axes)), dict(sorted((section.fixed | middle).items())))
    x, y = place.axes
    if place.transform and not nodes:
        left, width, _, top, _, height = place.transform
        columns, rows = _within(grid, x, left, width), _within(grid, y, top, height)
        if columns.count > 0 and rows.count > 0:
            return Picture(section, columns, rows, place.crs)
    width, height = float(grid.spacing[x]), float(grid.spacing[y])
    columns = Strip(x, grid.axes[x][0] - width / 2, width, grid.shape[x])
    return Picture(
        section, columns, Strip(y, grid.axes[y][-1] + height / 2, -height, grid.shape[y]), place.crs
    )


def _within(grid: Grid, axis: int, corner: float, size: float) -> Strip:
    """Those of a raster's pixels whose centres lie in the domain."""
    lo, hi = grid.domain.lo[axis], grid.domain.hi[axis]
    slack = SAME_SAMPLE * abs(size)
    ends = lo - slack, hi - slack if axis in grid.domain.periodic else hi + slack
    low, high = sorted((end - corner) / size - 0.5 for end in ends)
    return Strip(axis, corner + math.ceil(low) * size, size, math.floor(high) - math.ceil(low) + 1)


def _tile(solution: Solution, picture: Picture, top: int, left: int) -> Floats:
    """The values at the pixels' centres, with NaN for inf."""
    grid, across, down = picture.section.grid, picture.columns.centres(left), picture.rows.centres(top)
    points = np.empty((len(down), len(across), grid.dim))
    points[..., picture.columns.axis], points[..., picture.rows.axis] = across, down[:, None]
    for axis, node in picture.section.fixed.items():
        points[..., axis] = grid.axes[axis][node]
    values = solution.value(confine(grid.domain, points))
    return np.where(np.isinf(values), np.nan, values)
