"""Patches, threads, windows and the place of the time axis change nothing, or say by how much."""

import dataclasses
import functools
import math

import numpy as np
import pytest

import patchy_mpi as pm
import timed_problems as timed
from patchy_mpi.marching import replay
from patchy_mpi.storage import assembly

pytestmark = pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")
GRID = (41, 35, 5)
SEEDS = [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3))]


@functools.cache
def undivided(seed):
    return pm.solve(timed.random_forecast(seed), grid=GRID, order=1 + seed % 2)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_exchange_gives_the_undivided_values(seed, monkeypatch):
    monkeypatch.setattr(assembly, "SLAB_NODES", [3, 100, 1000, 10**6][seed] + 40)
    options = {"patches": 3 + 2 * seed, "threads": 1 + seed // 3, "order": 1 + seed % 2}
    solution = pm.solve(timed.random_forecast(seed), grid=GRID, exact=True, **options)
    assert np.isfinite(solution.values).mean() > 0.1 and solution.patches.max() == options["patches"] - 1
    np.testing.assert_allclose(solution.values, undivided(seed).values, rtol=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("overlap", ["auto", pytest.param(1, marks=pytest.mark.slow)])
def test_independent_patches_know_their_error(seed, overlap):
    solution = pm.solve(
        timed.random_forecast(seed), grid=GRID, order=1 + seed % 2, patches=4, overlap=overlap
    )
    whole = undivided(seed).values
    both = np.isfinite(whole + solution.values)
    assert np.abs(solution.values[both] - whole[both]).max() <= solution.summary["error_estimate"] + 1e-9
    if overlap == "auto":
        assert np.abs(solution.values[both] - whole[both]).mean() < 1e-3
        assert (np.isinf(whole) != np.isinf(solution.values)).mean() < 2e-3


def test_patches_are_solved_again_if_the_coarse_grid_misses_the_target():
    speck = np.zeros((81, 81), bool)
    speck[11, 41] = True
    problem = dataclasses.replace(timed.chase(), target=pm.Mask(speck, axes=[0, 1]))
    solution = pm.solve(problem, grid=(81, 81, 3), patches=2)
    assert solution.summary["repaired"]
    np.testing.assert_allclose(solution.values, pm.solve(problem, grid=(81, 81, 3)).values, rtol=1e-12)


@pytest.mark.slow
def test_routes_do_not_depend_on_how_little_is_marched_again(monkeypatch):
    starts = np.random.default_rng(0).uniform([-2, -2, 0], [2, 2, 1], (6, 3))
    problem = timed.random_forecast(1)
    expected = [path.cost for path in pm.solve(problem, grid=(61, 61, 9)).trajectory(starts)]
    for name, small in (("HELD_NODES", 5000), ("FEW_NODES", 10), ("SPARE_CELLS", 0)):
        monkeypatch.setattr(replay, name, small)
    costs = [path.cost for path in pm.solve(problem, grid=(61, 61, 9)).trajectory(starts)]
    assert np.isfinite(expected).sum() > 3 and costs == pytest.approx(expected, rel=1e-4)


def test_stored_controls_serve_without_the_problem(tmp_path):
    solution = pm.solve(
        timed.regulator(1), grid=(101, 5), patches=2, save_control=True, output=tmp_path / "a.h5"
    )
    nodes = timed.nodes_of(solution)[25:76, :-1]
    with pm.load(tmp_path / "a.h5") as stored:
        assert stored.domain == solution.domain
        assert stored.control(nodes)[..., 0] == pytest.approx(timed.riccati(nodes)[1], abs=0.15)


@pytest.mark.slow
def test_time_may_come_first_and_count_from_1970():
    def dynamics(x, a):
        return a[0] + 1.5 * math.cos(x[0] - 1.45e9), a[1]

    domain = pm.Domain([1.45e9, -4, -4], [1.45e9 + 8, 4, 4], time=0)
    problem = pm.Problem(domain, dynamics, pm.Directions(2, 32), pm.Ball([0, 0], 0.3, axes=[1, 2]))
    solution, usual = (
        pm.solve(problem, grid=(9, 61, 41), patches=3, exact=True),
        pm.solve(timed.tide(), grid=(61, 41, 9)),
    )
    np.testing.assert_allclose(np.moveaxis(solution.values, 0, -1), usual.values, atol=1e-3)
    assert solution.trajectory([1.45e9 + 1, 1, 1]).cost == pytest.approx(
        usual.trajectory([1, 1, 1]).cost, abs=1e-3
    )
