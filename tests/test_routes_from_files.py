"""From each kind of file to a plotted route in a few lines: the real file, and a small one laid out alike."""

import math

import netCDF4
import numpy as np
import pytest
import xarray as xr

import patchy_mpi as pm
from gridded import (
    SURFACE,
    noise,
    real_file,
    toll,
    walk,
    write_currents,
    write_grib,
    write_raster,
    write_ros_map,
)


def drift(x, a, p):
    return 6 * a[0] + p[0], 6 * a[1] + p[1]


def fly(x, a, p):
    return (240 * a[0] + p[0]) / math.cos(math.radians(x[1])), 240 * a[1] + p[1]


def cost_raster(path, **choice):
    cost = pm.Field.open(path, **choice)
    return {"domain": pm.Domain.of(cost), "dynamics": walk, "running_cost": toll, "fields": [cost]}


def currents(path, **choice):
    fields = [pm.Field.open(path, name, **choice) for name in "uv"]
    return {"domain": pm.Domain.of(fields[0]), "dynamics": drift, "fields": fields}


def staggered_currents(path):
    top = {"ocean_time": 0, "s_rho": -1}
    fields = [pm.Field.open(path, name, axes=(f"xi_{name}", f"eta_{name}"), select=top) for name in "uv"]
    return {"domain": pm.Domain.of(fields[0]), "dynamics": drift, "fields": fields}


def winds(*sources, **choice):
    domain = pm.Domain([-80, 10], [40, 70], names=["lon", "lat"])
    return {"domain": domain, "dynamics": fly, "fields": [pm.Field.open(*own, **choice) for own in sources]}


def monthly_winds(path):
    return winds([path], [path.with_name("vwnd_mean.nc")], select={"time": 0})


def forecast(path):
    return winds([path, "u"], [path, "v"], at={"level": 500, "step": 6})


def robot_map(path):
    walls = pm.Mask.open(path)
    return {"domain": pm.Domain.of(walls), "dynamics": lambda x, a: (a[0], a[1]), "obstacles": walls}


def write_elevations(path):
    heights = np.pad((300 + 200 * noise(16, 18)).astype("i2"), 2, constant_values=-32768)
    write_raster(path, heights, (1 / 120, 0, 5.74, 0, -1 / 120, 50.19), "EPSG:4326", nodata=-32768)


def write_ascii_grid(path):
    header = "ncols 22\nnrows 20\nxllcorner 0\nyllcorner 0\ncellsize 10\nNODATA_value -9999"
    np.savetxt(
        path, np.pad(1600 + 99 * noise(16, 18), 2, constant_values=-9999), "%d", header=header, comments=""
    )


def write_winds(path):
    coords = {"time": [0, 31], "latitude": np.linspace(90, -90, 13), "longitude": np.arange(0, 360, 15.0)}
    for name in "uwnd", "vwnd":
        xr.DataArray(40 * noise(2, 13, 24), coords, name=name).to_netcdf(path.with_name(f"{name}_mean.nc"))


def write_staggered(path):
    with netCDF4.Dataset(path, "w") as root:
        sizes = {"ocean_time": 2, "s_rho": 3, "eta_u": 9, "xi_u": 13, "eta_v": 8, "xi_v": 14}
        for name, size in sizes.items():
            root.createDimension(name, size)
        for name in "uv":
            plane = f"eta_{name}", f"xi_{name}"
            root.createVariable(f"lon_{name}", "f8", plane)[:] = np.arange(sizes[plane[1]])
            root.createVariable(name, "f8", ("ocean_time", "s_rho", *plane))[:] = 0.3
            root[name].coordinates = f"lon_{name}"


def write_arena(path):
    shades = np.pad(np.pad(np.full((26, 26), 254), 1), 26, constant_values=205)
    shades[38:42, 38:42] = 0
    write_ros_map(path.parent, shades)


MIDDLE = (0.44, 0.42), (0.55, 0.56)
FILES = {
    "elev.tif": (write_elevations, cost_raster, ((0.3, 0.8), (0.5, 0.2))),
    "hugo_site.asc": (write_ascii_grid, cost_raster, ((0.3, 0.5), (0.8, 0.5))),
    "marmousi.npy": (lambda path: np.save(path, 1500 + noise(30, 100).astype("f4")), cost_raster, MIDDLE),
    "Arctic20_1to5Feb_2016.nc": (
        write_currents,
        lambda path: currents(path, **SURFACE),
        ((0.9, 0.26), (0.15, 0.45)),
    ),
    "uwnd_mean.nc": (write_winds, monthly_winds, ((0.05, 0.5), (0.9, 0.5))),
    "uv_on_different_levels.grib": (
        lambda path: write_grib(path, {"u": (850, 700, 500), "v": (700, 500)}),
        forecast,
        ((0.05, 0.5), (0.9, 0.5)),
    ),
    "ocean_his_0001.nc": (write_staggered, staggered_currents, ((0.1, 0.1), (0.9, 0.8))),
    "map.yaml": (write_arena, robot_map, ((0.43, 0.49), (0.61, 0.55))),
}
"""How to generate each file, how to read it, and a start and a goal as shares of the domain."""


@pytest.mark.filterwarnings("ignore:.*only 2-D coordinates")
@pytest.mark.parametrize("is_real", [True, False], ids=["real", "generated"])
@pytest.mark.parametrize("name", FILES)
def test_a_route_is_drawn(name, is_real, tmp_path):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    write, read, shares = FILES[name]
    if not is_real:
        write(tmp_path / name)
    parts = read(real_file(name) if is_real else tmp_path / name)
    lo, size = parts["domain"].lo, np.subtract(parts["domain"].hi, parts["domain"].lo)
    start, goal = lo + size * shares
    problem = pm.Problem(controls=pm.Directions(2, 32), target=pm.Ball(goal, size.min() / 100), **parts)
    solution = pm.solve(problem, grid=None if is_real else 120)
    route = solution.trajectory(start)
    assert route.reached and route.cost == pytest.approx(solution.value(start), rel=0.03)
    assert ["2-D" in text for text in solution.summary["warnings"]] == [True] * 2 * name.startswith("ocean")
    drawn = [line.get_xydata() for line in solution.plot(figure.subplots(), starts=[start]).lines]
    assert any(np.array_equal(line, route.states) for line in drawn)
