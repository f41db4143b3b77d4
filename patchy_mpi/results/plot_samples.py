"""What a picture of a slice shows, as arrays whose size does not depend on the grid's."""

from dataclasses import dataclass

import h5py
import numpy as np
from scipy import ndimage

from patchy_mpi.arrays import Array, Floats
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Domain, Grid, widths, wrap
from patchy_mpi.problem.regions import Region, level, slack
from patchy_mpi.results.local_error import local_errors
from patchy_mpi.results.section import Section
from patchy_mpi.storage.error_map import read_error_map
from patchy_mpi.tiles.geometry import covers

MOST_NODES = 1000
"""Per axis: about the pixels of a picture."""
REGION_NODES = 400


@dataclass(frozen=True)
class Raster:
    axes: list[Floats]
    entries: Array


def subsample(dataset: h5py.Dataset, section: Section, most: int = MOST_NODES) -> Raster:
    """At most `most` evenly spaced nodes per axis. No others are read."""
    steps = [-(-n // most) for n in section.shape]
    strides = [slice((n - 1) % step // 2, None, step) for n, step in zip(section.shape, steps, strict=True)]
    axes = [section.grid.axes[axis][stride] for axis, stride in zip(section.free, strides, strict=True)]
    return Raster(axes, dataset[section.index(strides)])


def closed(raster: Raster, section: Section) -> Raster:
    """With the first nodes of each periodic axis repeated beyond its end, so that the picture has no gap."""
    domain, axes, entries = section.grid.domain, list(raster.axes), raster.entries
    for place, axis in enumerate(section.free):
        if axis in domain.periodic:
            axes[place] = np.append(axes[place], axes[place][0] + widths(domain)[axis])
            entries = np.concatenate([entries, entries.take([0], axis=place)], axis=place)
    return Raster(axes, entries)


def states(section: Section, axes: list[Floats]) -> Floats:
    """The points (n, dim) of the slice whose free coordinates run through `axes`, in C order."""
    every = [section.grid.axes[axis][[section.fixed.get(axis, 0)]] for axis in range(section.grid.dim)]
    for axis, coordinates in zip(section.free, axes, strict=True):
        every[axis] = coordinates
    return np.stack(np.meshgrid(*every, indexing="ij"), axis=-1).reshape(-1, section.grid.dim)


def error_raster(file: h5py.File, section: Section, values: Raster) -> Raster:
    """The estimated error where `values` were taken."""
    domain = section.grid.domain
    if (by_cell := read_error_map(file, domain)) is None:
        raise InputError(
            "the result holds no error estimate: its grids could not tell the error, or an earlier release "
            "wrote it. Solve again, on a finer grid if need be"
        )
    errors = local_errors(domain, by_cell, states(section, values.axes), values.entries.ravel())
    return Raster(values.axes, errors.reshape(values.entries.shape))


def region_heights(region: Region, section: Section) -> Raster:
    """Negative in the region. Lines and points, which slip between samples, get a sample's width."""
    grid = section.grid
    is_fine = [axis in section.free or axis == grid.domain.time for axis in range(grid.dim)]
    shape = tuple(np.where(is_fine, REGION_NODES, grid.shape).tolist())
    sampled = Grid(grid.domain, shape)
    axes = [sampled.axes[axis] for axis in section.free]
    points = states(section, axes)
    heights = level(region, grid.domain, points)
    thin = covers(region, sampled, points) & (heights > -slack(grid.domain))
    heights[thin] = -sampled.spacing[list(section.free)].min()
    return closed(Raster(axes, heights.reshape([REGION_NODES] * len(axes))), section)


def specks(heights: Raster) -> list[Floats]:
    """Per axis, the coordinates of those pieces of a region that are too small to be seen."""
    pieces = ndimage.label(heights.entries < 0, np.ones((3, 3)))[0]
    numbers, firsts, sizes = np.unique(pieces, return_index=True, return_counts=True)
    index = np.unravel_index(firsts[(numbers > 0) & (sizes <= 9)], pieces.shape)
    return [axis[nodes] for axis, nodes in zip(heights.axes, index, strict=True)]


def colour_limits(values: Floats) -> tuple[float, float]:
    """The range of the finite values, without a thin tail of huge ones that would flatten the rest."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0.0, 1.0
    least, most, bulk = float(finite.min()), float(finite.max()), float(np.quantile(finite, 0.98))
    if bulk > least and most - least > 1.5 * (bulk - least):
        return least, bulk
    return least, most if most > least else least + max(1.0, abs(least))


def broken_at_seams(domain: Domain, path: Floats) -> Floats:
    """`path` (n, dim) inside the domain, with a row of NaN wherever it leaves by one side for the other."""
    path = wrap(domain, path)
    periods = widths(domain) * np.isin(np.arange(domain.dim), domain.periodic)
    jumps = periods * np.round(np.diff(path, axis=0) / widths(domain))
    pieces, first = [], 0
    for last in np.flatnonzero(jumps.any(axis=1)).tolist():
        # Both pieces run on past their edge, where the axes clip them.
        across = [path[last + 1] - jumps[last], np.full(domain.dim, np.nan), path[last] + jumps[last]]
        pieces += [path[first : last + 1], np.array(across)]
        first = last + 1
    return np.concatenate([*pieces, path[first:]])
