"""Metrics in which one direction costs many times more than another."""

import math

import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.iteration import policy_evaluation
from problems import SQUARE, largest_difference, nodes

pytestmark = pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")


def tilted(x, a, p):
    return p[0] * a[0] - p[1] * a[1] / p[2], p[1] * a[0] + p[0] * a[1] / p[2]


def metric(ratio, tilt):
    """`tilt` is the cheap direction's angle: a number, or an array that spans the domain."""
    tilt = np.full((2, 2), tilt) if np.isscalar(tilt) else tilt
    fields = [pm.Field(part) for part in (np.cos(tilt), np.sin(tilt), np.full((2, 2), float(ratio)))]
    return pm.Problem(SQUARE, tilted, pm.Directions(2, 32), pm.Points([[0, 0]]), fields=fields)


@pytest.mark.parametrize("ratio", [3, 10, 30, 100, 300])
@pytest.mark.parametrize("tilt", np.random.default_rng(0).uniform(0, math.pi, 3))
def test_second_order_is_no_worse_than_first(ratio, tilt):
    x, y = nodes(81)
    cos, sin = math.cos(tilt), math.sin(tilt)
    exact = np.hypot(cos * x + sin * y, ratio * (cos * y - sin * x))
    first, second = (np.abs(pm.solve(metric(ratio, tilt), grid=81, order=n).values - exact) for n in (1, 2))
    assert second.mean() < (0.7 if ratio == 3 else 1.05) * first.mean() and second.max() < 1.05 * first.max()


def test_the_fall_back_is_reported_and_the_same_in_patches():
    whole, divided = (pm.solve(metric(30, 0.5), grid=81, order=2, patches=n, exact=True) for n in (1, 4))
    assert largest_difference(divided.values, whole.values) < 1e-6
    assert divided.summary["warnings"] == whole.summary["warnings"]
    assert any("order 2 was left out" in text for text in whole.summary["warnings"])


def test_policy_evaluation_reaches_the_same_values_with_less_work(monkeypatch):
    x, y = nodes(33)
    problem = metric(100, 0.3 + 0.8 * np.sin(x + 0.7 * y))
    fast = pm.solve(problem, grid=41)
    monkeypatch.setattr(policy_evaluation, "SLOW_SWEEPS", 10**9)
    slow = pm.solve(problem, grid=41)
    assert largest_difference(fast.values, slow.values) < 1e-5
    assert 2 * fast.summary["patches"][0]["updates"] < slow.summary["patches"][0]["updates"]
