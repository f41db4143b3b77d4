"""Forecast files, their units of time, and what is refused."""

import dataclasses
import math
import tracemalloc

import netCDF4
import numpy as np
import pytest
import xarray as xr

import patchy_mpi as pm
import timed_problems as timed
from patchy_mpi.problem.fields.field import sample_field
from patchy_mpi.problem.fields.variables import Variable


@pytest.fixture
def forecast(tmp_path):
    with netCDF4.Dataset(tmp_path / "u.nc", "w") as file:
        for name, knots in {"time": 1.4543e9 + 43_200 * np.arange(3), "x": [0, 1]}.items():
            file.createDimension(name, len(knots))
            file.createVariable(name, "f8", [name])[:] = knots
        file["time"].units = "seconds since 1970-01-01 00:00:00"
        file.createVariable("u", "f4", ["time", "x"])[:] = [[0, 0], [1, 0], [1, 1]]
    return tmp_path / "u.nc"


def test_times_keep_their_numbers_unless_a_unit_is_asked_for(forecast):
    assert pm.Field.open(forecast, "u").lo[0] == 1.4543e9
    for unit, times in {"h": [0, 12, 24], "days": [0, 0.5, 1], "min": [0, 720, 1440]}.items():
        assert pm.Field.open(forecast, "u", axes=("x", "time"), time_unit=unit).coords[1].tolist() == times
    with xr.open_dataset(forecast) as decoded:
        assert pm.Field(decoded["u"], time_unit="h").coords[0].tolist() == [0, 12, 24]
        assert pm.Domain.of(pm.Mask(decoded["u"] > 0, time_unit="h")).hi == (24, 1)
    assert pm.Domain.of(pm.Mask.open(forecast, "u", time_unit="h"), time="time").hi == (24, 1)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"time_unit": "months"}, "time_unit must be one of"),
        ({"time_unit": "h", "select": {"time": 0}}, "needs one axis of dates"),
        ({"time_unit": "h", "coords": [[0, 1, 2], None]}, "time_unit or coords"),
    ],
)
def test_a_unit_that_cannot_be_applied(forecast, options, words):
    with pytest.raises(pm.InputError, match=words):
        pm.Field.open(forecast, "u", **options)


def test_a_field_must_cover_the_horizon(forecast):
    def problem(**options):
        domain, field = pm.Domain([0, 0], [30, 1], time=0), pm.Field.open(forecast, "u", **options)
        return pm.Problem(domain, lambda x, a, p: a, [[0.0]], terminal_value=0, fields=field)

    with pytest.raises(pm.InputError, match="ends at the time 24, before the horizon 30"):
        problem(time_unit="h")
    with pytest.raises(pm.InputError, match=r"begins at the time 1\.4543e\+09.*time_unit="):
        problem()


@pytest.mark.parametrize(
    "changes, options, words",
    [
        ({"dynamics": lambda x, a: (a[0], 1.0)}, {}, "axis but time"),
        ({"terminal_value": None}, {}, "needs a target, a terminal_value"),
        ({"terminal_value": lambda x: math.nan}, {}, "terminal_value"),
        ({"dynamics": lambda x, a: (math.nan if 0.3 < x[1] < 0.7 and x[0] == 0 else a[0],)}, {}, "dynamics"),
        ({"dynamics": lambda x, a: (1e12 * a[0],)}, {}, "Check the speeds"),
        ({"target": pm.Ball([9], 1, axes=[0])}, {}, "no free node"),
        ({}, {"scheme": "paper"}, "for stationary problems"),
    ],
)
def test_bad_input(changes, options, words, tmp_path):
    with pytest.raises(pm.InputError, match=words):
        pm.solve(
            dataclasses.replace(timed.regulator(1), **changes),
            grid=(41, 3),
            output=tmp_path / "a.h5",
            **options,
        )
    assert not list(tmp_path.iterdir())


def test_periods_that_do_not_repeat_in_time():
    with pytest.raises(pm.NotConverged, match="after 1 period"):
        pm.solve(timed.tide(2 * math.pi, periodic=True), grid=(21, 21, 2), max_iterations=1)


def test_a_burst_of_speed_that_no_survey_sees_shortens_the_steps():
    def dynamics(x, a):
        return ((10.0 if 0.51 < x[1] < 0.55 else 1.0) * a[0],)

    problem = pm.Problem(
        pm.Domain([-3, 0], [3, 1], time=1), dynamics, [[-1.0], [0.0]], terminal_value=lambda x: x[0] - 1
    )
    # The burst's ends are jumps, which a step of 8 cells sees only at its middle.
    assert pm.solve(problem, grid=(601, 2)).value([1, 0]) == pytest.approx(1 - 1.36, abs=0.08)


def test_only_the_records_around_a_time_are_read_and_kept():
    reads = []

    def read(key):
        x, y, time = np.ogrid[key]
        reads.extend(time.ravel().tolist())
        return x + 0.0 * y + time

    field = pm.Field(Variable("forecast", ("x", "y", "t"), (101, 101, 1001), read))
    domain = pm.Domain([0, 0, 0], [100, 100, 1000], time=2)
    tracemalloc.start()
    for time in range(300, 100, -1):
        points = np.array([[0, 0, time + 0.25], [100, 100, time + 0.75]])
        assert sample_field(field, domain, points) == pytest.approx([time + 0.25, time + 100.75])
        assert min(reads) == time and max(reads) == 301
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e6
