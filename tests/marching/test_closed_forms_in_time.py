"""Marched values, controls and routes against closed forms."""

import dataclasses
import math

import numpy as np
import pytest

import patchy_mpi as pm
import timed_problems as timed
from timed_problems import nodes_of


def errors_within(solution, exact, lo, hi):
    """At the nodes in a box. The same ones must be out of reach."""
    nodes = nodes_of(solution)
    chosen = ((nodes >= lo) & (nodes <= hi)).all(axis=-1)
    values, expected = solution.values[chosen], exact(nodes[chosen])
    assert np.array_equal(np.isinf(values), np.isinf(expected))
    return np.abs(values[np.isfinite(values)] - expected[np.isfinite(values)])


@pytest.mark.parametrize("dim, nodes", [(1, 101), (2, 61)])
@pytest.mark.parametrize("order, largest", [(1, 1e-2), (2, 1e-3)])
def test_the_regulator_converges_to_riccatis_value(dim, nodes, order, largest):
    box = [-1] * dim + [0], [1] * dim + [0]
    rough, fine = (
        errors_within(
            pm.solve(timed.regulator(dim), grid=[n] * dim + [2], order=order),
            lambda x: timed.riccati(x)[0],
            *box,
        ).mean()
        for n in (nodes, 2 * nodes - 1)
    )
    assert rough < largest and math.log2(rough / fine) > order - 0.2


@pytest.mark.parametrize("dim, nodes", [(1, 201), (2, 61)])
def test_the_regulators_feedback_between_the_stored_times(dim, nodes):
    solution = pm.solve(timed.regulator(dim), grid=[nodes] * dim + [5], order=2)
    starts = np.random.default_rng(0).uniform([-1] * dim + [0], [1] * dim + [1], (20, dim + 1))
    values, controls = timed.riccati(starts)
    assert solution.control(starts)[:, 0] == pytest.approx(controls, abs=0.03)
    assert np.abs(solution.value(starts) - values).mean() < solution.error(starts).mean() < 0.02
    paths = solution.trajectory(starts)
    assert [path.cost for path in paths] == pytest.approx(values, abs=2e-4)
    for start, path in zip(starts, paths, strict=True):
        assert path.status == "time_up" and path.states[-1, -1] == 1
        assert path.states[:, -1] == pytest.approx(start[-1] + path.times)


@pytest.mark.slow
@pytest.mark.parametrize("order, largest", [(1, 0.04), (2, 0.01)])
def test_the_tide(order, largest):
    solution = pm.solve(timed.tide(), grid=(201, 201, 26), order=order)
    assert errors_within(solution, timed.tide_value, [-1.5, -1.5, 0], [1.5, 1.5, 0]).mean() < largest


def test_a_moving_target():
    solution, box = pm.solve(timed.chase(), grid=(61, 61, 6)), ([-1, -1, 0], [1.5, 1, 1.1])
    assert errors_within(solution, timed.chase_value, *box).max() < 0.02
    starts = np.random.default_rng(0).uniform(*box, (30, 3))
    assert [path.cost for path in solution.trajectory(starts)] == pytest.approx(
        timed.chase_value(starts), abs=0.005
    )


def test_a_moving_obstacle():
    box = [-1.5, -1, 0], [1, 1.2, 1.1]
    rough, solution = (pm.solve(timed.floe(), grid=(n, n, 6)) for n in (61, 121))
    errors = [errors_within(own, timed.floe_value, *box).mean() for own in (rough, solution)]
    assert errors[1] < 0.01 and errors[1] < 0.6 * errors[0]
    starts = np.random.default_rng(0).uniform(*box, (40, 3))
    for path, value in zip(solution.trajectory(starts), timed.floe_value(starts), strict=True):
        assert path.status == ("reached" if value < math.inf else "unreachable")
        if path.reached:
            assert np.isfinite(timed.floe_value(path.states)).all() and value - 1e-3 < path.cost < value + 0.1


