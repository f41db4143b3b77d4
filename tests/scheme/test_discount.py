"""With a discount a cost may be negative, and a constant added to it only shifts the values."""

import math

import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.scheme.choice import Scheme
from problems import SQUARE, largest_difference, nodes

pytestmark = pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")


def ramsey(constant, discount=0.01):
    return pm.Problem(
        pm.Domain([0.1], [10]),
        lambda x, a: (x[0] ** 0.3 - 0.05 * x[0] - a[0],),
        pm.ControlBox([0], [4]),
        running_cost=lambda x, a: constant - a[0] ** 0.7 / 0.7,
        discount=discount,
    )


def ramsey_error(constant, grid, order):
    """With equal exponents of production and utility, consumption is 0.15 times the capital."""
    solution = pm.solve(ramsey(constant), grid=grid, order=order)
    return solution.values - constant / 0.01 + 0.15**-0.3 * (solution.axes[0] ** 0.7 / 0.7 + 1 / 0.01)


def swirl(x, a):
    return a[0] - 0.6 * x[1], a[1] + 0.6 * x[0]


def swirling(constant, **more):
    def cost(x, a):
        return constant + x[0] ** 2 + x[1] ** 2 + a[0] ** 2 + a[1] ** 2

    controls = pm.ControlBox([-2, -2], [2, 2])
    return pm.Problem(SQUARE, swirl, controls, running_cost=cost, discount=1.5, **more)


@pytest.mark.parametrize("order", [1, 2])
def test_a_utility_converges_at_the_order(order):
    coarse, fine = (np.abs(ramsey_error(0.0, grid, order)).mean() for grid in (200, 800))
    assert math.log(coarse / fine, 4) > 0.9 * order


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("constant", [-300.0, 4.0, 1e4])
def test_a_constant_in_a_utility(order, constant):
    assert np.abs(ramsey_error(constant, 200, order) - ramsey_error(0.0, 200, order)).max() < 1e-6


@pytest.mark.parametrize("order", [1, 2])
def test_a_constant_in_the_cost_with_a_target_and_a_wall(order):
    def values(constant):
        regions = {"target": pm.Ball([1, 0.2], 0.3), "obstacles": pm.Box([-1, -0.5], [-0.5, 1])}
        problem = swirling(constant, target_value=constant / 1.5 - 1, **regions)
        return pm.solve(problem, grid=31, order=order).values - constant / 1.5

    plain = values(0.0)
    assert max(largest_difference(values(constant), plain) for constant in (-40.0, 900.0)) < 1e-6


def test_second_order_around_a_steady_state_in_the_plane():
    def error(grid, order):
        x, y = nodes(grid)
        values = pm.solve(swirling(-3.0), grid=grid, order=order, tol=1e-9).values
        return np.abs(values - (x * x + y * y) / 2 + 2)[np.hypot(x, y) < 1.5].mean()

    assert error(60, 2) < min(error(30, 2) / 3.5, error(60, 1) / 5)


def test_exact_equals_undivided_at_second_order():
    whole, divided = (pm.solve(ramsey(0.0), grid=200, order=2, patches=n, exact=True).values for n in (1, 3))
    assert largest_difference(whole, divided) < 1e-6


def test_a_huge_cost_in_a_small_spot_is_not_infinite():
    problem = pm.Problem(
        pm.Domain([0], [1]),
        lambda x, a: (a[0],),
        [-1],
        pm.Box([0], [0.1]),
        running_cost=lambda x, a: 1e10 if abs(x[0] - 0.5) < 1e-3 else 1.0,
        discount=1,
    )
    assert pm.solve(problem, grid=101).value(0.5) == pytest.approx(1e10 / 101, rel=1e-4)


def test_a_negative_cost_needs_a_discount():
    with pytest.raises(pm.InputError, match=r"is negative .* needs a discount"):
        pm.solve(pm.Problem(**vars(ramsey(0.0)) | {"discount": 0, "target": pm.Box([0], [1])}), grid=50)


def test_a_record_with_no_origin_keeps_kruzhkovs_transform():
    record = {"rule": "simplex", "cost_scale": 2.0, "crawl": 1e-12, "penalty": 1e6, "tol": None}
    assert Scheme.from_record(record).encoding.encode(2e6) == pytest.approx(2e6 * (1 - math.exp(-1)))
    for stored in (record, record | {"origin": -3.0}):
        assert Scheme.from_record(stored).record() == stored
