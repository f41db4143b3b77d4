"""Ocean currents, winds and a seismic model: the real files, and small generated ones laid out alike.

The real files are read from the folder that PATCHY_MPI_DATA names.
"""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import patchy_mpi as pm
from gridded import real_file
from support import ROOT

BOAT = ROOT / "examples/boat.py"
ARCTIC_HOURS = {(-300, -1500): 251.6, (-1000, -1000): 132.1, (-600, -1300): 196.1}
AIRSPEED = 250.0
DEGREES_PER_HOUR = 3.6 / 111.2
"""At 1 m/s along a great circle."""


def test_arctic_passage_times():
    parameters = {"path": str(real_file("Arctic20_1to5Feb_2016.nc")), "goal": (-1700, -1300), "radius": 40}
    solution = pm.solve(BOAT, parameters=parameters, grid=(721, 401), patches=8)
    starts, hours = list(ARCTIC_HOURS), list(ARCTIC_HOURS.values())
    assert solution.value(starts) == pytest.approx(hours, rel=0.01)
    assert [path.cost for path in solution.trajectory(starts)] == pytest.approx(hours, rel=0.01)


def test_arctic_routes_in_the_forecast_arrive_when_predicted():
    parameters = {"path": str(real_file("Arctic20_1to5Feb_2016.nc")), "goal": (-1700, -1300), "radius": 40}
    solution = pm.solve(ROOT / "examples/passage.py", parameters=parameters)
    assert solution.domain.hi[2] == 96
    starts = np.random.default_rng(0).uniform(solution.domain.lo, solution.domain.hi, (2000, 3))
    hours = solution.value(starts)
    under_way = np.isfinite(hours) & (hours > 0)
    assert under_way.sum() > 200
    assert [path.cost for path in solution.trajectory(starts[under_way])] == pytest.approx(
        hours[under_way], rel=0.03
    )


def test_passage_through_a_generated_ocean_file(tmp_path):
    """A uniform current of 0.5 m/s to the east, and an island."""
    x, y = np.linspace(-1971, -1171, 41), np.linspace(-1757, -1357, 21)
    land = (np.abs(x + 1571) < 50) & (np.abs(y + 1457) < 50)[:, None]
    with netCDF4.Dataset(tmp_path / "ocean.nc", "w", format="NETCDF3_CLASSIC") as file:
        for name, knots in {"time": [0, 1], "depth": [0, 3], "Y": y, "X": x}.items():
            file.createDimension(name, len(knots))
            file.createVariable(name, "f4", [name])[:] = knots
        for name, current in {"u": 0.5, "v": 0.0}.items():
            variable = file.createVariable(name, "i2", ["time", "depth", "Y", "X"], fill_value=-32767)
            variable.scale_factor = 0.0005
            variable[0, 0] = np.ma.masked_array(np.full(land.shape, current), land)
    parameters = {"path": str(tmp_path / "ocean.nc"), "goal": (-1571, -1657), "radius": 40}
    solution = pm.solve(BOAT, parameters=parameters, grid=(161, 81), patches=8)
    hours = solution.value([[-1871, -1657], [-1271, -1657], [-1571, -1457]])
    assert hours == pytest.approx([260 / 7.2, 260 / 3.6, np.inf], rel=0.01)
    path = solution.trajectory([-1571, -1377])
    assert path.reached and np.abs(path.states - [-1571, -1457]).max(axis=1).min() >= 60 - 1e-6


def wave(x, a, p):
    return p[0] * a[0], p[0] * a[1]


def difference_from_fast_marching(path):
    """The mean difference from scikit-fmm's second order, relative to the mean time."""
    skfmm = pytest.importorskip("skfmm")
    speed = np.load(path).astype(float)
    depth, distance = 10.0 * np.indices(speed.shape)
    source = (100, 5 * speed.shape[1])
    problem = pm.Problem(
        pm.Domain([0, 0], [depth.max(), distance.max()]),
        wave,
        pm.Directions(2, 32),
        pm.Ball(source, 50),
        fields=[pm.Field.open(path)],
    )
    height = np.hypot(depth - source[0], distance - source[1]) - 50
    reference = np.where(height > 0, skfmm.travel_time(height, speed, dx=10, order=2), 0)
    times = pm.solve(problem, grid=speed.shape, patches=8).values
    return np.abs(times - reference).mean() / reference.mean()


def test_marmousi_travel_times():
    assert difference_from_fast_marching(real_file("marmousi.npy")) < 0.008


def test_travel_times_in_generated_layers(tmp_path):
    depth, distance = np.indices((100, 300))
    np.save(tmp_path / "layers.npy", (1500 + 300 * ((depth + 0.1 * distance) // 15)).astype(np.float32))
    assert difference_from_fast_marching(tmp_path / "layers.npy") < 0.008


def airliner(x, a, p):
    east, north = AIRSPEED * a[0] + p[0], AIRSPEED * a[1] + p[1]
    return DEGREES_PER_HOUR * east / np.cos(np.radians(x[1])), DEGREES_PER_HOUR * north


def flight(folder):
    """The values, and the path from New York to Istanbul, which crosses longitude 0."""
    january = {"axes": ("longitude", "latitude"), "select": {"time": 0}}
    winds = [pm.Field.open(folder / f"{name}_mean.nc", name, **january) for name in ("uwnd", "vwnd")]
    domain = pm.Domain([0, -80], [360, 80], periodic=[0])
    problem = pm.Problem(domain, airliner, pm.Directions(2, 32), pm.Ball([29, 41], 2), fields=winds)
    solution = pm.solve(problem, grid=(180, 81), patches=8)
    return solution, solution.trajectory([-74, 41])


@pytest.fixture(params=["real", "generated"])
def wind_folder(request, tmp_path):
    if request.param == "real":
        return real_file("uwnd_mean.nc") and real_file("vwnd_mean.nc").parent
    coords = {"time": [0, 31], "latitude": np.linspace(90, -90, 37), "longitude": np.arange(0, 360, 5.0)}
    _, latitude, longitude = np.meshgrid(*coords.values(), indexing="ij")
    jet = 50 * np.exp(-(((latitude - 40 - 8 * np.sin(np.radians(3 * longitude))) / 12) ** 2))
    for name, wind in {"uwnd": jet, "vwnd": 0.3 * jet * np.cos(np.radians(3 * longitude))}.items():
        array = xr.DataArray(wind.astype(np.float32), coords, name=name)
        array.to_netcdf(tmp_path / f"{name}_mean.nc")
    return tmp_path


def test_a_flight_crosses_the_seam_however_the_winds_are_stored(wind_folder, tmp_path):
    solution, path = flight(wind_folder)
    assert path.reached and path.cost == pytest.approx(solution.value([286, 41]), rel=0.02)
    assert np.count_nonzero(np.diff(path.states[:, 0]) < -300) == 1
    assert 7 < path.cost < 8.7  # the great circle takes 8.8 hours in still air
    changes = {
        "rolled": lambda data: data.roll(longitude=29, roll_coords=True),
        "flipped": lambda data: data.isel(latitude=slice(None, None, -1)),
    }
    for label, change in changes.items():
        (tmp_path / label).mkdir()
        for name in ("uwnd_mean.nc", "vwnd_mean.nc"):
            change(xr.load_dataset(wind_folder / name, decode_times=False)).to_netcdf(tmp_path / label / name)
        other, other_path = flight(tmp_path / label)
        assert other.values == pytest.approx(solution.values, rel=1e-12)
        assert other_path.states == pytest.approx(path.states, abs=1e-9)