def test_a_periodic_tide():
    solution = pm.solve(timed.tide(2 * math.pi, periodic=True), grid=(81, 81, 8))
    assert np.median(errors_within(solution, timed.tide_value, [-1, -1, 0], [1, 1, 7])) < 0.01
    start = np.array([1.0, 0.5, 6.0])  # carried away first, and home only in the next period
    path = solution.trajectory(start)
    assert path.cost == pytest.approx(timed.tide_value(start), rel=0.01) and path.states[-1, 2] < 6


def walk(x, a):
    return a[0], a[1]


def plane(horizon, target, **more):
    return pm.Problem(
        pm.Domain([-2, -2, 0], [2, 2, horizon], time=2), walk, pm.Directions(2, 32), target, **more
    )


def test_a_deadline_is_sharp_between_nodes_and_stored_times():
    solution = pm.solve(plane(1.5, pm.Ball([0, 0], 0.3, axes=[0, 1])), grid=(121, 121, 3))
    starts = np.random.default_rng(0).uniform([-2, -2, 0], [2, 2, 1.5], (400, 3))
    spare = 1.5 - starts[:, 2] - (np.hypot(starts[:, 0], starts[:, 1]) - 0.3)
    clear = np.abs(spare) > 0.02
    assert np.array_equal(np.isfinite(solution.value(starts))[clear], spare[clear] > 0)
    statuses = [path.status for path in solution.trajectory(starts[clear])]
    assert statuses == ["reached" if time > 0 else "unreachable" for time in spare[clear]]


def test_a_door_that_opens_between_two_stored_times():
    wall = pm.Box([0, -2], [0.1, 2], axes=[0, 1]) - pm.Box([-1, -0.3, 1.8], [1, 0.3, 2.2])
    solution = pm.solve(plane(5, pm.Ball([1.5, 0], 0.2, axes=[0, 1]), obstacles=wall), grid=(81, 81, 3))
    assert solution.value([[-1, 0, 0], [-1, 0, 2.5]]) == pytest.approx([3.1, math.inf], abs=0.06)
    assert solution.trajectory([-1, 0, 0]).cost == pytest.approx(3.1, abs=0.06)


@pytest.mark.parametrize("is_shape", [True, False])
def test_a_target_that_is_there_at_the_last_time_only(is_shape):
    meeting = pm.Implicit(lambda x: max(abs(x[0]) - 0.3, abs(x[1]) - 0.3, 1 - x[2]))
    solution = pm.solve(
        plane(1, pm.Box([-0.3, -0.3, 1], [0.3, 0.3, 1]) if is_shape else meeting), grid=(81, 81, 3)
    )
    starts = [[0, 0, 0], [0.9, 0.2, 0], [0.5, 0, 0.5], [1.5, 0, 0]]
    assert solution.value(starts) == pytest.approx([1, 1, 0.5, math.inf], abs=1e-3)
    assert solution.trajectory(starts[1]).cost == pytest.approx(1)


@pytest.mark.slow
def test_a_route_that_hovers_beside_the_target_finds_its_way_in():
    domain, target = pm.Domain([-2, -2, 0], [2, 2, 10], time=2), pm.Ball([0, 0], 0.2, axes=[0, 1])
    problem = pm.Problem(domain, lambda x, a: (x[1], a[0]), pm.ControlBox([-1], [1], 3), target)
    path = pm.solve(problem, grid=(101, 101, 5)).trajectory([-0.215, 0, 0])
    assert path.reached and path.cost < 0.5  # a push and a brake take 0.25


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_routes_among_moving_holes_arrive_unless_time_is_short(seed):
    solution = pm.solve(timed.random_forecast(seed), grid=(81, 81, 21))
    starts = np.random.default_rng(seed).uniform([-2, -2, 0], [2, 2, 0], (60, 3))
    values = solution.value(starts)
    chosen = values < (math.inf if 2 in solution.domain.periodic else 3.8)
    costs = np.array([path.cost for path in solution.trajectory(starts[chosen])])
    assert np.isfinite(costs).all() and np.median(np.abs(costs - values[chosen])) < 0.02


def test_a_point_target_between_the_nodes():
    solution = pm.solve(plane(4, pm.Ball([0, 0], 0, axes=[0, 1])), grid=(80, 80, 2))
    assert errors_within(solution, lambda x: np.hypot(x[:, 0], x[:, 1]), -2, [2, 2, 0]).max() < 0.02
    assert solution.trajectory([1.2, -0.5, 0]).cost == pytest.approx(1.3, abs=0.03)


