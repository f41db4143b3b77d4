"""Every dependency and both kinds of kernel, once. `scripts/test-versions` runs this in other settings."""

import dataclasses
import functools
import json

import numba
import numpy as np
import pytest
import xarray

import patchy_mpi as pm
from patchy_mpi.problem.functions import ScalarFunction
from problems import SQUARE, boat
from support import ROOT, run_command

DISC = pm.Ball([0, 0], 0.5)


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_closed_form_with_a_field_from_a_file(tmp_path, file_format):
    axis = np.linspace(-2, 2, 5)
    data = xarray.Dataset({"speed": (("x", "y"), np.full((5, 5), 2.0))}, {"x": axis, "y": axis})
    data.to_netcdf(tmp_path / "sea.nc", format=file_format)
    problem = boat(DISC, 1.0)
    fields = [pm.Field.open(tmp_path / "sea.nc", "speed"), *problem.fields[1:]]
    with pm.solve(
        dataclasses.replace(problem, fields=fields), grid=81, output=tmp_path / "out.h5"
    ) as solution:
        assert solution.value([[1.5, 0], [0.9, 1.2]]) == pytest.approx(0.5, abs=0.01)
        assert solution.trajectory([0.9, 1.2]).cost == pytest.approx(0.5, abs=0.01)
        with xarray.open_dataset(tmp_path / "out.h5") as stored:
            assert np.array_equal(stored["value"], solution.values)


@dataclasses.dataclass
class Rover:
    speed: float

    def dynamics(self, x, a):
        return self.speed * a[0], self.speed * a[1]


def test_search_over_controls_with_a_parameter():
    for speed in (1.0, 2.0):
        problem = pm.Problem(SQUARE, Rover(speed).dynamics, [[1, 0], [-1, 0], [0, 1], [0, -1]], DISC)
        solution = pm.solve(problem, grid=81)
        assert solution.value([1.5, 0]) == pytest.approx(1 / speed, abs=0.01)
    assert solution.summary["compiled"] == 0


def test_what_leans_on_numbas_internals(capsys):
    whole, table = numba.njit("int64(float64)")(lambda v: v), np.arange(100.0)

    def function(x, *, gain):
        print(x)
        return gain * table[whole(x[0])]

    assert ScalarFunction(functools.partial(function, gain=0.5), "test")(np.array([[7.9]])) == [3.5]
    assert capsys.readouterr().out == "[7.9]\n"


def test_a_stored_result_opens():
    with pm.load(ROOT / "tests/fixtures/result-1.h5") as solution:
        assert solution.problem is not None and np.isfinite(solution.values).any()


def test_the_command_on_two_ranks(tmp_path):
    result = run_command("solve", "eikonal", "--grid", 81, "--json", ranks=2, cwd=tmp_path)
    assert result.returncode == 0 and json.loads(result.stdout)["ranks"] == 2, result.stderr
    with pm.load(tmp_path / "eikonal.h5") as solution:
        assert solution.value([0.9, 1.2]) == pytest.approx(1.0, abs=0.02)
