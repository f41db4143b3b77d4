"""GeoTIFF, ESRI ASCII, GRIB and Zarr files, against what was written to them."""

import os
import pickle
import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import patchy_mpi as pm
from gridded import (
    SURFACE,
    grib_values,
    nodes,
    noise,
    sample,
    tolled,
    warnings_of,
    write_grib,
    write_raster,
)
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Domain, Grid
from patchy_mpi.problem.fields import sampling as field_sampling
from patchy_mpi.problem.fields.field import Field, field_digest, field_placement

HEIGHTS = np.arange(12, dtype="i2").reshape(3, 4)
ASCII = "ncols 4\nnrows 3\nxll{0} {1}\nyll{0} {1}\ncellsize 10\nNODATA_value 5\n0 1 2 3\n4 5 6 7\n8 9 10 11\n"


def as_picture(field):
    """The samples at the pixels' centres, north row first."""
    domain = Domain.of(field)
    return sample(field, domain, nodes(*Grid(domain, field.shape).axes)).reshape(field.shape).T[::-1]


def test_a_geotiff_is_placed_unpacked_and_masked(tmp_path):
    path = write_raster(tmp_path / "höhe.tif", HEIGHTS, nodata=5)
    with sys.modules["rasterio"].open(path, "r+") as file:
        file.scales, file.offsets = [0.5], [100]
    for field in Field.open(path), pickle.loads(pickle.dumps(Field.open(path, axes=("x", "y")))):
        assert Domain.of(field) == Domain([500_015, 4_199_950], [500_105, 4_199_990], names=["x", "y"])
        assert_array_equal(as_picture(field), np.where(HEIGHTS == 5, np.nan, 100 + HEIGHTS / 2))
    with sys.modules["rioxarray"].open_rasterio(path) as array:
        assert_array_equal(as_picture(Field(array, axes=("x", "y"))), as_picture(field))


def test_bands_by_number_and_by_name_each_with_its_scale(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.stack([HEIGHTS, HEIGHTS + 1]))
    with sys.modules["rasterio"].open(path, "r+") as file:
        file.descriptions, file.scales = ("u", "v"), (1, 3)
    for choice in {"variable": "v"}, {"at": {"band": 2}}, {"select": {"band": 1}}:
        assert_array_equal(as_picture(Field.open(path, **choice)), 3 * (HEIGHTS + 1))
    with pytest.raises(InputError, match="'w'.*u, v"):
        Field.open(path, "w")


def test_a_mask_band_marks_missing_data(tmp_path):
    path = write_raster(tmp_path / "a.tif", HEIGHTS)
    with sys.modules["rasterio"].open(path, "r+") as file:
        file.write_mask(HEIGHTS != 6)
    assert_array_equal(np.isnan(as_picture(Field.open(path))), HEIGHTS == 6)


def test_a_large_raster_is_read_through_windows(tmp_path, monkeypatch):
    data = noise(40, 50)
    monkeypatch.setattr(field_sampling, "LARGEST_WINDOW", 900)
    monkeypatch.setattr(field_sampling, "SMALLEST_WINDOW", 100)
    assert_array_equal(as_picture(Field.open(write_raster(tmp_path / "a.tif", data))), data)


@pytest.mark.filterwarnings("ignore:The given matrix is equal")
@pytest.mark.parametrize(
    ("transform", "cause"), [((3, 1, 0, 1, -3, 0), "only 2-D coordinates"), ((1, 0, 0, 0, 1, 0), "no georef")]
)
def test_a_turned_or_unplaced_raster_warns(tmp_path, transform, cause):
    field = Field.open(write_raster(tmp_path / "a.tif", HEIGHTS, transform, None))
    assert cause in field_placement(field, Domain.of(field)).warnings[0]


@pytest.mark.parametrize(
    "content",
    [
        ASCII.format("corner", 0).encode(),
        ASCII.format("center", 5).upper().replace("\n", "\r\n").encode("utf-8-sig"),
        ASCII.format("corner", "0,0").replace(" 5 ", " 5,0 ").encode("utf-16"),
        ASCII.format("corner", 0).replace(" 5 ", " nan\n").encode(),
        ASCII.format("corner", 0).replace(" 5 ", "\tNA ").replace("NODATA_value 5", "").encode(),
    ],
)
def test_an_ascii_grid_as_programs_write_it(tmp_path, content):
    (tmp_path / "a.asc").write_bytes(content)
    field = Field.open(tmp_path / "a.asc")
    assert (field.lo, field.hi) == ((5, 5), (35, 25))
    assert_array_equal(as_picture(field), np.where(HEIGHTS == 5, np.nan, HEIGHTS))


