"""Only what is sampled is read, and only the libraries that it takes are loaded."""

import subprocess
import sys
import tracemalloc

import h5py
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from gridded import (
    GLOBE,
    LATITUDES,
    LONGITUDES,
    SQUARE,
    nodes,
    noise,
    sample,
    scatter,
)
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields import sampling as field_sampling
from patchy_mpi.problem.fields.field import Field, check_field, field_digest
from patchy_mpi.problem.fields.variables import Variable


def vast_plane(reads):
    """x + 2 y on 10^10 samples, computed on demand. The size of each read is added to `reads`."""

    def read(key):
        x, y = np.ogrid[key]
        reads.append(x.size * y.size)
        return x + 2.0 * y

    return Field(Variable("plane", ("x", "y"), (100_001, 100_001), read)), Domain([0, 0], [1e5, 1e5])


def test_only_the_window_under_the_points_is_read():
    reads = []
    field, domain = vast_plane(reads)
    check_field(field, domain, 0)
    assert not reads
    points = 70_000 + 500 * noise(5000, 2)
    assert_allclose(sample(field, domain, points), points @ [1, 2])
    assert sum(reads) < 2 * 500**2


def test_distant_trajectories_seldom_read():
    reads = []
    field, domain = vast_plane(reads)
    starts = 9e4 * noise(8, 2)
    for step in range(100):
        assert_allclose(sample(field, domain, starts + step), (starts + step) @ [1, 2])
    assert len(reads) <= 16 and sum(reads) < 2e6


def test_small_windows_give_the_same_samples(monkeypatch):
    data, coords = noise(48, 13), [np.roll(LONGITUDES, 5), LATITUDES]
    points = np.vstack([scatter(GLOBE), nodes(LONGITUDES - 180, LATITUDES)])
    expected = sample(Field(data, coords), GLOBE, points)
    monkeypatch.setattr(field_sampling, "LARGEST_WINDOW", 40)
    monkeypatch.setattr(field_sampling, "SMALLEST_WINDOW", 9)
    assert_array_equal(sample(Field(data, coords), GLOBE, points), expected)


def test_memory_stays_far_below_the_size_of_the_file(tmp_path):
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


def test_importing_loads_no_file_library():
    code = "import sys, patchy_mpi as pm; pm.Field([1, 2]), pm.Mask([0, 1]), pm.Problem; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"xarray", "h5py", "netCDF4", "scipy", "pandas", "rasterio", "PIL"} & set(
        loaded.stdout.split()
    )


def test_plain_hdf5_needs_no_xarray(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root["speed"] = noise(3, 3)
    code = "import sys, patchy_mpi as pm; pm.Mask.open('a.h5'); sys.exit('xarray' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
