"""Coordinates and names that come with the data decide where it lies."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from gridded import noise, sample, scatter
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields.field import Field, field_placement

X, Y = np.linspace(0, 4, 5), np.linspace(3, 0, 7)
RAMP = xr.DataArray(X + 10 * Y[:, None], {"y": Y, "x": X}, ("y", "x"))
PLANE = Domain([0, 0], [4, 3], names=["x", "y"])


def assert_is_ramp(field, domain=PLANE):
    assert_allclose(sample(field, domain), scatter(domain)[:, :2] @ [1, 10])
    assert not field_placement(field, domain).warnings


@pytest.mark.parametrize(
    ("dimensions", "names"),
    [("yx", "xy"), ("YX", "xy"), (("lat", "lon"), ("longitude", "latitude")), (("row", "x"), "xy")],
)
def test_axes_are_matched_by_name(dimensions, names):
    field = Field(RAMP.rename(dict(zip("yx", dimensions, strict=True))))
    assert_is_ramp(field, Domain(PLANE.lo, PLANE.hi, names=list(names)))


def test_a_name_finds_a_later_axis_and_along_overrules_it():
    table, domain = xr.DataArray([0, 10], dims="heading"), Domain([0, 0], [1, 1], names=["x", "heading"])
    assert sample(Field(table), domain, [[0.2, 0.7]]) == pytest.approx([7])
    assert sample(Field(table, along=[0]), domain, [[0.2, 0.7]]) == pytest.approx([2])


def test_names_that_would_miss_the_domain_give_way_with_a_warning():
    field, domain = Field(RAMP), Domain([0, 0], [3, 4], names=["x", "y"])
    assert sample(field, domain, [[3, 1]]) == pytest.approx([31])
    assert "taken in order" in field_placement(field, domain).warnings[0]


def test_auxiliary_coordinates_in_memory_and_in_a_file(tmp_path):
    array = xr.DataArray(RAMP.values, {"y": ("j", Y), "x": ("i", X), "tag": ("i", [*"abcde"])}, ("j", "i"))
    array.to_netcdf(tmp_path / "a.nc")
    for field in Field(array), Field.open(tmp_path / "a.nc"), Field(array, axes=("x", "y")):
        assert_is_ramp(field)


def test_one_of_several_auxiliary_coordinates_must_be_named():
    array = xr.DataArray([0, 1, 2], {"km": ("i", [0, 1, 4]), "hours": ("i", [0, 3, 4])}, "i")
    assert (
        "several coordinates along i (km, hours)" in field_placement(Field(array), Domain(0, 4)).warnings[0]
    )
    assert sample(Field(array, axes="hours"), Domain(0, 4), [[3]]).tolist() == [1]


@pytest.mark.parametrize(("values", "cause"), [([5, 6, 7], "set aside"), ([*"abc"], "real numbers")])
def test_unusable_auxiliary_coordinates_warn(values, cause):
    field = Field(xr.DataArray([0, 1, 2], {"place": ("i", values)}, "i"))
    assert sample(field, Domain(0, 4), [[3]]).tolist() == [1.5]
    assert cause in field_placement(field, Domain(0, 4)).warnings[0]


def test_tables(tmp_path):
    assert_is_ramp(Field(RAMP.to_pandas()))
    RAMP.T.to_pandas().to_csv(tmp_path / "a.csv")
    assert_is_ramp(Field(pd.read_csv(tmp_path / "a.csv", index_col=0)))
    assert Field(pd.Series([1, 2], [5.0, 3.0])).lo == (3,)
    pd.DataFrame(noise(3, 4)).to_csv(tmp_path / "b.csv", index=False)
    assert Field(pd.read_csv(tmp_path / "b.csv")).coords == (None, None)


def test_only_2d_coordinates_warn():
    curved = xr.DataArray(RAMP.values, {"lon": (("j", "i"), RAMP.values)}, ("j", "i"))
    assert "only 2-D coordinates (lon)" in field_placement(Field(curved), PLANE).warnings[0]
    assert not field_placement(Field(curved, coords=[None, None]), PLANE).warnings
    assert_is_ramp(Field(RAMP.assign_coords(lon=RAMP)))


def test_the_domain_of_a_field():
    assert Domain.of(Field(RAMP, axes=("x", "y"))) == Domain.of(Field(RAMP, along=[1, 0])) == PLANE
    assert Domain.of(Field(np.ones((4, 6)))) == Domain([0, 0], [3, 5])
    with pytest.raises(InputError, match="a Field or a Mask, got DataArray"):
        Domain.of(RAMP)
    with pytest.raises(InputError, match="larger domain"):
        Domain.of(Field([1, 2], along=[2]))


@pytest.fixture(params=["memory", "file"])
def forecast(request, tmp_path):
    """Makes a field whose samples' three digits are the indices of their time, level and run."""
    coords = {"time": pd.date_range("2020-01-01", periods=3, freq="6h"), "level": np.float32([0.1, 850])}
    coords |= {"run": ["cold", "warm"], "x": [0, 1]}
    array = xr.DataArray(np.tensordot([100, 10, 1, 0], np.indices((3, 2, 2, 2)), 1), coords, name="u")
    array = array.assign_coords(height=2)
    array.to_netcdf(tmp_path / "a.nc")
    if request.param == "file":
        return lambda **choice: Field.open(tmp_path / "a.nc", axes="x", **choice)
    return lambda **choice: Field(array, axes="x", **choice)


@pytest.mark.parametrize("time", ["2020-01-01T12", datetime.datetime(2020, 1, 1, 12)])
def test_at_picks_by_coordinate_value(forecast, time):
    for level_value, expected in (0.1, 201), (850, 211):
        field = forecast(at={"time": time, "level": level_value, "run": "warm", "height": 2})
        assert sample(field, Domain(0, 1), [[0]]).tolist() == [expected]


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"at": {"level": 851}}, "no samples at level = 851.*0.1, 850"),
        ({"at": {"time": "2020-01-02"}}, "no samples at time.*2020-01-01T06"),
        ({"at": {"height": 10}}, "no samples at height"),
        ({"at": {"levl": 850}}, "'levl'.*level"),
        ({"at": {"level": "high"}}, "one value like"),
        ({"at": {"level": [0.1, 850]}}, "one value like"),
        ({"at": 850}, "map coordinates to values"),
        ({"at": {"level": 850}, "select": {"level": 0}}, "two places"),
        ({"select": {"level": 850}}, "at= takes a coordinate value"),
    ],
)
def test_a_wrong_at_lists_the_values(forecast, choice, cause):
    with pytest.raises(InputError, match=cause):
        forecast(**choice)


def test_a_time_axis_keeps_its_stored_numbers(tmp_path):
    time = xr.Variable("time", [3.0, 9.0], {"units": "days since 2000-02-28", "calendar": "360_day"})
    xr.DataArray([[1, 1], [2, 2]], {"time": time}, ("time", "x"), name="u").to_netcdf(tmp_path / "a.nc")
    assert Field.open(tmp_path / "a.nc").coords[0].tolist() == [3, 9]
    for when in 9, "2000-03-07":
        assert sample(Field.open(tmp_path / "a.nc", at={"time": when}), Domain(0, 1), [[0]]).tolist() == [2]
