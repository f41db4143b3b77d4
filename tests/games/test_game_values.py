"""The values of games, against closed forms and against a naive solver."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq

import patchy_mpi as pm
from game_problems import BANG_BANG, RADIUS, SQUARE, boat, cart, distance, nodes_of


def mean_error(problem, grid, exact, **options):
    solution = pm.solve(problem, grid=grid, **options)
    error = np.abs(solution.values - exact(nodes_of(solution))).mean()
    assert not solution.summary["warnings"]
    assert error / 2 < solution.summary["discretisation_error"] < 5 * error
    return error


def test_gusts_slow_a_boat_by_their_speed_at_first_order():
    coarse, fine = (mean_error(boat(), n, lambda x: distance(x) / 0.6) for n in (31, 61))
    assert fine < 0.007 and coarse > 1.8 * fine
    assert mean_error(boat(), 61, lambda x: distance(x) / 0.6, order=2) < fine / 3


def test_a_discount():
    def exact(x):
        return -np.expm1(-0.7 * distance(x) / 0.6) / 0.7

    coarse, fine = (mean_error(boat(discount=0.7), n, exact) for n in (25, 49))
    assert fine < 0.025 and coarse > 1.8 * fine


def test_gusts_from_a_field():
    """They grow with |x|, and so leave the speed 0.8 - 0.2 |x| towards the line x = 0."""

    def dynamics(x, a, d, p):
        return a[0] + p[0] * d[0], a[1] + p[0] * d[1]

    gusts = pm.Field(np.outer([0.6, 0.2, 0.6], [1, 1]), coords=[[-2, 0, 2], [-2, 2]])
    problem = dataclasses.replace(boat(target=pm.Plane([1, 0])), dynamics=dynamics, fields=[gusts])
    for count in (21, 41):
        error = pm.solve(problem, grid=count).value([1.6, 0]) + 5 * math.log(0.6)
        one_sided_sum = 2 / (count - 1) * (1 / 0.48 - 1 / 0.8)
        assert 0 < error < 1.1 * one_sided_sum


def test_the_way_round_an_obstacle_is_slowed_alike():
    problem = boat(obstacles=pm.Box([0.8, -0.6], [1.2, 0.6]))
    exact = (math.hypot(0.6, 0.6) + 0.4 + 1 - RADIUS) / 0.6
    coarse, fine = (pm.solve(problem, grid=n).value([1.8, 0]) - exact for n in (41, 81))
    assert 0 < fine < 0.1 * exact and coarse > 1.6 * fine


def test_a_thin_target_that_meets_the_side_is_not_thickened():
    solution = pm.solve(boat(target=pm.Plane([1, 0], 0.03)), grid=41)
    assert solution.values[20] == pytest.approx(0.03 / 0.6, rel=0.2)


def weakened_cart(thrust):
    def dynamics(x, a):
        return x[1], thrust * a[0]

    return dataclasses.replace(cart(), dynamics=dynamics, disturbances=None)


@pytest.mark.parametrize("choices", [BANG_BANG, pm.ControlBox([-1], [1])], ids=["listed", "box"])
def test_a_matched_disturbance_weakens_the_control(choices):
    gaps = []
    for n in (51, 101):
        game, plain = (pm.solve(p, grid=n).values for p in (cart(0.4, choices), weakened_cart(0.6)))
        assert np.mean(np.isfinite(game) != np.isfinite(plain)) < 0.002
        finite = np.isfinite(game + plain)
        gaps.append(np.abs(game[finite] - plain[finite]).mean())
    assert gaps[1] < 0.02 and gaps[0] > 1.8 * gaps[1]


def test_no_choice_of_disturbance_gives_the_plain_value():
    problems = dataclasses.replace(cart(), disturbances=[0]), weakened_cart(1.0)
    game, plain = (pm.solve(problem, grid=61, tol=1e-10).values for problem in problems)
    np.testing.assert_allclose(game, plain, atol=1e-6)


@pytest.mark.parametrize("gust", [1.05, 2.0])
def test_a_stronger_disturbance_leaves_nothing_reachable(gust):
    with pytest.warns(pm.AccuracyWarning, match="nothing is reachable"):
        solution = pm.solve(boat(gust), grid=31)
    assert np.isinf(solution.values[distance(nodes_of(solution)) > 1e-9]).all()
    assert solution.trajectory([1, 0]).status == "unreachable"


def test_a_control_that_one_disturbance_forbids_is_forbidden():
    """So of the speeds 1 and 2 only the first is left."""

    def dynamics(x, a, d):
        return -a[0], 0.0

    def running_cost(x, a, d):
        return math.inf if a[0] + d[0] > 2.5 else 1.0

    target = pm.Box([-2], [0], axes=[0])
    problem = pm.Problem(SQUARE, dynamics, [2, 1], target, disturbances=[0, 1], running_cost=running_cost)
    assert pm.solve(problem, grid=21).value([1.6, 0]) == pytest.approx(1.6, rel=1e-3)


def test_gusts_that_change_with_time():
    def dynamics(x, a, d):
        gust = 0.4 + 0.2 * math.cos(x[2])
        return a[0] + gust * d[0], a[1] + gust * d[1]

    def exact(x, y, t):
        return brentq(lambda s: 0.6 * s - 0.2 * (math.sin(t + s) - math.sin(t)) - distance([x, y]), 0, 9)

    domain, target = pm.Domain([-2, -2, 0], [2, 2, 4], time=2), pm.Ball([0, 0], RADIUS, axes=[0, 1])
    problem = pm.Problem(domain, dynamics, pm.Directions(2, 16), target, disturbances=pm.Directions(2, 8))
    solution, starts = pm.solve(problem, grid=(41, 41, 9)), [[1, 0, 0], [1, 1, 0], [-0.7, 0.9, 1]]
    values = list(itertools.starmap(exact, starts))
    assert solution.value(starts) == pytest.approx(values, rel=0.03)
    assert [path.cost for path in solution.trajectory(starts)] == pytest.approx(values, rel=0.03)
    assert solution.trajectory(starts[0], disturbance=lambda x: [0, 0]).cost == pytest.approx(0.5, rel=0.03)
    assert solution.value([1.9, 0, 3]) == np.inf


def regulator(domain, **parts):
    """x' = a + d, where the control pays a^2 and the disturbance 4 d^2. No bound is met."""
    sets = {"controls": pm.ControlBox([-2], [2], 5), "disturbances": pm.ControlBox([-1], [1], 5)}
    return pm.Problem(domain, lambda x, a, d: (a[0] + d[0],), **sets, **parts)


