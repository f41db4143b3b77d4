"""GeoTIFF and GeoJSON out, read back with rasterio and checked against pyproj."""

import contextlib
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import patchy_mpi as pm
from gridded import (
    tolled,
    write_raster,
)
from patchy_mpi.cli.main import main
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields.field import Field
from patchy_mpi.results.geojson import as_geojson
from support import ROOT

EXAMPLE = ROOT / "examples/least_cost.py"
GOAL = 500_315, 4_199_790
"""The centre of the pixel in row 10 and column 10."""


@pytest.fixture
def costs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = np.full((30, 41), 2, "i2")
    data[20:23, 30:35] = -1
    return write_raster(tmp_path / "costs.tif", data, nodata=-1)


def exported(*words):
    assert main(["export", "a.h5", "-o", "a.tif", "--force", *words]) == 0
    with pytest.importorskip("rasterio").open("a.tif") as file:
        return file.profile, file.read(1, masked=True)


@pytest.mark.parametrize("grid", [(41, 30), (81, 88), (57, 47)])
def test_a_geotiff_lies_exactly_over_its_input(costs, grid):
    field = Field.open(costs, axes=("x", "y") if grid[0] != 81 else ("y", "x"))
    order = [Domain.of(field).names.index(name) for name in "xy"]
    problem = tolled(Domain.of(field), [field], pm.Ball(np.take(GOAL, order), 25))
    pm.solve(problem, grid=np.take(grid, order), output="a.h5").close()
    with sys.modules["rasterio"].open(costs) as source:
        given_profile, missing = source.profile, source.read(1, masked=True).mask
    costs.unlink()
    profile, values = exported()
    assert all(profile[key] == given_profile[key] for key in ("crs", "transform", "width", "height"))
    # Where no node lies on a pixel beside missing data, the nearest one may be blocked.
    assert_array_equal(values.mask & missing if grid == (57, 47) else values.mask, missing)
    rows, columns = np.indices((20, 30))
    exact = 2 * np.maximum(np.hypot(30 * (columns - 10), 20 * (rows - 10)) - 25, 0)
    assert_allclose(values[:20, :30], exact, atol=40)


def test_a_part_of_a_sliced_data_array_and_one_pixel_per_node(costs):
    with sys.modules["rioxarray"].open_rasterio(costs, masked=True) as array:
        field = Field(array[0, ::2, 3:].load())
    domain = Domain([500_200, 4_199_700], [500_500, 4_199_900], names=["x", "y"])
    solution = pm.solve(tolled(domain, [field], pm.Ball(GOAL, 25)), grid=(31, 21), output="a.h5")
    profile, values = exported()
    assert profile["transform"][:6] == (30, 0, 500_210, 0, -40, 4_199_890) and values.shape == (5, 10)
    assert values[0, 0] == pytest.approx(solution.value([500_225, 4_199_870]))
    profile, values = exported("--nodes")
    assert profile["transform"][:6] == (10, 0, 500_195, 0, -10, 4_199_905) and profile["crs"] == "EPSG:32633"
    assert_array_equal(values, solution.values.T[::-1])


def test_a_result_without_georeference_and_its_slices(costs, capsys):
    solution = pm.solve("eikonal3d", grid=(9, 11, 13), output="a.h5")
    profile, values = exported("--at", "x1=-2")
    assert profile["crs"] is None and "no reference system" in capsys.readouterr().out
    assert_array_equal(values, solution.values[0].T[::-1])
    assert main(["export", "a.h5", "-o", "b.tif", "--at", "x1=0", "--at", "x2=0"]) == 2
    assert main(["export", "a.h5", "-o", "a.tif"]) == 2
    errors = capsys.readouterr().err
    assert "two free axes" in errors and "--force" in errors
    assert sorted(os.listdir()) == ["a.h5", "a.tif", "costs.tif"]


def test_geojson_is_in_longitude_and_latitude(costs):
    pm.solve(EXAMPLE, parameters={"path": str(costs), "goal": GOAL}, grid=(81, 59), output="a.h5").close()
    starts = ["--start", "500900,4199900", "--start", "500975,4199570"]
    assert main(["path", "a.h5", "--problem", str(EXAMPLE), *starts, "-o", "a.geojson"]) == 0
    route, blocked = json.loads(Path("a.geojson").read_text())["features"]
    to_utm = pytest.importorskip("pyproj").Proj(proj="utm", zone=33, ellps="WGS84")
    line = np.column_stack(to_utm(*np.transpose(route["geometry"]["coordinates"])))
    assert_allclose(line[0], [500_900, 4_199_900], atol=1e-3)
    assert np.hypot(*(line[-1] - GOAL)) < 10
    assert route["properties"]["cost"] == pytest.approx(2 * np.hypot(*(line[0] - line[-1])), rel=0.01)
    assert blocked["geometry"]["type"] == "Point"
    assert (blocked["properties"]["cost"], blocked["properties"]["reached"]) == (None, False)


@pytest.mark.parametrize("names", [("lat", "lon"), ("u", "v")])
def test_a_route_is_cut_at_the_antimeridian_or_the_seam(costs, names):
    geographic = names[1] == "lon"
    domain = Domain([-40, 0 if geographic else -180], [40, 360 if geographic else 180], [1], names)
    problem = tolled(domain, [Field(np.ones((2, 2)))], pm.Ball([10, 210], 4))
    paths = pm.solve(problem, grid=(21, 90), output="a.h5").trajectory([[-10, 150]])
    with contextlib.nullcontext() if geographic else pytest.warns(UserWarning, match="no reference system"):
        geometry = json.loads(as_geojson("a.h5", paths))["features"][0]["geometry"]
    west, east = (np.array(line)[:, :: 1 if geographic else -1] for line in geometry["coordinates"])
    assert geometry["type"] == "MultiLineString" and west[0].tolist() == [150, -10]
    assert (west[-1, 0], east[0, 0]) == pytest.approx((180, -180)) and west[-1, 1] == east[0, 1]
    assert east[0, 1] == pytest.approx(0, abs=1.5)
