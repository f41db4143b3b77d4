"""Controls that an infinite running cost forbids: the allowed set is found, and the best of its edge."""

import math

import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.aiming import aim_at_planes
from patchy_mpi.scheme.choice import choose_scheme
from patchy_mpi.scheme.model import Model
from problems import SQUARE, boat, largest_difference, unit_speed


def within_ball(centre, radius, hole=0.0):
    """The cost that allows the controls between `hole` and `radius` from `centre`."""
    centre, radius, hole = np.array(centre, float), float(radius), float(hole)

    def cost(x, a):
        squares = 0.0
        for i in range(len(centre)):
            squares += (a[i] - centre[i]) ** 2
        return 1.0 if hole * hole <= squares <= radius * radius else math.inf

    return cost


def within_budget(x, a):
    return 1.0 if a[0] + 2 * a[1] + 3 * a[2] <= 0.9 else math.inf


def fastest_along(directions, controls, cost):
    """The greatest a . direction that the search finds, from the time to a plane across each direction."""
    count, dim = directions.shape
    domain = pm.Domain([-1] * dim, [1] * dim)
    model = Model(pm.Problem(domain, unit_speed, controls, pm.Ball([0] * dim, 0.1), running_cost=cost))
    scheme = choose_scheme(model, paper=False, closed_form=True, tol=None)
    grid, points = Grid(domain, (5,) * dim), np.zeros((count, dim))
    return 1 / aim_at_planes(model, scheme, grid, points, -directions, np.ones(count), math.inf).scores


def random_directions(dim):
    directions = np.random.default_rng(dim).normal(size=(200, dim))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("centre", "radius", "hole"),
    [
        ([0, 0], 0.6, 0),
        ([0, 0], 0.002, 0),
        ([0.4, -0.5], 0.04, 0),
        ([0.1, 0], 0.7, 0.6),
        ([0.1, 0, -0.1], 0.6, 0),
        ([0.5, 0.4, -0.5], 0.15, 0),
    ],
)
def test_the_edge_of_a_ball_in_a_box(centre, radius, hole):
    dim, directions = len(centre), random_directions(len(centre))
    directions = directions[directions @ centre + radius > radius / 2]
    found = fastest_along(directions, pm.ControlBox([-1] * dim, [1] * dim), within_ball(centre, radius, hole))
    np.testing.assert_allclose(found, directions @ centre + radius, rtol=1e-6)


@pytest.mark.parametrize(("axis", "angle"), [([0.8, 0.6], 0.05), ([0.6, 0.8], 1.0), ([0.6, 0, 0.8], 0.1)])
def test_the_edge_of_a_cone_of_directions(axis, angle):
    directions = random_directions(len(axis))
    directions = directions[directions @ axis > 0.2]
    cost = within_ball(axis, 2 * math.sin(angle / 2))
    found = fastest_along(directions, pm.Directions(len(axis), 8), cost)
    np.testing.assert_allclose(found, np.cos(np.maximum(np.arccos(directions @ axis) - angle, 0)), rtol=1e-6)


def test_the_corners_of_a_budget():
    directions = random_directions(3)
    best = (directions * [0.9, 0.45, 0.3]).max(axis=1)
    found = fastest_along(directions[best > 0.1], pm.ControlBox([0] * 3, [1] * 3), within_budget)
    np.testing.assert_allclose(found, best[best > 0.1], rtol=1e-6)


@pytest.mark.parametrize("samples", [2, 3, 21])
def test_a_speed_limit(samples):
    problem = pm.Problem(
        pm.Domain([0], [2]),
        unit_speed,
        pm.ControlBox([-1], [1], samples),
        pm.Box([0], [0.1]),
        running_cost=lambda x, a: 1.0 if abs(a[0]) <= 0.2 + 0.3 * x[0] else math.inf,
    )
    solution = pm.solve(problem, grid=201)
    exact = np.maximum(np.log((0.2 + 0.3 * solution.axes[0]) / 0.23) / 0.3, 0)
    assert np.abs(solution.values - exact).max() < 0.02
    assert solution.control(1.0) == pytest.approx(-0.5, abs=1e-3)


def test_a_disc_cut_from_a_box_is_a_boat_in_a_current():
    target, cost = pm.Ball([0.5, 0], 0.5), within_ball([0.1, -0.05], 0.4)
    problem = pm.Problem(SQUARE, unit_speed, pm.ControlBox([-1, -1], [1, 1], 2), target, running_cost=cost)
    values = pm.solve(problem, grid=33, tol=1e-10).values
    # The search's finite infinity lowers a step's cost by a few parts in 10,000.
    np.testing.assert_allclose(values, pm.solve(boat(target, 0.4, 0.1, -0.05), grid=33).values, rtol=1e-3)
    divided = pm.solve(problem, grid=33, tol=1e-10, patches=3, exact=True).values
    assert largest_difference(divided, values) < 1e-6


def test_states_with_no_allowed_control_stay_blocked():
    problem = pm.Problem(
        pm.Domain([0], [2]),
        unit_speed,
        pm.ControlBox([-1], [1]),
        pm.Box([0], [0.1]),
        running_cost=lambda x, a: math.inf if 1.01 < x[0] < 1.2 else 1.0,
    )
    solution = pm.solve(problem, grid=51)
    assert np.array_equal(np.isinf(solution.values), solution.axes[0] > 1.01)
