"""Run by scripts/test under mpiexec, on 2 and on 4 ranks."""

import os
import signal

import numpy as np
import pytest

import patchy_mpi as pm
import timed_problems as timed
from patchy_mpi.marching.patch import MarchedPatch

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")]
GRID = (41, 35, 5)


@pytest.fixture
def mpi():
    from mpi4py import MPI

    return MPI


def test_no_mpi_call_while_the_patches_march(mpi, monkeypatch):
    log, take = [], MarchedPatch.take

    class Recording(mpi.Intracomm):
        def __getattribute__(self, name):
            log.extend([name] * (not name.startswith("_")))
            return super().__getattribute__(name)

    monkeypatch.setattr(MarchedPatch, "take", lambda *arguments: log.append("step") or take(*arguments))
    solution = pm.solve(timed.chase(), grid=GRID, patches=5, comm=Recording(mpi.COMM_WORLD))
    assert set(log[log.index("step") : len(log) - log[::-1].index("step")]) == {"step"}
    assert np.array_equal(
        solution.values, pm.solve(timed.chase(), grid=GRID, patches=5, comm=mpi.COMM_SELF).values
    )


@pytest.mark.parametrize("seed, patches", [(1, None), (2, 3)])
def test_an_exchange_that_one_rank_stops_resumes_to_the_undivided_values(
    mpi, seed, patches, tmp_path, monkeypatch
):
    problem, take, world = timed.random_forecast(seed), MarchedPatch.take, mpi.COMM_WORLD
    options = {"grid": GRID, "patches": patches, "exact": True, "output": world.bcast(tmp_path / "a.h5")}

    def stopping(patch, number):
        take(patch, number)
        if number == 9 and patch.number == 1:
            os.kill(os.getpid(), signal.SIGUSR1)

    with monkeypatch.context() as patched, pytest.raises(pm.Stopped):
        patched.setattr(MarchedPatch, "take", stopping)
        pm.solve(problem, **options)
    solution = pm.solve(problem, resume=True, **options)
    assert all(patch["resumed"] for patch in solution.summary["patches"])
    np.testing.assert_allclose(
        solution.values, pm.solve(problem, grid=GRID, comm=mpi.COMM_SELF).values, rtol=1e-12
    )
