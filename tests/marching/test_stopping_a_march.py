"""A march that is stopped goes on from its checkpoint, and ends on the same bits."""

import os
import signal

import numpy as np
import pytest

import patchy_mpi as pm
import timed_problems as timed
from patchy_mpi.marching.patch import MarchedPatch

pytestmark = pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")


def stop_after(steps, problem, monkeypatch, **options):
    take, taken = MarchedPatch.take, []

    def counted(patch, number):
        take(patch, number)
        taken.append(number)
        if len(taken) == steps:
            os.kill(os.getpid(), signal.SIGUSR1)

    with monkeypatch.context() as patched, pytest.raises(pm.Stopped):
        patched.setattr(MarchedPatch, "take", counted)
        pm.solve(problem, **options)


def updates(solution):
    return sum(patch["updates"] for patch in solution.summary["patches"])


@pytest.mark.parametrize(
    "seed, steps, exact",
    [(0, 30, False), (0, 30, True), (2, 70, True), pytest.param(2, 70, False, marks=pytest.mark.slow)],
)
def test_resuming(seed, steps, exact, tmp_path, monkeypatch):
    problem, options = timed.random_forecast(seed), {"grid": (31, 31, 5), "patches": 2, "exact": exact}
    stop_after(steps, problem, monkeypatch, output=tmp_path / "a.h5", **options)
    assert os.listdir(tmp_path) == ["a.h5.checkpoint"]
    resumed, straight = (
        pm.solve(problem, output=tmp_path / "a.h5", resume=True, **options),
        pm.solve(problem, **options),
    )
    assert np.array_equal(resumed.values, straight.values) and updates(resumed) < updates(straight)
    assert resumed.summary["reachable"] == straight.summary["reachable"] and os.listdir(tmp_path) == ["a.h5"]


def test_one_damaged_patch_restarts_an_exchange(tmp_path, monkeypatch, capsys):
    problem, options = timed.random_forecast(0), {"grid": (31, 31, 5), "patches": 2, "exact": True}
    stop_after(30, problem, monkeypatch, output=tmp_path / "a.h5", **options)
    (saved,) = tmp_path.glob("a.h5.checkpoint/patch-1-*")
    saved.write_bytes(saved.read_bytes()[:-500])
    resumed = pm.solve(problem, output=tmp_path / "a.h5", resume=True, **options)
    assert "is damaged" in capsys.readouterr().err
    assert np.array_equal(resumed.values, pm.solve(problem, **options).values)
