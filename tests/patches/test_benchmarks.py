"""The decomposition's promises, at 100² -> 800²."""

import functools

import numpy as np
import pytest

import patchy_mpi as pm
from problems import eikonal, largest_difference
from support import ROOT

NAMES = ["eikonal", "zermelo", "fan"]


@functools.cache
def undivided(name):
    return pm.solve(name, patches=1).values


def balance(solution):
    owned = [patch["owned"] for patch in solution.summary["patches"]]
    assert owned == np.bincount(solution.patches.ravel()).tolist()
    return max(owned) / np.mean(owned)


@pytest.mark.parametrize(
    ("name", "error", "work"), [("eikonal", 3.1e-5, 1.6), ("zermelo", 2.5e-5, 1.6), ("fan", 3.7e-4, 2.5)]
)
def test_sixteen_patches(name, error, work):
    solution = pm.solve(name, patches=16)
    summary, difference = solution.summary, np.abs(solution.values - undivided(name))
    assert solution.settings["coarse"] == [100, 100] and summary["rounds"] == 0 and not summary["warnings"]
    assert difference.mean() <= error
    assert sum(patch["computed"] for patch in summary["patches"]) <= work * 800**2
    assert balance(solution) <= 1.1
    assert difference.max() <= summary["error_estimate"] <= 30 * max(difference.max(), 1e-9)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("patches", [3, 7, 64])
def test_other_counts(name, patches):
    solution = pm.solve(name, patches=patches)
    assert balance(solution) <= 1.1
    assert largest_difference(solution.values, undivided(name)) <= solution.summary["error_estimate"]


@pytest.mark.parametrize("name", NAMES)
def test_exact(name):
    assert largest_difference(pm.solve(name, patches=16, exact=True).values, undivided(name)) < 1e-6


@pytest.mark.parametrize("patches", [8, 16])
def test_one_node_target(patches):
    solution = pm.solve(eikonal(pm.Points([[0.5, -1]])), grid=401, patches=patches)
    x, y = np.meshgrid(*solution.axes, indexing="ij")
    assert balance(solution) <= 1.1
    assert np.count_nonzero(solution.values == 0) == 1
    assert np.abs(solution.values - np.hypot(x - 0.5, y + 1)).max() < 0.01


def test_no_overlap_is_measured_and_warned_about():
    with pytest.warns(pm.AccuracyWarning, match="--exact"):
        solution = pm.solve("zermelo", patches=16, overlap=0)
    assert all(patch["computed"] == patch["owned"] for patch in solution.summary["patches"])
    assert (
        1e-3 < largest_difference(solution.values, undivided("zermelo")) <= solution.summary["error_estimate"]
    )


@pytest.mark.parametrize("levels", [3, 4])
def test_intermediate_levels(levels):
    solution = pm.solve("zermelo", patches=4, coarse=40, levels=levels)
    assert np.abs(solution.values - undivided("zermelo")).mean() < 2.5e-5
    assert largest_difference(solution.values, undivided("zermelo")) <= solution.summary["error_estimate"]


def test_lqr():
    difference = np.abs(
        np.subtract(*(np.nan_to_num(pm.solve("lqr", patches=n).values, posinf=0) for n in (1, 4)))
    )
    assert difference.mean() <= 1.2e-4 and difference.max() <= 0.009


@pytest.mark.parametrize(("name", "limit"), [("eikonal3d", 5.2e-4), ("fan3d", 1e-3), ("brockett", 3.58e-3)])
def test_three_dimensions(name, limit):
    whole, solution = (pm.solve(name, grid=60, patches=patches) for patches in (1, 8))
    assert balance(solution) <= 1.1
    assert np.abs(whole.values - solution.values).mean() < limit
    assert largest_difference(whole.values, solution.values) <= solution.summary["error_estimate"]


def test_jumps_in_the_value_are_not_taken_for_a_missed_wall():
    assert not pm.solve(ROOT / "scripts/problems/car.py", grid=(48, 48, 32), patches=2).summary["repaired"]