@pytest.mark.slow
def test_a_discounted_regulator_on_which_no_control_can_stand_still():
    """The value is p x^2, with p = 1 - 0.75 p^2."""
    problem = regulator(
        pm.Domain([-1], [1]), discount=1, running_cost=lambda x, a, d: x[0] ** 2 + a[0] ** 2 - 4 * d[0] ** 2
    )
    coarse, fine = (mean_error(problem, n, lambda x: 2 / 3 * x[..., 0] ** 2) for n in (81, 161))
    assert fine < 0.002 and coarse > 1.8 * fine


@pytest.mark.slow
def test_a_regulator_with_a_last_time():
    """The value is p x^2 + 4 (1 - t), with p' = 0.75 p^2 and p(1) = 1."""
    problem = regulator(
        pm.Domain([-1, 0], [1, 1], time=1),
        terminal_value=lambda x: x[0] ** 2,
        running_cost=lambda x, a, d: a[0] ** 2 - 4 * d[0] ** 2 + 4,
    )
    solution, start, p = pm.solve(problem, grid=(81, 5)), [0.5, 0], 1 / 1.75
    assert solution.value(start) == pytest.approx(4 + p / 4, abs=0.005)
    assert solution.trajectory(start).cost == pytest.approx(4 + p / 4, abs=0.001)
    assert [*solution.control(start), *solution.disturbance(start)] == pytest.approx(
        [-p / 2, p / 8], rel=0.05
    )


def tangled_game(seed):
    """On a torus. Control and disturbance multiply each other, so it matters who moves first."""
    random = np.random.default_rng(seed)
    k = random.normal(size=6)

    def dynamics(x, a, d):
        return k[0] * np.sin(x[1]) + a[0] + k[1] * a[0] * d[0], k[2] * np.cos(x[0] + d[0]) + k[3] * a[0]

    def running_cost(x, a, d):
        return np.cos(x[0] + k[4]) * np.sin(x[1]) + k[5] * a[0] * d[0] + (a[0] - d[0]) ** 2

    controls, disturbances = random.uniform(-1, 1, 4), random.uniform(-1, 1, 2 + 2 * seed)
    torus = pm.Domain([0, 0], [2 * math.pi] * 2, periodic=[0, 1])
    return pm.Problem(
        torus, dynamics, controls, disturbances=disturbances, running_cost=running_cost, discount=1
    )


def naive_quotients(problem, solution):
    """(controls, disturbances, nodes...): every pair's Bellman quotient, on the solution's values."""
    x, u, h = np.moveaxis(nodes_of(solution), -1, 0), solution.values, solution.axes[0][1]
    i, j = np.indices(u.shape)
    quotients = []
    for a, d in itertools.product(problem.controls, problem.disturbances):
        velocity = np.array(problem.dynamics(x, a, d)) / h
        (di, dj), (slow, fast) = np.sign(velocity).astype(int), np.sort(np.abs(velocity), axis=0)
        first = np.abs(velocity[0]) == fast
        straight = u[(i + di * first) % len(u), (j + dj * ~first) % len(u)]
        flux = (fast - slow) * straight + slow * u[(i + di) % len(u), (j + dj) % len(u)]
        quotients.append((problem.running_cost(x, a, d) + flux) / (fast + problem.discount))
    return np.reshape(quotients, (len(problem.controls), -1, *u.shape))


@pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")
@pytest.mark.parametrize("seed", range(6))
def test_the_values_solve_the_min_max_over_all_pairs(seed):
    problem = tangled_game(seed)
    solution = pm.solve(problem, grid=20, tol=1e-11)
    quotients = naive_quotients(problem, solution)
    np.testing.assert_allclose(quotients.max(axis=1).min(axis=0), solution.values, atol=1e-8)


def test_the_disturbance_answers_knowing_the_control():
    """Matching pennies: whoever moves second wins."""
    problem = pm.Problem(
        SQUARE,
        lambda x, a, d: (-1.0, 0.0),
        BANG_BANG,
        pm.Box([-2], [0], axes=[0]),
        disturbances=BANG_BANG,
        running_cost=lambda x, a, d: 2 + a[0] * d[0],
    )
    solution = pm.solve(problem, grid=21)
    assert solution.value([1, 0]) == pytest.approx(3, rel=1e-3)
    assert solution.disturbance([1, 0]) == solution.control([1, 0])


@pytest.mark.slow
def test_air3d_has_the_capture_set_of_hj_reachability():
    solution, x = pm.solve("air3d"), np.linspace(5, 20, 1501)
    tip = x[np.isfinite(solution.value([[ahead, 0, math.pi] for ahead in x]))].max()
    assert np.isfinite(solution.values).mean() == pytest.approx(0.265, rel=0.06)
    assert tip == pytest.approx(17.80, abs=0.4)
