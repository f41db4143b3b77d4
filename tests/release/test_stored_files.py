"""A user's results, stored by the release, open with their problem file and give the release's answers."""

import hashlib
import json
import platform
import shutil
import warnings

import h5py
import numpy as np
import pytest

import patchy_mpi as pm
from support import ROOT

FIXTURES = ROOT / "tests/fixtures"
USER = FIXTURES / "user-1"
ANSWERS = json.loads((USER / "answers.json").read_text())
POINTS, HARBOUR, ISLAND = ANSWERS["points"], (1.2, 0.5), (-0.3, 0.1)
FUEL_ON_A_FINE_GRID = [[1, 1], [1, 0], [-0.16, 1], [1, 0], [1, 0]]
"""The controls at POINTS on 257 x 193 nodes. At the fourth, 17e9077 gives (1, -0.5) from the stored grid."""
CHECKSUMS = {
    "result-1.h5": "31ad1fa61c9d9371",
    "checkpoint-1": "c23f1555e3dbc3cf",
    "checkpoint-1-released": "77a55555a7230cc0",
    "user-1": "059b8995188aca59",
    "time-1": "0a9e65e0762edf1a",
}


@pytest.mark.parametrize("name", CHECKSUMS)
def test_fixture_is_untouched(name):
    paths = sorted((FIXTURES / name).glob("*.*")) or [FIXTURES / name]
    assert hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16] == CHECKSUMS[name]


def has_stored_versions():
    """Only then can the digests of functions be compared. Otherwise a warning may say so."""
    with h5py.File(USER / "time.h5") as file:
        stored = json.loads(file.attrs["versions"])
    running = {"python": platform.python_version(), "numpy": np.__version__, "patchy_mpi": pm.__version__}
    return running.items() <= stored.items()


@pytest.fixture(scope="module", params=["time", "fuel"])
def stored(request):
    with warnings.catch_warnings():
        warnings.simplefilter("error" if has_stored_versions() else "ignore", pm.AccuracyWarning)
        solution = pm.load(USER / f"{request.param}.h5", USER / "ferry.py")
    with solution:
        yield solution, ANSWERS[request.param]


def test_values(stored):
    solution, answers = stored
    finite = solution.values[np.isfinite(solution.values)]
    assert (finite.size, finite.sum()) == pytest.approx((answers["finite"], answers["sum"]), rel=1e-12)
    np.testing.assert_allclose(solution.value(POINTS), answers["value"], rtol=1e-9)
    assert solution.value(HARBOUR) < 0.11 and solution.value(ISLAND) == np.inf
    assert solution.domain.names == ("east", "north") and set(solution.patches.flat) == {0, 1}


def test_controls(stored):
    solution, answers = stored
    converged = FUEL_ON_A_FINE_GRID if solution.problem.discount else answers["control"]
    # A control read from a grid is good to about the spacing, 0.125. It may also have become more right.
    gaps = [
        np.abs(solution.control(POINTS) - controls).max(axis=1)
        for controls in (answers["control"], converged)
    ]
    assert np.min(gaps, axis=0).max() <= 0.125


def test_trajectories(stored):
    solution, answers = stored
    paths = solution.trajectory(POINTS)
    # A route may have become cheaper, as far as the value allows.
    costs = np.array([path.cost for path in paths])
    assert (costs <= 1.02 * np.array(answers["cost"])).all()
    assert (costs >= 0.98 * np.minimum(answers["cost"], answers["value"])).all()
    np.testing.assert_allclose([path.times[-1] for path in paths], answers["duration"], rtol=0.05)
    for path in paths:
        assert path.reached and np.hypot(*(path.states[-1] - HARBOUR)) == pytest.approx(0.4, abs=0.01)
        assert np.hypot(*(path.states - ISLAND).T).min() > 0.34


def test_path_command_in_another_folder(command):
    shutil.copytree(USER, "moved")
    last = command("path moved/time.h5 --problem moved/ferry.py --start 1.3,-0.9").out.splitlines()[-1]
    assert (
        0.98 * ANSWERS["time"]["value"][2] <= float(last.split(",")[6]) <= 1.02 * ANSWERS["time"]["cost"][2]
    )


def test_values_need_no_problem():
    with pm.load(USER / "fuel.h5") as solution:
        np.testing.assert_allclose(solution.value(POINTS), ANSWERS["fuel"]["value"], rtol=1e-9)


def test_changed_data_is_refused(tmp_path):
    moved = shutil.copytree(USER, tmp_path / "moved")
    np.save(moved / "speed.npy", 2 * np.load(moved / "speed.npy"))
    with pytest.raises(pm.InputError, match="fields"):
        pm.load(moved / "time.h5", moved / "ferry.py")


def test_changed_code_does_not_pass_in_silence():
    expected = pm.InputError if has_stored_versions() else (pm.InputError, pm.AccuracyWarning)
    with warnings.catch_warnings(), pytest.raises(expected, match="dynamics"):
        warnings.simplefilter("error", pm.AccuracyWarning)
        pm.load(USER / "time.h5", USER / "ferry.py", {"drift": 0.1})


@pytest.mark.filterwarnings("ignore:the result was written with")
def test_a_result_with_a_time_axis():
    """From x at time 0, the way to 0.2 takes the T with T + T^2 / 4 = x - 0.2."""
    with pm.load(FIXTURES / "time-1/stream.h5", FIXTURES / "time-1/stream.py") as solution:
        assert solution.domain.time == 1
        assert solution.value([[1.45, 0], [2.5, 1]]) == pytest.approx([1, np.inf], abs=0.01)
        assert solution.trajectory([1.45, 0]).cost == pytest.approx(1, abs=1e-3)
