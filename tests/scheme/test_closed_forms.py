import dataclasses
import functools

import numpy as np
import pytest

import patchy_mpi as pm
from closed_forms import errors, lunar_switch
from problems import SQUARE, boat, eikonal, largest_difference, nodes, random_boat, unit_speed


@functools.cache
def mean_error(name, grid, order=1):
    return errors(name, pm.solve(name, grid=grid, order=order, patches=2).values).mean()


@pytest.mark.parametrize(("name", "limit"), [("eikonal", 1e-3), ("fan", 2.5e-3), ("zermelo", 6e-3)])
def test_first_order(name, limit):
    assert mean_error(name, 800) <= limit
    assert np.log2(mean_error(name, 200) / mean_error(name, 800)) / 2 == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("name", "limit"), [("eikonal", 5e-5), ("fan", 2e-4), ("zermelo", 2e-4)])
def test_second_order(name, limit):
    assert mean_error(name, 800, 2) <= limit
    assert np.log2(mean_error(name, 200, 2) / mean_error(name, 800, 2)) / 2 >= 1.8


def test_lqr():
    assert errors("lqr", pm.solve("lqr", grid=200, patches=4).values).mean() <= 0.015
    assert np.log2(mean_error("lqr", 100, 2) / mean_error("lqr", 400, 2)) / 2 >= 1.8


@pytest.mark.parametrize("order", [1, 2])
def test_three_dimensions(order):
    assert np.log2(mean_error("eikonal3d", 40, order) / mean_error("eikonal3d", 80, order)) >= 0.85 * order


def test_lunar():
    solution = pm.solve("lunar", grid=400, patches=8)
    assert (errors("lunar", solution.values) > 1).mean() < 0.01
    assert np.isinf(solution.values[np.abs(lunar_switch(*nodes(400))) > 2.2]).mean() >= 0.95
    assert solution.values[np.isfinite(solution.values)].max() < 7
    sizes = np.bincount(solution.patches.ravel())
    assert sizes.max() <= 1.25 * sizes.mean()


@pytest.mark.parametrize(("dim", "grid"), [(1, 101), (4, 11), (6, 5)])
def test_distance_in_other_dimensions(dim, grid):
    domain = pm.Domain([-1] * dim, [1] * dim)
    problem = pm.Problem(domain, unit_speed, pm.Directions(dim, 4 * dim), pm.Ball([0] * dim, 0.1))
    exact = np.maximum(np.linalg.norm(nodes(grid, domain), axis=0) - 0.1, 0)
    error = (
        pm.solve(problem, grid=grid, coarse=min(grid, 5), patches=1 + (dim < 5), exact=True).values - exact
    )
    assert error.min() > -1e-3 and error.mean() < (1e-3 if dim == 1 else 0.2 * 2 / (grid - 1))


def test_periodic_axes_and_unequal_spacing():
    domain = pm.Domain([0, 0], [5, 2], periodic=[0, 1])
    solution = pm.solve(
        eikonal(pm.Ball([0.1, 1.9], 0.3), domain=domain), grid=(101, 83), patches=3, exact=True
    )
    x, y = np.meshgrid(*solution.axes, indexing="ij")
    exact = np.hypot((x - 0.1 + 2.5) % 5 - 2.5, (y - 1.9 + 1) % 2 - 1) - 0.3
    assert np.abs(solution.values - np.maximum(exact, 0)).max() < 0.015


def test_discount_and_target_value():
    problem = eikonal(pm.Ball([0, 0], 0.5), discount=0.7, target_value=0.4)
    kept = np.exp(-0.7 * np.maximum(np.hypot(*nodes(101)) - 0.5, 0))
    assert np.abs(pm.solve(problem, grid=101).values - ((1 - kept) / 0.7 + 0.4 * kept)).max() < 0.01


def test_a_target_value_far_above_the_cost_of_the_way():
    problem = pm.Problem(
        SQUARE, unit_speed, [[1, 0], [-1, 0]], pm.Plane([1, 0]), target_value=lambda x: 1e5 + x[1]
    )
    x, y = nodes(41)
    assert np.abs(pm.solve(problem, grid=41).values - (1e5 + y + np.abs(x))).max() < 1e-3


