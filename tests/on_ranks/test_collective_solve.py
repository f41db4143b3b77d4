"""Run by scripts/test under mpiexec, on 2 and on 4 ranks."""

import time

import numpy as np
import pytest

import patchy_mpi as pm
from problems import SQUARE, largest_difference, random_boat
from support import ROOT

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.fixture
def mpi():
    from mpi4py import MPI

    return MPI


def recording(mpi, log):
    class Recording(mpi.Intracomm):
        def __getattribute__(self, name):
            if not name.startswith("_"):
                log.append(name)
            return super().__getattribute__(name)

    return Recording(mpi.COMM_WORLD)


@pytest.mark.parametrize("options", [{}, {"order": 2}, {"levels": 3, "patches": 9}, {"threads": 2}], ids=str)
def test_no_mpi_call_between_the_scatter_and_the_end_of_the_solve(mpi, monkeypatch, options):
    from patchy_mpi.patches.patch import Patch

    log, solve_patch = [], Patch.solve

    def logged(*arguments):
        solve_patch(*arguments)
        log.append("patch solved")

    monkeypatch.setattr(Patch, "solve", logged)
    solution = pm.solve("zermelo", grid=200, comm=recording(mpi, log), **options)
    last = len(log) - log[::-1].index("patch solved")
    assert log.count("Scatterv") == 1
    assert set(log[log.index("Scatterv") + 1 : last]) == {"patch solved"}
    assert not {"Gather", "Gatherv", "gather", "Allgatherv"} & set(log)
    assert solution.summary["rounds"] == 0


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("fan", {"grid": 150, "patches": 7}),
        ("obstacles", {"grid": (131, 90), "patches": 3, "order": 2, "exact": True}),
        ("lunar", {"grid": 70, "patches": 4, "save_control": True}),
        ("lunar", {"grid": 60, "patches": 4}),
        (ROOT / "scripts/problems/car4d.py", {"grid": (16, 16, 12, 8), "patches": 4, "exact": True}),
        ("lunar", {"grid": 70, "patches": 6, "exact": True}),
        ("eikonal3d", {"grid": (30, 25, 41), "patches": 3, "exact": True}),
        ("eikonal3d", {"grid": (30, 25, 41), "patches": 5}),
        ("eikonal", {"grid": 100, "patches": 1}),
        ("eikonal", {"grid": 6, "patches": 40}),
    ],
)
def test_the_ranks_do_not_change_a_bit(mpi, name, options):
    together, alone = pm.solve(name, **options), pm.solve(name, comm=mpi.COMM_SELF, **options)
    assert together.summary["ranks"] == mpi.COMM_WORLD.size and alone.summary["ranks"] == 1
    assert together.values.tobytes() == alone.values.tobytes()
    assert np.array_equal(together.patches, alone.patches)
    work = [[patch["evaluations"] for patch in each.summary["patches"]] for each in (together, alone)]
    assert work[0] == work[1]
    assert all(together.summary[key] == alone.summary[key] for key in ("error_estimate", "repaired"))


@pytest.mark.parametrize(
    "options", [{"exact": True}, {"method": "dd"}, {"exact": True, "threads": 2}], ids=str
)
def test_exchanges_reach_the_undivided_solution(options):
    undivided = pm.solve(random_boat(1), grid=70, patches=1).values
    assert largest_difference(pm.solve(random_boat(1), grid=70, **options).values, undivided) < 1e-6


def test_half_of_the_ranks_can_solve_a_problem_of_their_own(mpi):
    half = mpi.COMM_WORLD.rank % 2
    solution = pm.solve(
        "eikonal", parameters={"radius": 0.5 + half}, grid=81, comm=mpi.COMM_WORLD.Split(half)
    )
    assert solution.values[-1, 40] == pytest.approx(1.5 - half)


@pytest.mark.parametrize("exact", [False, True])
def test_a_fault_in_one_patch_is_raised_on_every_rank(exact):
    def undefined_in_a_spot(x, a):
        return (np.nan if abs(x[0] - 1.5) + abs(x[1] - 1.5) < 1e-3 else a[0]), a[1]

    with pytest.raises(pm.InputError, match=r"undefined_in_a_spot.*NaN at x = \(1.5, 1.5\)"):
        pm.solve(
            pm.Problem(SQUARE, undefined_in_a_spot, pm.Directions(2), pm.Ball([0, 0], 0.5)),
            grid=161,
            coarse=20,
            exact=exact,
        )


def test_waiting_ranks_sleep(mpi, monkeypatch):
    from patchy_mpi.parallel.team import join

    naps, sleep = [], time.sleep
    monkeypatch.setattr(time, "sleep", lambda seconds: naps.append(seconds) or sleep(seconds))
    team = join()
    mpi.COMM_WORLD.Barrier()
    assert team.on_first(lambda: sleep(1) or "done") == "done"
    assert team.rank == 0 or max(naps) > 0
