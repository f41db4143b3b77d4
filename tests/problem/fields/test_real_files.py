"""Real files, from the folder that PATCHY_MPI_DATA names, against xarray and scipy."""

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

from gridded import (
    GLOBE,
    SURFACE,
    nodes,
    own_domain,
    real_file,
    sample,
    scatter,
)
from patchy_mpi.problem.domain import Domain, Grid
from patchy_mpi.problem.fields.field import Field


def test_arctic_currents():
    path = real_file("Arctic20_1to5Feb_2016.nc")
    field = Field.open(path, "u", **SURFACE)
    assert (field.lo, field.hi) == ((-1971, -1757), (-171, -757))
    with xr.open_dataset(path) as dataset:
        data = dataset["u"][0, 0].values.T.astype(float)
    domain = own_domain(field)
    assert np.isnan(data).any()
    assert_array_equal(sample(field, domain, nodes(*field.coords)), data.ravel())
    points = scatter(domain)[:-1]
    assert_allclose(sample(field, domain, points), RegularGridInterpolator(field.coords, data)(points))


def test_global_wind():
    field = Field.open(real_file("uwnd_mean.nc"), axes=("longitude", "latitude"), select={"time": 0})
    with xr.open_dataset(real_file("uwnd_mean.nc"), decode_times=False) as dataset:
        data = dataset["uwnd"][0].values.T.astype(float)
    closed = RegularGridInterpolator([np.r_[field.coords[0], 360], field.coords[1]], np.r_[data, data[:1]])
    longitude, latitude = scatter(GLOBE, 3000).T
    expected = closed((longitude % 360, latitude))
    assert_allclose(sample(field, GLOBE, np.c_[longitude, latitude]), expected, atol=1e-10)


def test_marmousi():
    data, domain = np.load(real_file("marmousi.npy")), Domain([0, 0], [2990, 9990])
    points = nodes(*Grid(domain, data.shape).axes)
    assert_array_equal(sample(Field.open(real_file("marmousi.npy")), domain, points), data.ravel())
