"""Fields against closed forms, scipy's interpolator and xarray's own reading of the same files."""

import os
import pickle
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Domain, Grid
from patchy_mpi.problem.fields import sampling as field_sampling
from patchy_mpi.problem.fields.field import Field, check_field, field_digest, sample_field
from patchy_mpi.problem.fields.variables import Variable

quick = settings(derandomize=True, database=None, deadline=None, max_examples=40)
seeds = st.integers(0, 2**32 - 1)

SQUARE = Domain([0, 0], [1, 1])
GLOBE = Domain([-180, -90], [180, 90], periodic=[0], names=["lon", "lat"])
LONGITUDES, LATITUDES = np.arange(0, 360, 7.5), np.linspace(90, -90, 13)
SURFACE = {"axes": ("X", "Y"), "select": {"time": 0, "depth": 0}}
CLASSIC_FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).random(shape)


def scatter(domain, count=300):
    return np.vstack([domain.lo + noise(count, domain.dim) * np.subtract(domain.hi, domain.lo), domain.hi])


def nodes(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def sample(field, domain, points=None):
    check_field(field, domain, 0)
    return sample_field(field, domain, scatter(domain) if points is None else np.array(points, dtype=float))


def own_domain(field):
    return Domain(field.lo, field.hi)


def write_currents(path, file_format="NETCDF3_64BIT_OFFSET", records=False):
    """An ocean model's layout: packed int16 over (time, depth, Y, X), with land as the fill value."""
    packed = (noise(2, 3, 5, 9) * 6000 - 3000).astype(np.int16)
    packed[:, :, 3:, 6:] = -32767
    with netCDF4.Dataset(path, "w", format=file_format) as root:
        root.title = "odd length"
        for name, size in zip(("time", "depth", "Y", "X"), packed.shape, strict=True):
            root.createDimension(name, None if records and name == "time" else size)
            root.createVariable(name, "f4", (name,))[:] = -1000 + 20 * np.arange(size)
        for name in "uv":
            current = root.createVariable(name, "i2", ("time", "depth", "Y", "X"), fill_value=-32767)
            current.setncatts({"scale_factor": 0.001, "add_offset": 0.5})
            current.set_auto_maskandscale(False)
            current[:] = packed
    return np.where(packed == -32767, np.nan, packed * 0.001 + 0.5)


@pytest.fixture
def currents(tmp_path):
    write_currents(tmp_path / "currents.nc")
    return tmp_path / "currents.nc"


@pytest.fixture
def real_data():
    if not os.environ.get("PATCHY_MPI_DATA"):
        pytest.skip("set PATCHY_MPI_DATA to the folder of real input files")
    return Path(os.environ["PATCHY_MPI_DATA"])


class TestInterpolation:
    def test_a_bilinear_function_is_exact(self):
        x, y = np.linspace(0, 1, 7) ** 2, np.linspace(1, 0, 5)
        a, b = scatter(SQUARE, 20_000).T
        field = Field(1 + x[:, None] * (2 - 3 * y), [x, y])
        assert_allclose(sample(field, SQUARE, np.c_[a, b]), 1 + a * (2 - 3 * b), atol=1e-9)

    @quick
    @given(
        seeds, st.lists(st.tuples(st.integers(2, 9), st.booleans(), st.booleans()), min_size=1, max_size=4)
    )
    def test_matches_scipy_with_missing_samples(self, seed, layout):
        random = np.random.default_rng(seed)
        coords = [
            (np.arange(n) * 0.3 if even else random.uniform(0.1, 2, n).cumsum())[:: -1 if flipped else 1]
            for n, even, flipped in layout
        ]
        data = random.random([len(own) for own in coords])
        data[random.random(data.shape) < 0.03] = np.nan
        field = Field(data, coords)
        points = scatter(own_domain(field))[:-1]
        assert_allclose(
            sample(field, own_domain(field), points), RegularGridInterpolator(coords, data)(points)
        )

    @pytest.mark.parametrize("periodic", [(), (1,), (0, 1)])
    def test_without_coords_the_samples_are_the_grid_nodes(self, periodic):
        domain, data = Domain([-1, 2], [3, 2.7], periodic), noise(6, 11)
        assert_array_equal(sample(Field(data), domain, nodes(*Grid(domain, data.shape).axes)), data.ravel())

    def test_along_places_the_axes(self):
        data, domain = noise(4, 6), Domain([0, 0, 0], [1, 1, 1])
        points = scatter(domain)
        assert_array_equal(sample(Field(data), domain), sample(Field(data), SQUARE, points[:, :2]))
        turned = sample(Field(data, along=[2, 0]), domain)
        assert_array_equal(turned, sample(Field(data), SQUARE, points[:, [2, 0]]))

    def test_one_field_serves_two_domains(self):
        field = Field([0, 1])
        assert [sample(field, Domain([0], [hi]), [[1]])[0] for hi in (2, 4, 2)] == [0.5, 0.25, 0.5]

    def test_edges_and_no_points(self):
        field, line = Field([3, 5], [0, 1]), Domain([0], [1])
        assert sample(field, line, [[-1e-12], [1], [1 + 1e-12]]).tolist() == [3, 5, 5]
        assert sample(field, line, np.empty((0, 1))).shape == (0,)

    @pytest.mark.parametrize("hole", [np.nan, np.inf, -np.inf, np.ma.masked])
    def test_a_missing_sample_blocks_only_where_it_has_weight(self, hole):
        data = np.ma.ones((5, 5))
        data[2, 2] = hole
        points = [[2, 2], [1.5, 2.5], [1 + 1e-6, 2], [1, 2], [1 + 1e-11, 2.5], [2.5, 3 - 1e-11]]
        assert_array_equal(sample(Field(data), Domain([0, 0], [4, 4]), points), [np.nan] * 3 + [1] * 3)

    @pytest.mark.parametrize("power", [1, 2])
    @pytest.mark.parametrize(
        ("offset", "width", "dtype"), [(0, 1e-9, "f8"), (5e6, 0.7, "f8"), (0, 3e9, "f8"), (0.1, 0.7, "f4")]
    )
    def test_round_off_gives_no_weight_to_neighbours(self, offset, width, dtype, power):
        data = np.where(np.arange(101) % 2, np.nan, noise(101))
        x = offset + width * np.linspace(0, 1, 101) ** power
        field, domain = Field(data, [x.astype(dtype)]), Domain(offset, offset + width)
        for towards in (-np.inf, np.inf):
            assert_array_equal(sample(field, domain, np.nextafter(x, towards)[:, None]), data)


class TestPeriodicAxes:
    def test_the_seam_is_interpolated(self):
        field, circle = Field([0, 1, 2, 7], [0, 90, 180, 270]), Domain([-180], [180], periodic=[0])
        assert sample(field, circle, [[-45], [-135], [-180], [180]]).tolist() == [3.5, 4.5, 2, 2]

    @quick
    @given(st.integers(0, 47), st.booleans(), st.booleans(), st.booleans(), st.sampled_from([0, -180, -720]))
    def test_storage_order_changes_nothing(self, shift, westward, northward, repeat_end, start):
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

    def test_uneven_samples_match_numpy(self):
        x, data, circle = np.array([0.3, 1, 2.5, 3, 4.4, 5.5]), noise(6), Domain(-np.pi, np.pi, [0])
        expected = np.interp(scatter(circle)[:, 0], x, data, period=2 * np.pi)
        assert_allclose(sample(Field(data, x), circle), expected)

    @pytest.mark.parametrize("endpoint", [False, True])
    def test_float32_radians_close_the_circle(self, endpoint):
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
    def test_data_that_is_not_one_period_is_refused(self, longitudes, periodic, cause):
        with pytest.raises(InputError, match=cause):
            sample(Field(np.ones(len(longitudes)), longitudes), Domain([0], [360], periodic))


class TestArrays:
    @pytest.mark.parametrize(
        "disguise",
        [
            np.asfortranarray,
            lambda a: a[::-1].copy()[::-1],
            lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
            lambda a: a.astype(">f8"),
            lambda a: a.astype(">i2"),
            lambda a: a.astype("u1"),
            lambda a: a.astype("f4"),
            np.ma.masked_invalid,
            lambda a: np.broadcast_to(a, a.shape),
            np.ndarray.tolist,
            xr.DataArray,
        ],
    )
    def test_any_layout_equals_clean_input(self, disguise):
        data, coords = np.floor(noise(5, 4) * 200), [np.arange(5.0), np.array([9.0, 4, 1, 0])]
        clean, odd = Field(data, coords), Field(disguise(data), [disguise(own) for own in coords])
        assert_array_equal(sample(odd, own_domain(odd)), sample(clean, own_domain(clean)))
        assert field_digest(odd) == field_digest(clean)

    def test_properties_are_read_only_and_the_input_is_copied(self):
        data, x = np.ones((3, 2)), np.array([2.0, 1, 0])
        field = Field(data, [x, [0, 5]])
        data[:], x[:] = 7, 7
        assert (field.shape, field.lo, field.hi) == ((3, 2), (0, 0), (2, 5))
        assert (sample(field, SQUARE) == 1).all()
        assert not field.coords[0].flags.writeable
        assert {name for name in dir(field) if name[0] != "_"} == {"open", "coords", "shape", "lo", "hi"}
        with pytest.raises(AttributeError):
            field.lo = (1, 1)

    @pytest.mark.parametrize("decoded", [True, False])
    def test_a_data_array_equals_its_file(self, currents, decoded):
        with xr.open_dataset(currents, mask_and_scale=decoded) as dataset:
            field = Field(dataset["u"], **SURFACE)
            assert field_digest(field) == field_digest(Field.open(currents, "u", **SURFACE))

    @pytest.mark.parametrize(
        ("build", "cause"),
        [
            (lambda: Field(np.ones((47, 31)), [range(31), range(47)]), "47 x 31.*31 x 47"),
            (lambda: Field(np.ones((3, 3)), [range(3)]), "one coordinate array per axis"),
            (lambda: Field(np.ones((3, 3)), np.meshgrid(range(3), range(3))), "1-D"),
            (lambda: Field(np.ones((3, 3)), {"x": range(3), "y": range(3)}), "list of one array per axis"),
            (lambda: Field(np.ones(4), [0, 1, 1, 1]), "repeat 1 too often"),
            (lambda: Field(np.ones(5), [0, 1, 3, 2, 4]), r"3 \(entry 2\) is followed by 2"),
            (lambda: Field(np.ones(3), [0, np.nan, 2]), "finite"),
            (lambda: Field(np.ones(2), np.array([0, 1], "M8[s]")), "real numbers"),
            (lambda: Field(np.ones((1, 3))), "2 samples"),
            (lambda: Field(3.0), "single number"),
            (lambda: Field([[1, 2], [3]]), "real numbers"),
            (lambda: Field(np.ones(3, complex)), "real numbers"),
            (lambda: Field("speed.npy"), "Field.open"),
            (lambda: Field(xr.Dataset({"u": ("x", [1, 2])})), "one variable of a Dataset: u"),
            (lambda: Field(np.ones((3, 3)), along=[0, 0]), "along"),
            (lambda: Field(np.ones((3, 3)), along=[0]), "along"),
            (lambda: Field(np.ones(3), along=[-1]), "along"),
            (lambda: Field(np.ones(3)).lo, "lacks coordinates"),
            (lambda: check_field(Field(np.ones(3), along=[2]), SQUARE, 0), "axes are 0 to 1"),
            (lambda: check_field(Field(np.ones((2, 2, 2))), SQUARE, 0), "3 dimensions.*domain has 2"),
        ],
    )
    def test_bad_input_names_its_cause(self, build, cause):
        with pytest.raises(InputError, match=cause):
            build()

    def test_coverage_gives_both_extents(self):
        with pytest.raises(
            InputError, match=r"fields\[3\].*\[0, 1\] x \[0, 0.999\].*\[0, 1\] x \[0, 1\].*x2"
        ):
            check_field(Field(np.ones((2, 2)), [[0, 1], [0, 0.999]]), SQUARE, 3)

    def test_coverage_tolerates_round_off_only(self):
        x = np.linspace(0.1, 0.7, 7).astype("f4")
        for coords in (x, x.astype("f8")):
            check_field(Field(np.ones(7), coords), Domain(0.1, 0.7), 0)
        with pytest.raises(InputError, match="does not cover"):
            check_field(Field(np.ones(7), 5e6 + np.arange(7)), Domain(5e6, 5e6 + 6.1), 0)


class TestFiles:
    @pytest.mark.parametrize("file_format", [*CLASSIC_FORMATS, "NETCDF4", "NETCDF4_CLASSIC"])
    def test_packed_netcdf(self, tmp_path, file_format):
        path = tmp_path / "courants d'été.nc"
        expected = write_currents(path, file_format)[1, -1].T
        field = Field.open(path, "u", axes=("X", "Y"), select={"time": 1, "depth": -1})
        assert (field.shape, field.lo, field.hi) == ((9, 5), (-1000, -1000), (-840, -920))
        assert_allclose(sample(field, own_domain(field), nodes(*field.coords)), expected.ravel())

    def test_global_wind_with_one_level(self, tmp_path):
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
    def test_cf_attributes_in_a_group(self, tmp_path, dtype, attributes, stored, expected):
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
    def test_unwritten_samples_are_missing(self, tmp_path, file_format, dtype):
        with netCDF4.Dataset(tmp_path / "a.nc", "w", format=file_format) as root:
            root.createDimension("x", 3)
            root.createVariable("speed", dtype, ("x",))[:2] = [1, 2]
        field = Field.open(tmp_path / "a.nc")
        assert field.coords == (None,)
        assert_array_equal(sample(field, Domain(0, 2), [[0], [1], [2]]), [1, 2, np.nan])

    @pytest.mark.parametrize("compression", ["zlib", "zstd"])
    def test_compressed_netcdf(self, tmp_path, compression):
        with netCDF4.Dataset(tmp_path / "a.nc", "w") as root:
            if compression == "zstd" and not root.has_zstd_filter():
                pytest.skip("this NetCDF library has no zstd")
            root.createDimension("x", 500)
            root.createVariable("speed", "f8", ("x",), compression=compression)[:] = np.arange(500)
        assert field_digest(Field.open(tmp_path / "a.nc")) == field_digest(Field(np.arange(500)))

    def test_a_file_that_is_also_open_in_xarray(self, tmp_path):
        members = {"member": np.array(["control", "warm"], object)}
        xr.DataArray(noise(2, 6), members, ("member", "x"), name="u").to_netcdf(tmp_path / "a.nc")
        with xr.open_dataset(tmp_path / "a.nc") as dataset:
            for member in (0, 1, 0):
                field = Field.open(tmp_path / "a.nc", select={"member": member})
                assert field_digest(field) == field_digest(Field(dataset["u"][member]))

    def test_npy_memmap_and_plain_hdf5(self, tmp_path):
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

    def test_hdf5_dimension_scales_are_coordinates(self, tmp_path):
        with h5py.File(tmp_path / "a.h5", "w") as root:
            root["speed"], root["x"] = [[1, 2], [3, -1], [5, 6]], [0, 10, 30]
            root["speed"].attrs["_FillValue"] = [-1]
            root["x"].make_scale()
            root["speed"].dims[0].attach_scale(root["x"])
        field = Field.open(tmp_path / "a.h5", axes=("dim_1", "x"))
        assert_array_equal(sample(field, Domain([0, 0], [1, 30]), [[0, 20], [1, 20]]), [4, np.nan])

    def test_survives_pickling_and_a_change_of_folder(self, currents, monkeypatch):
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
    def test_a_wrong_choice_lists_the_valid_ones(self, currents, change, cause):
        with pytest.raises(InputError, match=cause):
            check_field(Field.open(currents, **{"variable": "u", **SURFACE, **change}), SQUARE, 0)

    def test_missing_and_foreign_files(self, tmp_path):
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
    def test_a_cut_netcdf_file_is_refused(self, tmp_path, file_format, records):
        write_currents(tmp_path / "a.nc", file_format, records)
        Field.open(tmp_path / "a.nc", "u", **SURFACE)
        whole = (tmp_path / "a.nc").read_bytes()
        for size in (len(whole) - 4, len(whole) // 2, 30):
            (tmp_path / "a.nc").write_bytes(whole[:size])
            with pytest.raises(InputError, match="is truncated"):
                Field.open(tmp_path / "a.nc", "u", **SURFACE)

    def test_a_cut_or_replaced_npy_file_is_refused(self, tmp_path):
        np.save(tmp_path / "a.npy", noise(9, 9))
        field = Field.open(tmp_path / "a.npy")
        np.save(tmp_path / "a.npy", noise(8, 8))
        with pytest.raises(InputError, match="changed after opening"):
            sample(field, SQUARE)
        os.truncate(tmp_path / "a.npy", 300)
        with pytest.raises(InputError, match="is truncated"):
            Field.open(tmp_path / "a.npy")


class TestLaziness:
    @staticmethod
    def vast_plane(reads):
        """x + 2 y on 10^10 samples, computed on demand. The size of each read is added to `reads`."""

        def read(key):
            x, y = np.ogrid[key]
            reads.append(x.size * y.size)
            return x + 2.0 * y

        return Field(Variable("plane", ("x", "y"), (100_001, 100_001), read)), Domain([0, 0], [1e5, 1e5])

    def test_only_the_window_under_the_points_is_read(self):
        reads = []
        field, domain = self.vast_plane(reads)
        check_field(field, domain, 0)
        assert not reads
        points = 70_000 + 500 * noise(5000, 2)
        assert_allclose(sample(field, domain, points), points @ [1, 2])
        assert sum(reads) < 2 * 500**2

    def test_distant_trajectories_seldom_read(self):
        reads = []
        field, domain = self.vast_plane(reads)
        starts = 9e4 * noise(8, 2)
        for step in range(100):
            assert_allclose(sample(field, domain, starts + step), (starts + step) @ [1, 2])
        assert len(reads) <= 16 and sum(reads) < 2e6

    def test_small_windows_give_the_same_samples(self, monkeypatch):
        data, coords = noise(48, 13), [np.roll(LONGITUDES, 5), LATITUDES]
        points = np.vstack([scatter(GLOBE), nodes(LONGITUDES - 180, LATITUDES)])
        expected = sample(Field(data, coords), GLOBE, points)
        monkeypatch.setattr(field_sampling, "LARGEST_WINDOW", 40)
        monkeypatch.setattr(field_sampling, "SMALLEST_WINDOW", 9)
        assert_array_equal(sample(Field(data, coords), GLOBE, points), expected)

    def test_memory_stays_far_below_the_size_of_the_file(self, tmp_path):
        with h5py.File(tmp_path / "a.h5", "w") as root:
            root.create_dataset("speed", (5000, 5000), "f8", chunks=(250, 250), fillvalue=2)
        tracemalloc.start()
        try:
            field = Field.open(tmp_path / "a.h5")
            assert (sample(field, SQUARE, scatter(SQUARE, 5000)) == 2).all()
            field_digest(field)
            assert tracemalloc.get_traced_memory()[1] < 80e6
        finally:
            tracemalloc.stop()

    def test_importing_loads_no_file_library(self):
        code = "import sys, patchy_mpi.problem.fields.field; print(*sys.modules)"
        loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
        assert not {"xarray", "h5py", "netCDF4", "scipy"} & set(loaded.stdout.split())


class TestDigest:
    def test_a_copied_and_touched_file_keeps_it(self, currents):
        copy = shutil.copy(currents, currents.with_name("copy.nc"))
        os.utime(copy, (1, 1))
        assert field_digest(Field.open(copy, "u", **SURFACE)) == field_digest(
            Field.open(currents, "u", **SURFACE)
        )

    def test_selection_and_placing_change_it(self, currents):
        changes = [{}, {"select": {"time": 1, "depth": 0}}, {"axes": ("Y", "X")}, {"along": [1, 0]}]
        changes += [{"coords": [range(9), range(5)]}, {"coords": [range(9), None]}]
        digests = {field_digest(Field.open(currents, "u", **SURFACE | change)) for change in changes}
        assert len(digests) == len(changes)

    def test_every_sample_counts(self, monkeypatch):
        monkeypatch.setattr(field_sampling, "DIGEST_TILE", 6)
        assert len({field_digest(Field(one.reshape(5, 7))) for one in np.eye(36, 35)}) == 36


class TestRealData:
    def test_arctic_currents(self, real_data):
        path = real_data / "Arctic20_1to5Feb_2016.nc"
        field = Field.open(path, "u", **SURFACE)
        assert (field.lo, field.hi) == ((-1971, -1757), (-171, -757))
        with xr.open_dataset(path) as dataset:
            data = dataset["u"][0, 0].values.T.astype(float)
        domain = own_domain(field)
        assert np.isnan(data).any()
        assert_array_equal(sample(field, domain, nodes(*field.coords)), data.ravel())
        points = scatter(domain)[:-1]
        assert_allclose(sample(field, domain, points), RegularGridInterpolator(field.coords, data)(points))

    def test_global_wind(self, real_data):
        field = Field.open(real_data / "uwnd_mean.nc", axes=("longitude", "latitude"), select={"time": 0})
        with xr.open_dataset(real_data / "uwnd_mean.nc", decode_times=False) as dataset:
            data = dataset["uwnd"][0].values.T.astype(float)
        closed = RegularGridInterpolator(
            [np.r_[field.coords[0], 360], field.coords[1]], np.r_[data, data[:1]]
        )
        longitude, latitude = scatter(GLOBE, 3000).T
        expected = closed((longitude % 360, latitude))
        assert_allclose(sample(field, GLOBE, np.c_[longitude, latitude]), expected, atol=1e-10)

    def test_marmousi(self, real_data):
        data, domain = np.load(real_data / "marmousi.npy"), Domain([0, 0], [2990, 9990])
        points = nodes(*Grid(domain, data.shape).axes)
        assert_array_equal(sample(Field.open(real_data / "marmousi.npy"), domain, points), data.ravel())
