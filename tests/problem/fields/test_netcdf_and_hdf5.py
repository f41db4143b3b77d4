"""NetCDF, HDF5 and .npy files, against what was written to them."""

import os
import pickle

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from gridded import (
    CLASSIC_FORMATS,
    GLOBE,
    LATITUDES,
    LONGITUDES,
    SQUARE,
    SURFACE,
    nodes,
    noise,
    own_domain,
    sample,
    write_currents,
)
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields.field import Field, check_field, field_digest


@pytest.mark.parametrize("file_format", [*CLASSIC_FORMATS, "NETCDF4", "NETCDF4_CLASSIC"])
def test_packed_netcdf(tmp_path, file_format):
    path = tmp_path / "courants d'été.nc"
    expected = write_currents(path, file_format)[1, -1].T
    field = Field.open(path, "u", axes=("X", "Y"), select={"time": 1, "depth": -1})
    assert (field.shape, field.lo, field.hi) == ((9, 5), (-1000, -1000), (-840, -920))
    assert_allclose(sample(field, own_domain(field), nodes(*field.coords)), expected.ravel())


def test_global_wind_with_one_level(tmp_path):
    data = noise(2, 1, 13, 48).astype("f4")
    coords = {"latitude": LATITUDES.astype("f4"), "longitude": LONGITUDES.astype("f4")}
    wind = xr.DataArray(data, coords, ("time", "level", "latitude", "longitude"), name="wind")
    wind.to_netcdf(tmp_path / "wind.nc")
    field = Field.open(tmp_path / "wind.nc", axes=("longitude", "latitude"), select={"time": 1})
    expected = sample(Field(data[1, 0].T, [LONGITUDES, LATITUDES]), GLOBE)
    assert_array_equal(sample(field, GLOBE), expected)


@pytest.mark.parametrize(
    ("dtype", "attributes", "stored", "expected"),
    [
        ("f4", {"missing_value": np.float32(-9.9)}, [1, -9.9, 3], [1, np.nan, 3]),
        ("f8", {"valid_min": 2.0}, [1, 2, 3], [np.nan, 2, 3]),
        ("i2", {"scale_factor": 0.5, "valid_range": np.int16([0, 4])}, [-1, 4, 6], [np.nan, 2, np.nan]),
        ("i2", {"scale_factor": 0.5, "valid_range": [0.0, 4.0]}, [-1, 8, 9], [np.nan, 4, np.nan]),
        ("i1", {"_Unsigned": "true", "valid_max": np.int8(-2)}, [1, -2, -1], [1, 254, np.nan]),
    ],
)
def test_cf_attributes_in_a_group(tmp_path, dtype, attributes, stored, expected):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as root:
        root.createDimension("x", 3)
        root.createVariable("x", "f8", ("x",))[:] = [4, 5, 6]
        variable = root.createGroup("ocean").createVariable("speed", dtype, ("x",))
        variable[:] = stored
        variable.setncatts(attributes)
    field = Field.open(tmp_path / "a.nc", "ocean/speed")
    assert_array_equal(sample(field, own_domain(field), [[4], [5], [6]]), expected)


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "i4", "i8", "u2", "u4", "u8"])
@pytest.mark.parametrize("file_format", ["NETCDF3_64BIT_DATA", "NETCDF4"])
def test_unwritten_samples_are_missing(tmp_path, file_format, dtype):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=file_format) as root:
        root.createDimension("x", 3)
        root.createVariable("speed", dtype, ("x",))[:2] = [1, 2]
    field = Field.open(tmp_path / "a.nc")
    assert field.coords == (None,)
    assert_array_equal(sample(field, Domain(0, 2), [[0], [1], [2]]), [1, 2, np.nan])


@pytest.mark.parametrize("compression", ["zlib", "zstd"])
def test_compressed_netcdf(tmp_path, compression):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as root:
        if compression == "zstd" and not root.has_zstd_filter():
            pytest.skip("this NetCDF library has no zstd")
        root.createDimension("x", 500)
        root.createVariable("speed", "f8", ("x",), compression=compression)[:] = np.arange(500)
    assert field_digest(Field.open(tmp_path / "a.nc")) == field_digest(Field(np.arange(500)))


