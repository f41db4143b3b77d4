"""The estimate of the difference from the undivided solve, the residual, and the warnings that follow."""

import dataclasses

import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.iteration.subproblem import Subproblem
from patchy_mpi.patches.chain import Chain
from patchy_mpi.run import job
from problems import SQUARE, boat, eikonal, largest_difference, random_boat
from validation_problems import CASES

pytestmark = pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")


def stretched(x, a, p):
    return p[0] * a[0] - p[1] * p[2] * a[1], p[1] * a[0] + p[0] * p[2] * a[1]


def anisotropic(ratio, tilt, target):
    fields = [pm.Field(np.full((2, 2), part)) for part in (np.cos(tilt), np.sin(tilt), 1 / ratio)]
    return pm.Problem(SQUARE, stretched, pm.Directions(2, 32), target, fields=fields)


def assert_covered_and_warned(problem, grid, **options):
    whole, divided = pm.solve(problem, grid=grid).values, pm.solve(problem, grid=grid, **options)
    assert largest_difference(whole, divided.values) <= divided.summary["error_estimate"]
    finite = np.isfinite(whole + divided.values)
    scale = np.maximum(whole[finite], np.median(whole[finite]) / 2)
    matters = (np.abs(whole[finite] - divided.values[finite]) / scale).max() > 0.02
    assert not matters or any("--exact" in text for text in divided.summary["warnings"])
    return divided


@pytest.mark.parametrize("seed", range(12))
def test_strong_anisotropy(seed):
    random = np.random.default_rng(seed)
    target = pm.Ball(random.uniform(-1, 1, 2) * (seed % 2), 0.04 * (seed % 3))
    problem = anisotropic(10 ** random.uniform(1, 3), random.uniform(0, 3), target)
    options = [{}, dict(coarse=40), dict(coarse=40, overlap=12)][seed // 4]
    assert_covered_and_warned(problem, 121, patches=8, **options)


@pytest.mark.parametrize("options", [{}, dict(overlap=4)])
def test_a_cheap_channel(options):
    speed = np.full((101, 101), 0.01)
    speed[10:91, 48:53] = speed[88:93, 48:90] = 1000
    assert_covered_and_warned(boat(pm.Ball([1.6, 1.8], 0.04), speed), 101, patches=8, **options)


def test_an_error_of_a_few_percent_warns_although_the_grids_is_larger():
    solution = assert_covered_and_warned(random_boat(2, current=1.4), 64, patches=5, overlap=3)
    assert any("over 1% of the value" in text for text in solution.summary["warnings"])


@pytest.mark.parametrize("overlap", [0, 3])
def test_nodes_that_are_finite_in_one_decomposition_only_are_counted(overlap):
    whole, divided = (pm.solve("lunar", grid=100, patches=n, overlap=overlap) for n in (1, 6))
    differing = np.count_nonzero(np.isfinite(whole.values) != np.isfinite(divided.values))
    assert 0 < differing / 4 <= divided.summary["borderline_nodes"] <= 10 * differing
    assert divided.summary["error_estimate"] == np.inf and whole.summary["borderline_nodes"] == 0
    assert any("--exact" in text for text in divided.summary["warnings"])


def test_a_residual_that_the_iteration_leaves_is_reported(monkeypatch):
    """With one value too low and no rise allowed, the iteration stops short."""
    make_plan, converge = job.make_plan, Subproblem.converge

    def too_low(tiles, guide):
        places = tiles.locate(np.array([[10, 10]]))
        tiles.put(places, tiles.scheme.encoding.encode(1.0), 0)

    def spoil(subproblem, *more):
        subproblem.relaxer.schedule.raise_limit = 0
        converge(subproblem, *more)

    def plan_with_guess(*arguments):
        plan = make_plan(*arguments)
        return dataclasses.replace(plan, iteration=dataclasses.replace(plan.iteration, first_guess=too_low))

    monkeypatch.setattr(Subproblem, "converge", spoil)
    monkeypatch.setattr(job, "make_plan", plan_with_guess)
    summary = pm.solve("eikonal", grid=60).summary
    assert 4 / 59 < summary["residual"] < 3 * 4 / 59  # a step there and a step back
    assert any("one more update" in text for text in summary["warnings"])


def test_sums_along_paths_equal_a_linear_solve():
    random = np.random.default_rng(0)
    upstream = (random.random((60, 2)) * np.arange(60)[:, None]).astype(np.int32)
    upstream[0] = upstream[random.random(60) < 0.2, 1] = -1
    weights, sources = random.random((2, 60, 2), np.float32) / 2
    steps = np.zeros((60, 61))
    np.add.at(steps, (np.arange(60)[:, None], upstream), weights)
    chain = Chain(upstream, weights, np.arange(60, dtype=np.int32), np.zeros(60, bool))
    assert np.allclose(chain.sums(sources), np.linalg.solve(np.eye(60) - steps[:, :60], sources), rtol=1e-5)


def test_reachable_is_the_share_of_the_free_nodes():
    wall = pm.Box([0.99], [1.01], axes=[0])
    for patches in (1, 3):
        summary = pm.solve(eikonal(pm.Plane([1, 0], -2), wall), grid=41, patches=patches).summary
        assert summary["reachable"] == pytest.approx(29 / 39) and not summary["warnings"]
    assert pm.solve(eikonal(pm.Ball([0, 0], 9)), grid=20).summary["reachable"] == 1


@pytest.mark.parametrize(
    "problem",
    [
        boat(pm.Plane([1, 0], -2), speed=1.0, u=2.0),
        boat(pm.Ball([0, 0], 0.5), speed=0.0),
        eikonal(pm.Ball([0, 0], 0.5), pm.Ball([0, 0], 0.8) - pm.Ball([0, 0], 0.5)),
    ],
)
def test_nothing_reachable_warns(problem):
    summary = pm.solve(problem, grid=60).summary
    assert summary["reachable"] < 0.01 and any("nothing is reachable" in text for text in summary["warnings"])


def test_order_2_says_where_it_falls_back():
    problem = CASES["rotated_metric"].problem
    first, second = (pm.solve(problem, grid=81, order=order).summary["warnings"] for order in (1, 2))
    assert not first and any("order 2 was left out" in text for text in second)
