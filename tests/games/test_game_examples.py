"""The gallery's games."""

import math
import runpy

import numpy as np
import pytest

import patchy_mpi as pm
from game_problems import shares_on_time
from support import ROOT


def example(name):
    return runpy.run_path(str(ROOT / f"examples/{name}.py"))


def test_the_capture_set_is_the_built_in_one():
    problems = example("capture_set")["problem"](), "air3d"
    np.testing.assert_allclose(
        *(pm.solve(p, grid=(27, 21, 24), tol=1e-9).values for p in problems), atol=1e-6
    )


def test_the_chauffeur_runs_down_who_is_straight_ahead_and_must_swerve_for_who_is_beside():
    solution = pm.solve(example("chauffeur")["problem"](), grid=101)
    assert solution.value([0, 3]) == pytest.approx((3 - 0.3) / (1 - 0.3), rel=0.03)
    assert solution.control([1, 0]) == -1 and solution.control([1, 3]) == 1
    assert min(shares_on_time(solution, 200)) >= 0.95


@pytest.mark.slow
def test_the_chauffeur_on_its_own_grid():
    assert min(shares_on_time(pm.solve(example("chauffeur")["problem"]()), 1000)) >= 0.95


@pytest.mark.slow
def test_the_safety_filter_saves_the_boats_that_the_autopilot_wrecks():
    parts = example("safety_filter")
    solution = pm.solve(parts["problem"]())
    starts = np.random.default_rng(0).uniform([-4, -2.5, -1], [-3.5, 2.5, 1], (100, 3))

    def arrivals(**options):
        ends = [parts["voyage"](solution, x, solution.disturbance, **options)[0][-1] for x in starts]
        return np.mean([math.dist(end[:2], parts["GOAL"]) <= 0.2 for end in ends])

    assert arrivals() == 1 and arrivals(alarm=math.inf) < 0.5


def test_an_avoid_problem_has_the_safe_set_of_the_braking_distance():
    def dynamics(x, a, d):
        return x[1], a[0] + 0.4 * d[0]

    problem = pm.Problem(
        pm.Domain([-1, -2], [1, 2]),
        dynamics,
        [-1, 1],
        pm.Boundary(),
        disturbances=[-1, 1],
        target_value=1,
        running_cost=lambda x, a, d: 0.0,
        discount=0.2,
    )
    solution = pm.solve(problem, grid=201)
    x, v = np.meshgrid(*solution.axes, indexing="ij")
    is_safe = (np.abs(x + v * np.abs(v) / (2 * 0.6)) < 1) & (np.abs(x) < 1)
    assert np.mean((solution.values < 0.5) != is_safe) < 0.02
    assert is_safe[solution.values < 0.05].all()
    assert np.mean(solution.values < 0.05) > 0.9 * is_safe.mean()