def drift(x, a, p):
    return p[0] * a[0] + 0.2, p[0] * a[1]


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_field_that_is_constant_in_time_gives_the_stationary_value(seed):
    speed = np.random.default_rng(seed).uniform(0.8, 1.4, (9, 9))
    speed[3, 2:6] = np.nan
    shapes = pm.Ball([1.2, 0], 0.3, axes=[0, 1]), pm.Box([0.5, -1], [0.5, 1], axes=[0, 1])
    still = pm.Problem(
        pm.Domain([-2, -2], [2, 2]),
        drift,
        pm.Directions(2, 32),
        shapes[0],
        obstacles=shapes[1],
        fields=pm.Field(speed),
    )
    forecast = pm.Field(np.repeat(speed[..., None], 3, axis=2))
    marched = dataclasses.replace(still, domain=pm.Domain([-2, -2, 0], [2, 2, 8], time=2), fields=forecast)
    expected, solution = pm.solve(still, grid=81).values[..., None], pm.solve(marched, grid=(81, 81, 5))
    spare = 8 - solution.axes[2] - expected
    assert np.isinf(solution.values[spare < -0.1]).all()
    assert solution.values[spare > 0.1] == pytest.approx(expected.repeat(5, axis=2)[spare > 0.1], abs=0.06)


def slide(x, a):
    return (a[0],)


def line(**more):
    return pm.Problem(pm.Domain([-3, 0], [3, 1], time=1), slide, pm.ControlBox([-2], [2], 5), **more)


def test_negative_costs_a_discount_and_an_early_end():
    solution = pm.solve(
        line(running_cost=lambda x, a: a[0] ** 2 - 5, terminal_value=2, discount=0.7), grid=(31, 3)
    )
    value = 5 * math.expm1(-0.7) / 0.7 + 2 * math.exp(-0.7)
    assert [solution.value([0, 0]), solution.trajectory([0, 0]).cost] == pytest.approx([value, value])
    early = solution.trajectory([0, 0], until=0.31)
    assert [early.times[-1], early.cost] == pytest.approx([0.31, 5 * math.expm1(-0.7 * 0.31) / 0.7])
    assert solution.trajectory([0, 1]).cost == 2


def test_a_terminal_value_far_above_the_running_cost():
    solution = pm.solve(line(terminal_value=lambda x: 1e9 * x[0]), grid=(61, 2))
    assert solution.value([1, 0]) == pytest.approx(1 - 1e9)


@pytest.mark.slow
def test_a_front_crosses_a_region_that_is_a_hundred_times_slower():
    def dynamics(x, a):
        return ((0.01 if x[0] > 0.5 else 1.0) * a[0],)

    domain, target = pm.Domain([0, 0], [1, 40], time=1), pm.Box([0], [0.1], axes=[0])
    solution = pm.solve(pm.Problem(domain, dynamics, pm.ControlBox([-1], [1], 3), target), grid=(101, 2))
    assert solution.value([[0.7, 0], [1, 0]]) == pytest.approx([20.4, math.inf], rel=0.01)


@pytest.mark.slow
def test_a_discounted_period_is_the_beginning_of_a_long_horizon():
    def tracking(x, a):
        return (x[0] - math.sin(x[1])) ** 2 + a[0] ** 2

    long = dataclasses.replace(
        line(running_cost=tracking, discount=0.5, terminal_value=0),
        domain=pm.Domain([-3, 0], [3, 12 * math.pi], time=1),
    )
    periodic = dataclasses.replace(
        long, domain=pm.Domain([-3, 0], [3, 2 * math.pi], [1], time=1), terminal_value=None
    )
    solution = pm.solve(periodic, grid=(121, 8), order=2)
    assert solution.values == pytest.approx(pm.solve(long, grid=(121, 49), order=2).values[:, :8], abs=1e-3)
    path = solution.trajectory([1, 0])
    assert path.status == "steady" and path.cost == pytest.approx(solution.value([1, 0]), abs=1e-3)
