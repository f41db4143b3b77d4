"""Rasters that change sharply from node to node: a step costs what it crosses."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.ndimage import gaussian_filter, minimum_filter

import patchy_mpi as pm
from fine_graph import least_costs
from patchy_mpi.iteration import subproblem
from patchy_mpi.scheme import choice
from patchy_mpi.scheme.layout import Tolls
from problems import largest_difference

pytestmark = pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")
both_rules = pytest.mark.parametrize("closed_form", [True, False], ids=["closed form", "search"])
KINGS_MOVES = [[i / math.hypot(i, j), j / math.hypot(i, j)] for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]

AT_ITS_OWN_RESOLUTION = 0.08
"""The mean error on data that changes at every node, where the best ways bend inside a cell. A graph of the
eight neighbours is this far off on uniform ground."""


def on_a_line(x, a, p):
    return p[1] * a[0]


def in_the_plane(x, a, p):
    return p[1] * (a[0] + p[2]), p[1] * a[1]


def in_space(x, a, p):
    return p[1] * a[0], p[1] * a[1], p[1] * a[2]


def in_four_dimensions(x, a, p):
    return p[1] * a[0], p[1] * a[1], p[1] * a[2], p[1] * a[3]


def first_field(x, a, p):
    return p[0]


def raster_problem(goal, cost=1.0, speed=1.0, current=0.0, periodic=False, controls=None, **more):
    """With a spacing of 1. The current is a share of the speed."""
    rasters = np.broadcast_arrays(cost, speed, current)
    dim, shape = rasters[0].ndim, np.array(rasters[0].shape)
    return pm.Problem(
        pm.Domain([0] * dim, shape - (not periodic), periodic=range(dim * periodic)),
        (on_a_line, in_the_plane, in_space, in_four_dimensions)[dim - 1],
        controls or pm.Directions(dim, 32 * (dim - 1)),
        pm.Points([goal]),
        running_cost=first_field,
        fields=[pm.Field(raster.astype(float)) for raster in rasters],
        grid=tuple(shape),
        **more,
    )


def values(problem, closed_form=True, **settings):
    with pytest.MonkeyPatch.context() as patch:
        if not closed_form:
            patch.setattr(choice, "fills_ellipsoids", lambda *arguments: False)
            settings["tol"] = 1e-10
        return pm.solve(problem, **{"patches": 1} | settings).values


def two_classes(seed, shape, other, share=0.5):
    return np.where(np.random.default_rng(seed).random(shape) < share, other, 1.0)


def regions(seed, shape, other):
    """Two classes in regions that are several cells wide."""
    return np.where(gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2) > 0, other, 1.0)


def relative_errors(found, true, goal):
    """Beyond the few cells in which a point target has its own error."""
    far = np.linalg.norm(np.moveaxis(np.indices(true.shape), 0, -1) - goal, axis=-1) > 4
    return np.abs(found[far] / true[far] - 1)


@both_rules
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("kind", "level"), [("cost", 1000), ("cost", 2), ("speed", 0.001)])
def test_a_diagonal_line_is_paid_for(kind, level, order, closed_form):
    line = np.where(np.add(*np.indices((21, 21))) == 20, level, 1.0)
    power = 1 if kind == "cost" else -1
    saddle = quad(lambda t: (1 + (level - 1) * 2 * t * (1 - t)) ** power, 0, 1)[0]
    # One diagonal passes between two of the line's nodes, in one cell. The cells beside it are clear.
    found = values(raster_problem([5, 4], **{kind: line}), order=order, closed_form=closed_form)
    assert found[16, 15] == pytest.approx(2**0.5 * (10 + saddle), rel=0.01)


@both_rules
@pytest.mark.parametrize(
    ("kind", "level", "true"),
    [("cost", 255, 2 + 128 + 2 * 255), ("speed", 0.001, 2 + math.log(1000) / 0.999 + 2000)],
)
def test_an_edge_costs_the_same_both_ways(kind, level, true, closed_form):
    raster = np.where(np.indices((21, 21))[0] >= 10, level, 1.0)
    for start, goal in ((7, 10), (12, 10)), ((12, 10), (7, 10)):
        found = values(raster_problem(goal, **{kind: raster}), closed_form=closed_form)
        assert found[start] == pytest.approx(true, rel=0.005)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("kind", "level"), [("cost", 20), ("speed", 0.05)])
def test_there_and_back_agree_on_a_random_raster(kind, level, seed):
    raster = {kind: two_classes(seed, (50, 40), level)}
    ends = [tuple(end) for end in np.random.default_rng(seed).integers(0, 40, (4, 2))]
    table = np.array(
        [[found[end] for end in ends] for found in (values(raster_problem(e, **raster)) for e in ends)]
    )
    assert table == pytest.approx(table.T, rel=0.08)


RASTERS = {
    "dear cells": lambda shape: (two_classes(1, shape, 1000, 0.6), np.ones(shape)),
    "slow cells": lambda shape: (np.ones(shape), two_classes(2, shape, 0.05)),
    "free lanes": lambda shape: (two_classes(3, shape, 0, 0.2), np.ones(shape)),
    "regions": lambda shape: (regions(4, shape, 20), regions(5, shape, 0.3)),
}


@pytest.mark.parametrize("name", RASTERS)
def test_values_agree_with_a_fine_graph(name):
    (cost, speed), goal = RASTERS[name]((21, 21)), (6, 5)
    problem, true = raster_problem(goal, cost, speed), least_costs(cost, speed, goal)
    for order in (1, 2):
        assert relative_errors(values(problem, order=order), true, goal).mean() < AT_ITS_OWN_RESOLUTION
        assert relative_errors(values(problem, order=order, grid=81)[::4, ::4], true, goal).max() < 0.04


@both_rules
@pytest.mark.parametrize("name", ["dear cells", "slow cells"])
def test_values_in_space_agree_with_a_fine_graph(name, closed_form):
    (cost, speed), goal = RASTERS[name]((10, 9, 9)), (1, 2, 2)
    found = values(raster_problem(goal, cost, speed), closed_form=closed_form)
    true = least_costs(cost, speed, goal, finer=2, reach=2)
    assert relative_errors(found, true, goal).mean() < AT_ITS_OWN_RESOLUTION


def test_the_search_in_space_finds_the_steps_between_dear_cells():
    problem = raster_problem((1, 2, 2), *RASTERS["dear cells"]((10, 9, 9)))
    assert relative_errors(values(problem, closed_form=False), values(problem), (1, 2, 2)).mean() < 0.005


@pytest.mark.slow
def test_tolls_in_four_dimensions():
    cost = np.broadcast_to(two_classes(0, (9, 7, 1, 1), 50), (9, 7, 5, 6))
    found = values(raster_problem([1, 1, 2, 3], cost, controls=[*np.eye(4), *-np.eye(4)]))
    moves = [*np.eye(2), *-np.eye(2)]
    assert found[..., 2, 3] == pytest.approx(
        values(raster_problem([1, 1], cost[..., 0, 0], controls=moves)), rel=0.01
    )


@pytest.mark.parametrize("name", RASTERS)
def test_listed_moves_cost_their_line_integrals(name):
    (cost, speed), goal = RASTERS[name]((21, 21)), (6, 5)
    found = values(raster_problem(goal, cost, speed, controls=KINGS_MOVES))
    true = least_costs(cost, speed, goal, finer=1, reach=1, stretches=200)
    assert relative_errors(found, true, goal).mean() < 0.02


@pytest.mark.parametrize("shift", [0, -500])
def test_a_discount_runs_for_the_time_that_a_step_really_takes(shift):
    cost, speed, discount = two_classes(6, 40, 50), two_classes(7, 40, 0.1), 0.002
    cost[:2] = speed[:2] = 1
    problem = raster_problem([0], cost + shift, speed, controls=[[-1]], discount=discount)
    places = (np.arange(39_000) + 0.5) / 1000
    steps = 0.001 / np.interp(places, np.arange(40), speed)
    clock, spent = np.cumsum(steps), np.interp(places, np.arange(40), cost + shift) * steps
    true = (np.cumsum(spent * np.exp(discount * clock)) * np.exp(-discount * clock))[999::1000]
    assert values(problem)[1:] == pytest.approx(true, rel=0.02)


def test_staying_put_on_a_rough_node_costs_its_own_price():
    cost = two_classes(8, 40, 50)
    problem = raster_problem([0], cost, two_classes(9, 40, 0.001), controls=[[-1], [0], [1]], discount=1.0)
    cheap = np.flatnonzero(cost == 1)
    assert values(problem)[cheap[cheap > 12]] == pytest.approx(1.0, rel=1e-5)


def broken_ground(seed, periodic=False):
    """Dear and slow cells, a current, missing data and an obstacle."""
    shape, generator = (70, 45), np.random.default_rng(seed)
    cost = np.exp(generator.normal(size=shape)) * regions(seed, shape, 30)
    cost[generator.random(shape) < 0.05], cost[9:12, 9:12] = np.nan, 1
    speed, current = two_classes(seed + 1, shape, 0.01, 0.2), 0.5 * (regions(seed + 2, shape, 0) - 0.5)
    return raster_problem([10, 10], cost, speed, current, periodic, obstacles=pm.Ball([35, 25], 6))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("seed", "closed_form"), [(0, True), (1, True), (2, True), (3, True), (1, False)])
def test_patches_agree_on_the_tolls(seed, order, closed_form):
    problem, settings = broken_ground(seed, periodic=seed % 2), {"order": order, "closed_form": closed_form}
    whole = values(problem, **settings)
    divided = values(problem, patches=3 + 2 * seed, exact=True, **settings)
    assert largest_difference(divided, whole) < 1e-6 * whole[np.isfinite(whole)].max()


@both_rules
def test_a_shear_in_the_current_is_crossed_at_its_price(closed_form):
    problem = raster_problem([6, 5], current=0.5 * (2 * regions(1, (21, 21), 0) - 1))
    fine = values(problem, grid=321)[::16, ::16]
    assert relative_errors(values(problem, closed_form=closed_form), fine, (6, 5)).mean() < 0.05


def test_the_functions_are_integrated_and_not_their_values_at_the_nodes():
    """A speed of 1 / p is a cost of p, and far from the speed that is linear between the nodes."""
    problem = raster_problem([6, 5], two_classes(1, (21, 21), 1000))
    slowed = dataclasses.replace(
        problem, dynamics=lambda x, a, p: (a[0] / p[0], a[1] / p[0]), running_cost=None
    )
    assert values(slowed) == pytest.approx(values(problem), rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_closed_form_misses_no_step_that_the_search_finds(seed):
    """Its margins decide which neighbours are looked at and woken. The search has none."""
    cost = np.exp(0.3 * np.random.default_rng(seed).normal(size=(70, 45))) * regions(seed, (70, 45), 3)
    problem = raster_problem([10, 10], cost, two_classes(seed, cost.shape, 0.5, 0.1))
    assert values(problem) == pytest.approx(values(problem, closed_form=False), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_every_node_has_a_lower_neighbour(seed):
    found = values(broken_ground(seed))
    lowest = minimum_filter(found, 3, mode="constant", cval=np.inf)
    assert np.argwhere((lowest >= found) & np.isfinite(found)).tolist() == [[10, 10]]


@both_rules
def test_a_periodic_axis_has_no_seam(closed_form):
    cost, speed, shift = two_classes(1, (40, 33), 50), two_classes(2, (40, 33), 0.1), (17, 29)
    plain = values(raster_problem([3, 2], cost, speed, periodic=True), closed_form=closed_form)
    rolled = (np.roll(raster, shift, (0, 1)) for raster in (cost, speed))
    found = values(raster_problem([20, 31], *rolled, periodic=True), closed_form=closed_form)
    assert found == pytest.approx(np.roll(plain, shift, (0, 1)), rel=1e-5)


def test_a_corner_without_data_has_no_weight():
    cost = np.full((12, 12), np.nan)
    cost[range(12), range(12)], cost[range(11), range(1, 12)] = 1, 1000
    one_step = 2**0.5 * quad(lambda t: 1 + 999 * t * (1 - t) / (1 - t * (1 - t)), 0, 1)[0]
    found = values(raster_problem([0, 0], cost))
    assert found[9, 9] - found[5, 5] == pytest.approx(4 * one_step, rel=0.01)


@pytest.mark.parametrize(
    ("rough", "settings"), [(False, {}), (False, {"order": 2}), (True, {"scheme": "paper"})]
)
def test_smooth_data_and_the_papers_scheme_have_no_tolls(rough, settings, monkeypatch):
    cost = two_classes(0, (60, 60), 20) if rough else 2 + np.sin(np.add(*np.indices((60, 60))) / 10)
    found = values(raster_problem([10, 10], cost), **settings)
    monkeypatch.setattr(subproblem, "find_tolls", lambda tiles, model: Tolls.none(tiles.slots))
    assert found == pytest.approx(values(raster_problem([10, 10], cost), **settings), rel=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_routes_cost_what_the_values_say(seed):
    problem = raster_problem([6, 5], regions(seed, (31, 31), 20), regions(seed + 9, (31, 31), 0.3))
    solution, starts = pm.solve(problem, grid=121, patches=1), [[28, 27], [3, 29], [25, 4]]
    assert [route.cost for route in solution.trajectory(starts)] == pytest.approx(
        solution.value(starts), rel=0.05
    )
