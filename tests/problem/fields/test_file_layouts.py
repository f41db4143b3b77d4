"""Less common layouts of NetCDF and HDF5 files, and files that are open elsewhere too."""

import fcntl

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from gridded import (
    sample,
)
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields.field import Field, field_digest

LINE = Domain(0, 2)


def samples_of(field):
    return sample(field, LINE, [[0], [1], [2]])


@pytest.mark.parametrize("marker", [-9999.0, -999.9, 1e20, -3.4e38])
@pytest.mark.parametrize(("stored", "declared"), [("f4", "f8"), ("f8", "f4")])
def test_a_marker_in_another_precision_is_missing(tmp_path, marker, stored, declared):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as root:
        root.createDimension("x", 3)
        root.createVariable("u", stored, "x")[:] = [1, marker, 3]
        root["u"].setncatts({"missing_value": np.array(marker, declared)})
    for field in Field.open(tmp_path / "a.nc"), Field(xr.load_dataset(tmp_path / "a.nc")["u"]):
        assert_array_equal(samples_of(field), [1, np.nan, 3])


def test_a_variable_named_like_another_dimension(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as root:
        root.createDimension("x", 3), root.createDimension("depth", 2)
        root.createVariable("depth", "f4", "x")[:] = [4, 5, 6]
        root.createVariable("u", "f4", "depth")[:] = [0, 2]
    assert samples_of(Field.open(tmp_path / "a.nc", "depth")).tolist() == [4, 5, 6]
    assert samples_of(Field.open(tmp_path / "a.nc", "u")).tolist() == [0, 1, 2]


def test_no_earlier_record_stands_in_for_an_unwritten_one(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as root:
        root.createDimension("time", None), root.createDimension("x", 3)
        root.createVariable("time", "f8", "time")[:] = [0, 1, 2]
        root.createVariable("u", "f4", ("time", "x"))[:2] = 7
    assert np.isnan(samples_of(Field.open(tmp_path / "a.nc", "u", select={"time": -1}))).all()
    assert (samples_of(Field.open(tmp_path / "a.nc", "u", select={"time": 1})) == 7).all()


def test_hdf5_links(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root["stored"], root["soft"] = [1, 2, 3], h5py.SoftLink("/stored")
        root["twin"] = root["stored"]
    with h5py.File(tmp_path / "b.h5", "w") as root:
        root["far"] = h5py.ExternalLink("a.h5", "/stored")
    for source in ("a.h5", "soft"), ("a.h5", "twin"), ("a.h5", None), ("b.h5", "far"):
        assert samples_of(Field.open(tmp_path / source[0], source[1])).tolist() == [1, 2, 3]


@pytest.fixture(params=["netcdf", "hdf5"])
def file(request, tmp_path):
    if request.param == "netcdf":
        # Text of variable length is what makes the NetCDF library crash on a file that is open twice.
        xr.Dataset({"u": ("x", [1, 2, 3])}, {"run": np.array(["a", "bb"], object)}).to_netcdf(tmp_path / "a")
    else:
        with h5py.File(tmp_path / "a", "w") as root:
            root["u"] = [1, 2, 3]
    return tmp_path / "a"


@pytest.mark.parametrize(
    "other",
    [
        h5py.File,
        lambda path: h5py.File(path, "r+"),
        lambda path: h5py.File(path, locking=False),
        lambda path: h5py.File(path, locking=True),
        lambda path: xr.open_dataset(path, engine="netcdf4"),
    ],
)
def test_the_caller_may_open_the_file_before_or_after(file, other):
    earlier = Field.open(file, "u")
    samples_of(earlier)
    with other(file) as theirs:
        for _ in range(5):
            assert field_digest(Field.open(file, "u")) == field_digest(earlier)
        assert np.array(theirs["u"]).tolist() == [1, 2, 3]


def test_no_lock_is_needed(file):
    """While this one is held, any attempt to lock the file fails, as on a file system without locks."""
    with open(file, "rb") as stream:
        fcntl.flock(stream, fcntl.LOCK_EX)
        assert samples_of(Field.open(file, "u")).tolist() == [1, 2, 3]
