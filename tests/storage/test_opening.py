"""A Solution shares its file with other readers, whichever opens it first."""

import fcntl
import functools
import shutil

import h5py
import numpy as np
import pytest
import xarray

import patchy_mpi as pm
from support import ROOT

READERS = {
    "h5py": h5py.File,
    "h5py without locks": functools.partial(h5py.File, locking=False),
    "h5py for writing": functools.partial(h5py.File, mode="r+"),
    "xarray": xarray.open_dataset,
}


@pytest.fixture
def path(tmp_path):
    return shutil.copy(ROOT / "tests/fixtures/result-1.h5", tmp_path)


@pytest.mark.parametrize("reader", READERS)
def test_either_order(path, reader):
    with pm.load(path) as solution, READERS[reader](path) as other:
        assert np.array_equal(solution.values, other["value"][...])
    with READERS[reader](path) as other, pm.load(path) as solution:
        assert np.array_equal(solution.values, other["value"][...])


def test_a_result_is_a_field_while_it_is_open(path):
    with pm.load(path) as solution:
        assert pm.Field.open(path, "patch").shape == solution.values.shape


def test_a_result_needs_no_lock(path):
    with open(path) as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pm.load(path) as solution:
            assert np.isfinite(solution.values).any()
