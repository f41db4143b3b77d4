"""The result file's layout, stored files of every format, and files that are no result."""

import json
import shutil

import h5py
import numpy as np
import pytest

import patchy_mpi as pm
from closed_forms import errors
from patchy_mpi.cli.main import main
from patchy_mpi.storage.format import to_json
from support import ROOT

STORED = ROOT / "tests/fixtures/result-1.h5"


def test_format_1_opens(capsys):
    solution = pm.load(STORED)
    assert solution.values.shape == (24, 20) and errors("eikonal", solution.values).max() < 0.1
    assert set(solution.patches.ravel()) == {0, 1} and solution.summary["converged"]
    assert solution.value([1.5, 0]) == pytest.approx(1, abs=0.05)
    assert solution.control([1.5, 0]) == pytest.approx([-1, 0], abs=0.15)
    assert main(["info", str(STORED)]) == 0 and "24 x 20" in capsys.readouterr().out
    assert main(["info", str(STORED), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["format_version"] == 1


def test_new_files_have_all_that_format_1_has(tmp_path):
    pm.solve("eikonal", grid=(24, 20), patches=2, save_control=True, output=tmp_path / "new.h5")
    with h5py.File(STORED) as old, h5py.File(tmp_path / "new.h5") as new:
        assert set(old.attrs) <= set(new.attrs)
        for name in ("problem", "settings", "scheme", "versions", "summary"):
            assert set(json.loads(old.attrs[name])) <= set(json.loads(new.attrs[name]))
        for name in old:
            assert (new[name].dtype, new[name].shape) == (old[name].dtype, old[name].shape)
        assert [axis[0].name for axis in new["value"].dims] == ["/x1", "/x2"]


def test_xarray_reads_it():
    import xarray

    with xarray.open_dataset(STORED) as data:
        assert data["value"].dims == ("x1", "x2") and data["control"].dims == ("x1", "x2", "component")
        np.testing.assert_array_equal(data["x2"], np.linspace(-2, 2, 20))


def test_json_is_standard():
    assert to_json({"a": [np.inf, -np.inf, np.nan], "b": "NaN"}) == '{"a": [1e999, -1e999, null], "b": "NaN"}'


def changed(change):
    def make(path):
        with h5py.File(shutil.copy(STORED, path), "r+") as file:
            change(file)

    return make


def cut(length):
    return lambda path: path.write_bytes(STORED.read_bytes()[:length])


def foreign(path):
    with h5py.File(path, "w") as file:
        file["value"], file.attrs["format_version"] = [1.0], 7


def rearranged(file):
    file.attrs["format_version"] = 2
    file.move("value", "values")


def misshapen(file):
    del file["patch"]
    file["patch"] = [0]


BAD_FILES = {
    "missing": (lambda path: None, "there is no file"),
    "folder": (lambda path: path.mkdir(), "is a folder"),
    "text": (lambda path: path.write_text("x, y\n1, 2\n"), "not an HDF5 file"),
    "foreign": (foreign, "no complete patchy_mpi result"),
    "empty": (cut(0), "truncated"),
    "header only": (cut(30), "truncated"),
    "half": (cut(10_000), "truncated"),
    "last byte": (cut(-1), "truncated"),
    "newer": (changed(lambda file: file.attrs.modify("format_version", 2)), "version 2.*upgrade"),
    "newer layout": (changed(rearranged), "version 2.*upgrade"),
    "unfinished": (changed(lambda file: file.attrs.pop("format")), "no complete patchy_mpi result"),
    "no version": (changed(lambda file: file.attrs.pop("format_version")), "damaged"),
    "no values": (changed(lambda file: file.pop("value")), "damaged"),
    "no settings": (changed(lambda file: file.attrs.pop("settings")), "damaged"),
    "bad summary": (changed(lambda file: file.attrs.create("summary", 5)), "damaged"),
    "bad corner": (changed(lambda file: file.attrs.create("lo", [9.0, 9.0])), "damaged"),
    "misshapen": (changed(misshapen), "damaged"),
}


@pytest.mark.parametrize("kind", BAD_FILES)
def test_load_and_info_name_the_cause(tmp_path, capsys, kind):
    (make, cause), path = BAD_FILES[kind], tmp_path / "file.h5"
    make(path)
    with pytest.raises(pm.InputError, match=cause) as raised:
        pm.load(path)
    assert main(["info", str(path)]) == 2
    assert capsys.readouterr().err == f"patchy-mpi: error: {raised.value}\n"
