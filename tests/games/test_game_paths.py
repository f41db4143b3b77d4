"""The feedback of both players, and the paths that it gives."""

import dataclasses

import numpy as np
import pytest

import patchy_mpi as pm
from game_problems import boat, cart, distance, finite_starts, nodes_of, shares_on_time

WALLS = pm.Ball([-1, 1], 0.4) | pm.Box([0.8, -1.2], [1.2, 0.2])


@pytest.fixture(scope="module")
def gusty():
    return pm.solve(boat(), grid=41)


def outward(points):
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


def test_the_boat_heads_for_the_target_and_the_gust_blows_against_it(gusty):
    starts = finite_starts(gusty, 100)
    assert np.percentile(np.sum(gusty.control(starts) * outward(starts), axis=1), 95) < -0.98
    assert np.percentile(np.sum(gusty.disturbance(starts) * outward(starts), axis=1), 5) > 0.98
    assert gusty.disturbance(starts[0]) == pytest.approx(gusty.disturbance(starts)[0], abs=1e-4)
    assert np.isnan(gusty.disturbance([0, 0])).all()


@pytest.mark.parametrize(
    "disturbance, speed", [(None, 0.6), (lambda x: [0, 0], 1), (lambda x: -outward(x), 1.4)]
)
def test_a_path_meets_the_disturbance_that_it_is_given(gusty, disturbance, speed):
    path = gusty.trajectory([1.5, -0.7], disturbance=disturbance)
    assert path.reached and path.cost == pytest.approx(distance([1.5, -0.7]) / speed, rel=0.01)
    velocities = np.diff(path.states, axis=0) / np.diff(path.times)[:, None]
    np.testing.assert_allclose(velocities, (path.controls + 0.4 * path.disturbances)[:-1], atol=1e-6)


def test_a_disturbance_from_outside_the_set_can_win(gusty):
    assert gusty.trajectory([1, 0], disturbance=lambda x: [5, 0]).status == "stuck"


@pytest.mark.parametrize(
    "problem, grid",
    [
        pytest.param(boat(), 41, id="boat"),
        pytest.param(boat(obstacles=WALLS), 41, id="walls"),
        pytest.param(boat(target=pm.Boundary()), 41, id="exit"),
        pytest.param(boat(target=pm.Plane([1, 0], 0.03)), 41, id="line"),
        pytest.param(cart(), 201, id="cart"),
        pytest.param("air3d", None, marks=pytest.mark.slow),
    ],
)
def test_paths_keep_the_promise_of_the_value(problem, grid):
    count = 2000 if problem == "air3d" else 200
    assert min(shares_on_time(pm.solve(problem, grid=grid), count)) >= 0.95


def test_the_estimated_error_covers_the_edge_of_the_finite_values():
    """As often as docs/validation.md asks of any estimate. The error map alone covers half of it."""
    problem = dataclasses.replace(cart(), obstacles=pm.Box([0.6, -2], [2, 2]))
    coarse, fine = (pm.solve(problem, grid=n) for n in (81, 641))
    finite, points = np.isfinite(coarse.values), nodes_of(coarse)
    edge = points[finite & ~np.roll(finite, -1, axis=1) & np.isfinite(fine.value(points))]
    assert len(edge) > 30
    assert np.mean(np.abs(coarse.value(edge) - fine.value(edge)) <= 2 * coarse.error(edge)) >= 0.9


@pytest.mark.parametrize("options", [{}, {"patches": 4, "exact": True}], ids=str)
def test_stored_controls_need_no_problem(tmp_path, options):
    solved = pm.solve(boat(), grid=31, save_control=True, output=tmp_path / "boat.h5", **options)
    points = nodes_of(solved)[distance(nodes_of(solved)) > 1e-9]
    with pm.load(tmp_path / "boat.h5") as stored:
        assert np.sum(stored.control(points) * solved.control(points), axis=1).min() > 0.98
        with pytest.raises(pm.InputError, match="need the problem"):
            stored.disturbance([1, 1])
