"""Gridded data and files for the tests of fields, masks and exports."""

import os
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st

import patchy_mpi as pm
from patchy_mpi.problem.domain import Domain, Grid
from patchy_mpi.problem.fields.field import check_field, sample_field
from patchy_mpi.problem.regions import level
from patchy_mpi.problem.resolution import data_warnings, default_grid

quick = settings(derandomize=True, database=None, deadline=None, max_examples=40)
seeds = st.integers(0, 2**32 - 1)

SQUARE = Domain([0, 0], [1, 1])
GLOBE = Domain([-180, -90], [180, 90], periodic=[0], names=["lon", "lat"])
LONGITUDES, LATITUDES = np.arange(0, 360, 7.5), np.linspace(90, -90, 13)
SURFACE = {"axes": ("X", "Y"), "select": {"time": 0, "depth": 0}}
CLASSIC_FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).random(shape)


def scatter(domain, count=300):
    return np.vstack([domain.lo + noise(count, domain.dim) * np.subtract(domain.hi, domain.lo), domain.hi])


def nodes(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def sample(field, domain, points=None):
    check_field(field, domain, 0)
    return sample_field(field, domain, scatter(domain) if points is None else np.array(points, dtype=float))


def own_domain(field):
    return Domain(field.lo, field.hi)


def write_currents(path, file_format="NETCDF3_64BIT_OFFSET", records=False):
    """An ocean model's layout: packed int16 over (time, depth, Y, X), with land as the fill value."""
    packed = (noise(2, 3, 5, 9) * 6000 - 3000).astype(np.int16)
    packed[:, :, 3:, 6:] = -32767
    with netCDF4.Dataset(path, "w", format=file_format) as root:
        root.title = "odd length"
        for name, size in zip(("time", "depth", "Y", "X"), packed.shape, strict=True):
            root.createDimension(name, None if records and name == "time" else size)
            root.createVariable(name, "f4", (name,))[:] = -1000 + 20 * np.arange(size)
        for name in "uv":
            current = root.createVariable(name, "i2", ("time", "depth", "Y", "X"), fill_value=-32767)
            current.setncatts({"scale_factor": 0.001, "add_offset": 0.5})
            current.set_auto_maskandscale(False)
            current[:] = packed
    return np.where(packed == -32767, np.nan, packed * 0.001 + 0.5)


def write_raster(path, bands, transform=(30, 0, 500_000, 0, -20, 4_200_000), crs="EPSG:32633", **profile):
    """`bands` is (rows, columns) or (bands, rows, columns), north row first. `transform` is rasterio's."""
    rasterio = pytest.importorskip("rasterio")
    pytest.importorskip("rioxarray")
    bands = bands.reshape(-1, *bands.shape[-2:])
    profile |= dict(zip(("count", "height", "width"), bands.shape, strict=True))
    transform = rasterio.Affine(*transform)
    with rasterio.open(
        path, "w", "GTiff", dtype=bands.dtype, transform=transform, crs=crs, **profile
    ) as file:
        file.write(bands)
    return path


def write_grib(path, levels):
    """A global field every 30 degrees per name, level and step (6 and 12 hours). See `grib_values`."""
    eccodes = pytest.importorskip("eccodes")
    pytest.importorskip("cfgrib")
    grid = {"Ni": 12, "Nj": 7, "iDirectionIncrementInDegrees": 30, "jDirectionIncrementInDegrees": 30}
    for name, first, last in (("latitude", 90, -90), ("longitude", 0, 330)):
        grid |= {f"{name}OfFirstGridPointInDegrees": first, f"{name}OfLastGridPointInDegrees": last}
    with open(path, "wb") as stream:
        for name, pressure, step in ((n, own, step) for n in levels for own in levels[n] for step in (6, 12)):
            message = eccodes.codes_grib_new_from_samples("regular_ll_pl_grib2")
            for key, value in (grid | {"shortName": name, "level": pressure, "step": step}).items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, grib_values(pressure, step).ravel())
            eccodes.codes_write(message, stream)
            eccodes.codes_release(message)
    return path


def grib_values(pressure, step):
    return pressure / 100 + step + np.arange(84.0).reshape(7, 12) / 4


def write_ros_map(folder, shades, **changes):
    """`shades` is the picture, top row first."""
    pytest.importorskip("PIL")
    pytest.importorskip("yaml")
    header = f"P5\n# a map\n{shades.shape[1]} {shades.shape[0]}\n255\n"
    (folder / "map.pgm").write_bytes(header.encode() + shades.astype("u1").tobytes())
    entries = {"image": "map.pgm", "resolution": 0.5, "origin": [-1, 2, 0], "negate": 0}
    entries |= {"occupied_thresh": 0.65, "free_thresh": 0.196} | changes
    (folder / "map.yaml").write_text("".join(f"{k}: {v}\n" for k, v in entries.items() if v is not None))
    return folder / "map.yaml"


def holds(region, domain, points):
    return (level(region, domain, np.array(points, dtype=float)) <= 0).tolist()


def walk(x, a, p):
    return a[0], a[1]


def toll(x, a, p):
    return p[0]


def tolled(domain, costs, target, **options):
    """One pair of functions for all such problems, so that they are compiled once."""
    return pm.Problem(domain, walk, pm.Directions(2, 32), target, running_cost=toll, fields=costs, **options)


def warnings_of(problem, grid=None):
    return data_warnings(problem, Grid(problem.domain, grid or default_grid(problem)))


def real_file(name):
    folder = os.environ.get("PATCHY_MPI_DATA")
    if not folder or not (Path(folder) / name).is_file():
        pytest.skip(f"set PATCHY_MPI_DATA to a folder that holds {name}")
    return Path(folder) / name
