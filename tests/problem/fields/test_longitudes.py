"""Fields on periodic axes, and windows across the seam of their longitudes."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gridded import (
    GLOBE,
    LATITUDES,
    LONGITUDES,
    noise,
    quick,
    sample,
    scatter,
)
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields.field import Field


def test_the_seam_is_interpolated():
    field, circle = Field([0, 1, 2, 7], [0, 90, 180, 270]), Domain([-180], [180], periodic=[0])
    assert sample(field, circle, [[-45], [-135], [-180], [180]]).tolist() == [3.5, 4.5, 2, 2]


@quick
@given(st.integers(0, 47), st.booleans(), st.booleans(), st.booleans(), st.sampled_from([0, -180, -720]))
def test_storage_order_changes_nothing(shift, westward, northward, repeat_end, start):
    data = noise(48, 13)
    data[0, 4] = np.nan
    expected = sample(Field(data, [LONGITUDES, LATITUDES]), GLOBE)
    columns = np.roll(np.arange(48), shift)
    columns = (np.r_[columns, columns[0]] if repeat_end else columns)[:: -1 if westward else 1]
    rows = np.arange(13)[:: -1 if northward else 1]
    labels = start + (LONGITUDES[columns] - start) % 360
    for longitudes in (labels, np.unwrap(labels, period=360)):
        field = Field(data[np.ix_(columns, rows)], [longitudes, LATITUDES[rows]])
        assert_array_equal(sample(field, GLOBE), expected)


def test_uneven_samples_match_numpy():
    x, data, circle = np.array([0.3, 1, 2.5, 3, 4.4, 5.5]), noise(6), Domain(-np.pi, np.pi, [0])
    expected = np.interp(scatter(circle)[:, 0], x, data, period=2 * np.pi)
    assert_allclose(sample(Field(data, x), circle), expected)


@pytest.mark.parametrize("endpoint", [False, True])
def test_float32_radians_close_the_circle(endpoint):
    x, circle = np.linspace(0, 2 * np.pi, 400, endpoint=endpoint), Domain(-np.pi, np.pi, [0])
    field = Field(np.sin(x), x.astype("f4"))
    assert_allclose(sample(field, circle), np.sin(scatter(circle)[:, 0]), atol=1e-4)


@pytest.mark.parametrize(
    ("longitudes", "periodic", "cause"),
    [
        (np.arange(0, 350, 10), [0], "no samples between 340 and 360"),
        ([340, 350, 0, 10, 20], [0], "no samples between 20 and 340"),
        ([340, 350, 0, 10, 20], [], "no samples between 20 and 340"),
        (np.arange(0, 500, 7), [0], "overrun the period 360"),
    ],
)
def test_data_that_is_not_one_period_is_refused(longitudes, periodic, cause):
    with pytest.raises(InputError, match=cause):
        sample(Field(np.ones(len(longitudes)), longitudes), Domain([0], [360], periodic))


@quick
@given(st.integers(0, 47), st.sampled_from([0, -180]), st.floats(-500, 500), st.floats(1, 360))
def test_any_window_of_global_data_matches_numpy(shift, start, lo, width):
    data, window = noise(48), Domain(lo, lo + width)
    stored = xr.DataArray(data, {"lon": start + (LONGITUDES - start) % 360}).roll(lon=shift, roll_coords=True)
    expected = np.interp(scatter(window)[:, 0], LONGITUDES, data, period=360)
    assert_allclose(sample(Field(stored), window), expected, atol=1e-8)


@pytest.mark.parametrize("longitudes", [[340, 350, 0, 10, 20], [340, 350, 360, 370, 380]])
def test_regional_data_is_found_on_another_turn_but_not_extended(longitudes):
    field = Field([1, 2, 3, 4, 5], longitudes)
    assert sample(field, Domain(-20, 20, names=["lon"]), [[-20], [-5], [20]]).tolist() == [1, 2.5, 5]
    with pytest.raises(InputError, match="no samples between 20 and 340"):
        sample(field, Domain(-20, 21, names=["lon"]))
    with pytest.raises(InputError, match="does not cover"):
        sample(field, Domain(-20, 20, names=["depth"]))


@pytest.mark.parametrize(
    ("longitudes", "expected"),
    [
        (LONGITUDES, Domain(0, 360, [0], ["lon"])),
        (np.roll(LONGITUDES - 180, 5), Domain(-180, 180, [0], ["lon"])),
        (np.linspace(0, 360, 9), Domain(0, 360, [0], ["lon"])),
        (np.arange(3600, dtype="f4") / 10, Domain(0, 360, [0], ["lon"])),
        (LONGITUDES[:-1], Domain(0, 345, names=["lon"])),
        ([340, 350, 0, 10, 20], Domain(-20, 20, names=["lon"])),
    ],
)
def test_the_domain_of_longitudes(longitudes, expected):
    field = Field(xr.DataArray(np.ones(len(longitudes)), {"lon": longitudes}))
    assert Domain.of(field) == expected
    assert (sample(field, expected) == 1).all()