def test_a_file_that_is_also_open_in_xarray(tmp_path):
    members = {"member": np.array(["control", "warm"], object)}
    xr.DataArray(noise(2, 6), members, ("member", "x"), name="u").to_netcdf(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as dataset:
        for member in (0, 1, 0):
            field = Field.open(tmp_path / "a.nc", select={"member": member})
            assert field_digest(field) == field_digest(Field(dataset["u"][member]))


def test_npy_memmap_and_plain_hdf5(tmp_path):
    data = np.asfortranarray(noise(4, 3, 6).astype(">f4"))
    np.save(tmp_path / "a.npy", data)
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root["model/speed"] = data
    choice = {"axes": (2, 0), "select": {1: 2}}
    for field in (
        Field.open(tmp_path / "a.npy", **choice),
        Field.open(str(tmp_path / "a.h5"), "/model/speed", **choice),
        Field(np.load(tmp_path / "a.npy", mmap_mode="r"), **choice),
    ):
        assert_array_equal(sample(field, SQUARE), sample(Field(data[:, 2].T), SQUARE))


def test_hdf5_dimension_scales_are_coordinates(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root["speed"], root["x"] = [[1, 2], [3, -1], [5, 6]], [0, 10, 30]
        root["speed"].attrs["_FillValue"] = [-1]
        root["x"].make_scale()
        root["speed"].dims[0].attach_scale(root["x"])
    field = Field.open(tmp_path / "a.h5", axes=("dim_1", "x"))
    assert_array_equal(sample(field, Domain([0, 0], [1, 30]), [[0, 20], [1, 20]]), [4, np.nan])


def test_survives_pickling_and_a_change_of_folder(currents, monkeypatch):
    monkeypatch.chdir(currents.parent)
    field = Field.open(currents.name, "u", **SURFACE)
    monkeypatch.chdir(currents.parent.parent)
    assert field_digest(pickle.loads(pickle.dumps(field))) == field_digest(field)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"variable": "U"}, "no variable 'U'.*: u, v$"),
        ({"variable": None}, "needs variable=.*: u, v$"),
        ({"axes": ("x", "Y")}, "'x'.*time, depth, Y, X"),
        ({"axes": ("X", "X")}, "only once"),
        ({"axes": ("X", "time")}, "only once"),
        ({"select": {"tme": 0}}, "'tme'.*time, depth, Y, X"),
        ({"select": {"time": 0}}, r"\(depth: 3\).*select=\{'depth': 0\}"),
        ({"select": {"time": 2}}, "index from 0 to 1"),
        ({"select": {"time": 0.5}}, "index from 0 to 1"),
        ({"select": 0}, "map dimensions to indices"),
        ({"select": None, "axes": None}, "time: 2, depth: 3, Y: 5, X: 9.*select"),
        ({"coords": [range(5), range(9)]}, "9 x 5.*5 x 9"),
    ],
)
def test_a_wrong_choice_lists_the_valid_ones(currents, change, cause):
    with pytest.raises(InputError, match=cause):
        check_field(Field.open(currents, **{"variable": "u", **SURFACE, **change}), SQUARE, 0)


def test_missing_and_foreign_files(tmp_path):
    (tmp_path / "page.nc").write_text("<html>Not found</html>")
    (tmp_path / "empty.nc").touch()
    np.savez(tmp_path / "a.npz", a=[1, 2])
    np.save(tmp_path / "words.npy", ["a", "b"])
    causes = {"no.nc": "does not exist", "page.nc": "not a .npy.*<html>", "empty.nc": "is empty"}
    causes |= {"a.npz": "zip archive", "words.npy": "real numbers", ".": "cannot be opened"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            Field.open(tmp_path / name)


@pytest.mark.parametrize("records", [False, True])
@pytest.mark.parametrize("file_format", [*CLASSIC_FORMATS, "NETCDF4"])
def test_a_cut_netcdf_file_is_refused(tmp_path, file_format, records):
    write_currents(tmp_path / "a.nc", file_format, records)
    Field.open(tmp_path / "a.nc", "u", **SURFACE)
    whole = (tmp_path / "a.nc").read_bytes()
    for size in (len(whole) - 4, len(whole) // 2, 30):
        (tmp_path / "a.nc").write_bytes(whole[:size])
        with pytest.raises(InputError, match="is truncated"):
            Field.open(tmp_path / "a.nc", "u", **SURFACE)


def test_a_cut_or_replaced_npy_file_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", noise(9, 9))
    field = Field.open(tmp_path / "a.npy")
    np.save(tmp_path / "a.npy", noise(8, 8))
    with pytest.raises(InputError, match="changed after opening"):
        sample(field, SQUARE)
    os.truncate(tmp_path / "a.npy", 300)
    with pytest.raises(InputError, match="is truncated"):
        Field.open(tmp_path / "a.npy")
