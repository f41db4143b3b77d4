import json
import shutil

import h5py
import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.cli.main import main
from patchy_mpi.results import compare as comparing
from patchy_mpi.results.compare import compare


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("compare") / "a.h5"
    pm.solve("obstacles", grid=(41, 21), output=path)
    return path


def edited(original, path, changes):
    shutil.copy(original, path)
    with h5py.File(path, "r+") as file:
        for index, change in changes.items():
            file["value"][index] = change(file["value"][index])
    return path


def test_a_result_equals_itself_though_it_holds_inf(original):
    difference = compare(original, original)
    assert (difference.mean, difference.largest, difference.largest_at) == (0, 0, None)
    assert difference.inf_in_both == np.isinf(pm.load(original).values).sum() > 0
    assert difference.inf_only_in_first == difference.inf_only_in_second == 0


@pytest.mark.parametrize("slab_nodes", [5, 21, 100, 1 << 20])
def test_the_mean_is_over_all_nodes_whatever_the_slabs(original, tmp_path, monkeypatch, slab_nodes):
    monkeypatch.setattr(comparing, "SLAB_NODES", slab_nodes)
    changes = {(0, 0): lambda v: v + 0.25, (39, 17): lambda v: v - 0.5, (40, 20): lambda v: v + 0.125}
    difference = compare(original, edited(original, tmp_path / "b.h5", changes))
    assert difference.mean == pytest.approx(0.875 / (41 * 21))
    assert difference.largest == pytest.approx(0.5)
    assert difference.largest_at == pytest.approx((1.9, 1.4))


def test_slabs_are_bounded_even_when_a_row_is_not(monkeypatch):
    monkeypatch.setattr(comparing, "SLAB_NODES", 10)
    numbers = np.arange(2 * 7 * 4).reshape(2, 7, 4)
    boxes = comparing.slabs(numbers.shape, comparing.SLAB_NODES)
    pieces = [(numbers[box.first], numbers[*map(slice, box.first, box.end)].ravel()) for box in boxes]
    assert all(len(piece) <= 10 and piece[0] == start for start, piece in pieces)
    assert np.array_equal(np.concatenate([piece for _, piece in pieces]), numbers.ravel())


def test_nodes_that_are_inf_in_only_one_are_reported(original, tmp_path, capsys):
    inside_obstacle = (10, 15)
    changes = {(0, 0): lambda v: np.inf, (0, 1): lambda v: np.inf, inside_obstacle: lambda v: 1.0}
    other = edited(original, tmp_path / "b.h5", changes)
    assert main(["compare", str(original), str(other), "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert [figures[key] for key in ("E1", "Einf", "inf_only_in_a", "inf_only_in_b")] == [0, 0, 1, 2]
    assert main(["compare", str(original), str(other)]) == 0
    text = capsys.readouterr().out
    assert text.split()[:4] == ["E1", "0", "Einf", "0"]
    assert f"1 node(s) are inf in {original} but finite in {other}" in text
    assert f"2 node(s) are inf in {other} but finite in {original}" in text


def test_nan_is_an_error_and_not_agreement(original, tmp_path):
    with pytest.raises(pm.InputError, match="b.h5 is damaged"):
        compare(original, edited(original, tmp_path / "b.h5", {(3, 3): lambda v: np.nan}))


def test_another_grid_is_refused_naming_both(original, tmp_path, capsys):
    pm.solve("obstacles", grid=(21, 41), output=tmp_path / "b.h5")
    assert main(["compare", str(original), str(tmp_path / "b.h5")]) == 2
    message = capsys.readouterr().err
    assert "a.h5 has 41 x 21" in message and "b.h5 has 21 x 41" in message


@pytest.mark.parametrize(
    ("attribute", "entries", "words"),
    [("hi", [2, 3], r"\[-2.0, 3.0\]"), ("periodic", [0, 1], "periodic: x2")],
)
def test_another_domain_is_refused(original, tmp_path, attribute, entries, words):
    other = edited(original, tmp_path / "b.h5", {})
    with h5py.File(other, "r+") as file:
        file.attrs[attribute] = entries
    with pytest.raises(pm.InputError, match=words):
        compare(original, other)