def test_infinite_horizon_with_no_target():
    def effort(x, a):
        return x[0] ** 2 + a[0] ** 2

    problem = pm.Problem(
        pm.Domain([-1], [1]), unit_speed, pm.ControlBox([-2], [2], 9), running_cost=effort, discount=1
    )
    solution = pm.solve(problem, grid=801, patches=2)
    assert np.abs(solution.values - (5**0.5 - 1) / 2 * solution.axes[0] ** 2).max() < 2e-3


def test_a_current_stronger_than_the_boat_leaves_a_cone():
    def mean_error(grid):
        values = pm.solve(boat(pm.Ball([1.5, 0], 0.3), 1.0, 2.0), grid=grid).values
        x, y = nodes(grid)
        beyond_cone = np.abs(y) * np.cos(np.pi / 6) - (1.5 - x) * np.sin(np.pi / 6) - 0.3
        assert np.isinf(values[beyond_cone > 0.1]).all()
        b, c = 4 * (x - 1.5) - 0.6, (x - 1.5) ** 2 + y**2 - 0.09
        exact = (-b - np.sqrt(np.maximum(b * b - 12 * c, 0))) / 6
        return np.abs(values - exact)[(beyond_cone < -0.15) & (x < 1)].mean()

    assert mean_error(321) < min(0.4 * mean_error(81), 0.02)


@pytest.mark.parametrize("seed", range(4))
def test_the_closed_form_finds_the_same_minimum_as_the_search(seed):
    problem = random_boat(seed)
    listed = np.exp(2j * np.pi * np.arange(720) / 720).view(float).reshape(-1, 2)
    fast = pm.solve(problem, grid=48).values
    slow = pm.solve(dataclasses.replace(problem, controls=listed), grid=48).values
    both = np.isfinite(fast) & np.isfinite(slow)
    assert both.sum() > 0.99 * np.isfinite(fast).sum()
    assert np.abs(fast[both] - slow[both]).mean() < 2e-3


def sheared(x, a):
    return a[0] + 0.6 * a[1] + 0.3 * x[2], 0.7 * a[1] - 0.2 * a[2] - 0.2 * x[0], 1.4 * a[2] + 0.3 * a[0] + 0.5


def test_the_closed_form_in_space_is_the_minimum_over_all_directions():
    targets = [pm.Ball([0.5, 0.2, 0], 0.2), pm.Ball([-0.5, -0.3, 0.3], 0.2)]
    solution = pm.solve(
        pm.Problem(pm.Domain([-1] * 3, [1] * 3), sheared, pm.Directions(3, 100), targets), grid=(20, 17, 23)
    )
    values, random = solution.values, np.random.default_rng(0)
    directions = random.normal(size=(3, 20_000))
    directions /= np.linalg.norm(directions, axis=0)
    spacing, gaps = 2 / (np.array(values.shape) - 1), []
    for node in random.integers(1, np.array(values.shape) - 1, (300, 3)):
        if values[tuple(slice(max(i - 2, 0), i + 3) for i in node)].min() > 0:
            velocity = np.array(sheared(node * spacing - 1, directions)) / spacing[:, None]
            ranked = np.argsort(-np.abs(velocity), axis=0)
            speeds = np.abs(np.take_along_axis(velocity, ranked, axis=0))
            steps = np.cumsum(np.eye(3, dtype=int)[ranked] * np.sign(velocity.T).astype(int), axis=0)
            ahead = values[tuple(np.moveaxis(node + steps, -1, 0))]
            best = ((1 - (np.diff(speeds, axis=0, append=0) * ahead).sum(axis=0)) / speeds[0]).min()
            gaps.append(best - values[tuple(node)])
    assert len(gaps) > 200 and min(gaps) > -1e-9 and max(gaps) < 2e-3 and np.median(gaps) < 1e-4


def test_dynamics_that_stop_being_affine_in_a_small_spot_leave_the_closed_form():
    def square_in_a_spot(x, a):
        boost = 1 / max(abs(a[0]), abs(a[1])) if abs(x[0] - 1.5) < 0.015 and abs(x[1] - 1.5) < 0.015 else 1.0
        return boost * a[0], boost * a[1]

    problem = pm.Problem(SQUARE, square_in_a_spot, pm.Directions(2, 32), pm.Ball([0, 0], 0.5))
    values = pm.solve(problem, grid=161, coarse=20, patches=2, exact=True).values
    assert values[140, 140] - values[139, 139] == pytest.approx(0.025, abs=1e-3)
    assert largest_difference(values[:100], pm.solve("eikonal", grid=161).values[:100]) < 1e-3