def test_an_ascii_grid_from_gdal_is_placed_as_its_geotiff_is(tmp_path):
    tiff = write_raster(tmp_path / "a.tif", HEIGHTS, nodata=5)
    pytest.importorskip("rasterio.shutil").copy(tiff, tmp_path / "b.asc", driver="AAIGrid")
    fields = Field.open(tiff), Field.open(tmp_path / "b.asc")
    assert field_digest(fields[0]) == field_digest(fields[1])
    assert fields[0]._layout.transform == fields[1]._layout.transform and "33N" in fields[1]._layout.crs
    assert not warnings_of(tolled(Domain.of(fields[0]), fields, pm.Ball(fields[0].lo, 9)))


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        (" 11", "", "11 numbers.*3 rows of 4"),
        ("ncols 4", "ncols 3", "12 numbers.*3 rows of 3"),
        (" 9 ", " x ", "Line 9"),
        ("cellsize 10", "", "number for cellsize"),
        ("cellsize 10", "cellsize 0", "positive"),
    ],
)
def test_a_faulty_ascii_grid(tmp_path, right, wrong, cause):
    (tmp_path / "a.asc").write_text(ASCII.format("corner", 0).replace(right, wrong))
    with pytest.raises(InputError, match=cause):
        Field.open(tmp_path / "a.asc")


def test_grib_with_variables_on_different_levels(tmp_path):
    path = write_grib(tmp_path / "wind.grib", {"u": (850, 700, 500), "v": (700, 500), "t": (850,)})
    for name, level_value in ("u", 850), ("v", 500), ("t", 850):
        field = Field.open(path, name, axes=("longitude", "latitude"), at={"level": level_value, "step": 12})
        assert Domain.of(field) == Domain([0, -90], [360, 90], [0], ["longitude", "latitude"])
        assert_allclose(as_picture(field), grib_values(level_value, 12), atol=1e-3)
    with pytest.raises(InputError, match="no samples at level = 850.*700.*500"):
        Field.open(path, "v", at={"level": 850})
    assert os.listdir(tmp_path) == ["wind.grib"]


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_equals_netcdf(currents, version):
    zarr, store = pytest.importorskip("zarr"), currents.with_suffix(".zarr")
    xr.load_dataset(currents).to_zarr(store, group="ocean", zarr_format=version, consolidated=False)
    field = Field.open(store, "ocean/u", **SURFACE)
    assert field_digest(field) == field_digest(Field.open(currents, "u", **SURFACE))
    zarr.save_array(store.with_name("bare"), HEIGHTS, zarr_format=version)
    assert field_digest(Field.open(store.with_name("bare"))) == field_digest(Field(HEIGHTS))


def test_cut_files_are_refused(tmp_path):
    tiff, grib = (
        write_raster(tmp_path / "a.tif", noise(90, 90)),
        write_grib(tmp_path / "a.grib", {"u": [500]}),
    )
    for path in tiff, grib:
        os.truncate(path, int(0.9 * path.stat().st_size))
        with pytest.raises(InputError, match="truncated, damaged"):
            field_digest(Field.open(path))


@pytest.mark.parametrize(
    ("name", "content", "module", "extra"),
    [
        ("a.tif", b"II*\0", "rioxarray", "raster"),
        ("a.grib", b"GRIB\0\0\0\2", "cfgrib", "grib"),
        ("zarr.json", b"{}", "zarr", "zarr"),
        ("a.png", b"\x89PNG", "PIL.Image", "maps"),
        ("a.yaml", b"", "yaml", "maps"),
    ],
)
def test_a_library_that_is_absent_gets_a_hint(tmp_path, monkeypatch, name, content, module, extra):
    (tmp_path / name).write_bytes(content)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(
        InputError, match=rf"^Reading .* needs {module}: pip install 'patchy-mpi\[{extra}\]'$"
    ):
        pm.Mask.open(tmp_path if module == "zarr" else tmp_path / name)


def test_another_format_is_told_how_to_get_in(tmp_path):
    (tmp_path / "a.csv").write_text("1,2\n3,4\n")
    with pytest.raises(InputError, match=r"Field\(array, coords="):
        Field.open(tmp_path / "a.csv")
