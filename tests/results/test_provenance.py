"""Checking a problem against the plain digests that the first release stored."""

import json

import h5py
import numba
import pytest

import patchy_mpi as pm
from patchy_mpi.problem.fingerprint import comparable_fingerprint
from patchy_mpi.results import provenance
from problems import SQUARE, eikonal

DISC = pm.Ball([0, 0], 0.5)


def stored_plainly(path, problem):
    """Only the fingerprint matters here, so the values are those of a problem that is compiled already."""
    pm.solve(eikonal(DISC), grid=21, output=path).close()
    with h5py.File(path, "r+") as file:
        origin = json.loads(file.attrs["problem"])
        plain = comparable_fingerprint(
            problem, dict.fromkeys(set(origin["fingerprint"]) - {"coordinates"}, "")
        )
        file.attrs["problem"] = json.dumps(origin | {"fingerprint": plain})
    return path


def moving_at(speed):
    return pm.Problem(SQUARE, lambda x, a: (speed(x[0]) * a[0], a[1]), pm.Directions(2, 32), DISC)


@pytest.mark.filterwarnings("error")
def test_a_plain_digest_still_tells_a_change(tmp_path):
    path = stored_plainly(tmp_path / "old.h5", moving_at(lambda x: 1.0))
    pm.load(path, moving_at(lambda x: 1.0)).close()
    with pytest.raises(pm.InputError, match="differs in its dynamics"):
        pm.load(path, moving_at(lambda x: 2.0))


def test_a_plain_digest_that_proves_nothing_is_a_warning(tmp_path):
    path = stored_plainly(tmp_path / "old.h5", moving_at(numba.vectorize(lambda x: 1.0)))
    with pytest.warns(pm.AccuracyWarning, match="dynamics cannot be checked"):
        pm.load(path, moving_at(numba.vectorize(lambda x: 2.0))).close()


def test_coordinates_that_the_writer_ignored_are_a_warning(tmp_path, monkeypatch):
    path = stored_plainly(tmp_path / "old.h5", eikonal(DISC))
    monkeypatch.setattr(provenance, "undigested", lambda problem: [(0, "coordinates")])
    with pytest.warns(pm.AccuracyWarning, match="ignored some coordinates"):
        pm.load(path, eikonal(DISC)).close()
