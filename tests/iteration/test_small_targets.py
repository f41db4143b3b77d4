"""Targets that a blurred path misses, and targets that the nodes do not show."""

import dataclasses
import math

import numpy as np
import pytest

import patchy_mpi as pm
import validation_answers as answers
from patchy_mpi.iteration import backward_tree as trees
from patchy_mpi.problem.builtin import BUILTIN
from patchy_mpi.problem.domain import Grid, widths
from patchy_mpi.problem.regions import level
from patchy_mpi.scheme.choice import choose_scheme
from patchy_mpi.scheme.model import Model
from problems import SQUARE, boat, eikonal, largest_difference, nodes
from validation_problems import CASES, ORIGIN

pytestmark = pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")
LANDER, CAR = CASES["double_integrator"].problem, CASES["dubins"].problem
STARTS = np.random.default_rng(0).uniform(-1, 1, (2000, 2))
LEAST_TIME = answers.double_integrator(*STARTS.T, half_width=2)


def lander(**changes):
    return dataclasses.replace(LANDER, **changes)


def tree_of(problem, shape, paper=False):
    model = Model(problem)
    scheme = choose_scheme(model, paper=paper, closed_form=True, tol=None)
    return trees.backward_tree(model, scheme, Grid(problem.domain, shape))


def mean_error(problem, truth, grid=201, **options):
    return np.abs(pm.solve(problem, grid=grid, **options).value(STARTS) - truth).mean()


@pytest.mark.parametrize("order", [1, 2])
def test_the_double_integrator_converges_to_a_point(order):
    errors = [mean_error(LANDER, LEAST_TIME, grid, order=order) for grid in (101, 200, 401)]
    assert errors[1] < 0.02 and errors[2] < 0.4 * errors[0]


@pytest.mark.parametrize(("order", "overshoot"), [(1, 1e-9), (2, 0.01)])
def test_no_value_is_lower_than_that_of_a_state_a_cell_away(order, overshoot):
    """The second order is no upper bound, and may take off half a cell's time more."""
    x, v = nodes(201)
    shifts = [(i, j) for i in (-0.02, 0, 0.02) for j in (-0.02, 0, 0.02)]
    lowest = np.min([answers.double_integrator(x + i, v + j, half_width=9) for i, j in shifts], axis=0)
    stop = np.abs(x + v * np.abs(v) / 2)
    lowest = np.where(stop < 0.02 * (1 + np.abs(v)), np.abs(v) - 0.02, lowest)  # on the switching curve
    assert (pm.solve(LANDER, grid=201, order=order).values >= lowest - overshoot)[stop < 1.7].all()


@pytest.mark.parametrize(
    ("name", "limit"),
    [("bushaw", 0.07), ("fuller", 0.06), ("dubins", 0.3), ("reeds_shepp", 0.06), ("triple_integrator", 0.25)],
)
def test_textbook_problems(name, limit):
    points, truth = CASES[name].samples
    errors = np.abs(pm.solve(CASES[name].problem, grid=CASES[name].grid).value(points) - truth)
    assert np.isfinite(errors).mean() > 0.97 and errors[np.isfinite(errors)].mean() < limit


def tiny_disc(x):
    return x[0] ** 2 + x[1] ** 2 - 1e-8


@pytest.mark.parametrize(
    "target",
    [
        pm.Ball([0, 0], 1e-4),
        pm.Box([-1e-4, 0], [1e-4, 0]),
        pm.Plane([1, 0]) & pm.Plane([0, 1]),
        pm.Implicit(tiny_disc),
        pm.Mask(np.hypot(*nodes(201)) < 1e-9),
        ORIGIN | pm.Box([1.5, -2], [2, -1.5]),
    ],
    ids=repr,
)
def test_any_region_can_be_the_point(target):
    assert mean_error(lander(target=target), LEAST_TIME) < 0.03


def test_several_points_with_values_of_their_own():
    places = np.array([-0.5, -0.42, 0.613])
    problem = lander(target=pm.Points([[x, 0] for x in places]), target_value=lambda x: 1 + x[0])
    truth = [1 + x + answers.double_integrator(STARTS[:, 0] - x, STARTS[:, 1], 9) for x in places]
    assert mean_error(problem, np.min(truth, axis=0)) < 0.03


def test_a_discount_and_a_box_of_controls():
    problem = lander(controls=pm.ControlBox([-1], [1], 41), discount=0.5, target_value=0.25)
    fading = np.exp(-0.5 * LEAST_TIME)
    assert mean_error(problem, 2 * (1 - fading) + 0.25 * fading, grid=151) < 0.012


def thrust_over_ground(x, a, p):
    return x[1], a[0]


def toll(x, a, p):
    return p[0] if abs(a[0]) <= 1 else math.inf


def tolled(rate, **changes):
    field = pm.Field(np.full((2, 2), rate) if np.isscalar(rate) else rate)
    return lander(dynamics=thrust_over_ground, running_cost=toll, fields=[field], **changes)


@pytest.mark.parametrize("samples", [2, 17])
def test_controls_that_an_infinite_cost_forbids(samples):
    assert mean_error(tolled(1.0, controls=pm.ControlBox([-4], [4], samples)), LEAST_TIME, grid=151) < 0.03


def test_a_constant_in_the_cost_only_shifts_the_tree():
    plain = tree_of(tolled(1.0, discount=0.5), (101, 101))
    shifted = tree_of(tolled(-4.0, discount=0.5, target_value=-10), (101, 101))
    assert np.array_equal(plain.nodes, shifted.nodes) and np.allclose(plain.costs - 10, shifted.costs)


@pytest.mark.parametrize("limit", [4, 100])
def test_time_and_energy_under_a_generous_limit(limit):
    """Over a time T, the least integral of a² is 12 x² / T³ + 12 x v / T² + 4 v² / T."""
    time, (x, v) = np.linspace(0.01, 8, 800)[:, None], STARTS.T
    truth = (time + 6 * x * x / time**3 + 6 * x * v / time**2 + 2 * v * v / time).min(axis=0)
    problem = lander(controls=pm.ControlBox([-limit], [limit]), running_cost=time_and_energy)
    assert mean_error(problem, truth, grid=101) < 0.03


def time_and_energy(x, a):
    return 1 + a[0] ** 2 / 2


def test_no_cost_where_the_last_switch_lies():
    x, v = nodes(101)
    solution = pm.solve(tolled(np.where(np.hypot(x, v) < 1, 0.0, 1.0)), grid=101)
    assert solution.value(0.2 * STARTS).max() < 1e-3 < 0.5 < solution.value([1.5, 0])


@pytest.mark.parametrize("samples", [201, 801])
def test_the_tree_does_not_step_over_a_costly_strip(samples):
    """The strip's cost is its area over the speed, which is at most 2."""
    x, _ = nodes(samples)
    area = 1000 * 4 / (samples - 1)
    values = pm.solve(tolled(np.where(np.isclose(x, -0.2), 1001.0, 1.0)), grid=201).values
    assert values[nodes(201)[0] < -0.21].min() > area / 2


@pytest.mark.parametrize("dim", [4, 6])
def test_the_tree_s_costs_in_more_dimensions(dim):
    half = dim // 2

    def thrusters(x, a):
        return np.concatenate((x[half:], a))

    controls = pm.ControlBox([-1] * half, [1] * half, 3)
    problem = pm.Problem(pm.Domain([-2] * dim, [2] * dim), thrusters, controls, pm.Points([[0] * dim]))
    tree = tree_of(problem, ({4: 17, 6: 9}[dim],) * dim)
    x, v = tree.points[:, :half], tree.points[:, half:]
    # The time has a square root's slope at the switching curve, which magnifies round-off.
    excess = tree.costs - answers.double_integrator(x, v, half_width=9).max(axis=1)
    assert excess.min() > -1e-3 and np.median(excess) < 0.1 * np.median(tree.costs)


def test_a_pose_on_the_seam():
    points, truth = CASES["dubins"].samples
    problem = dataclasses.replace(CAR, target=pm.Points([[0, 0, math.pi]]))
    values = pm.solve(problem, grid=(61, 61, 40)).value(points * [-1, -1, 1] + [0, 0, math.pi])
    assert np.abs(values - truth).mean() < 0.3


def test_a_point_with_any_heading():
    points = np.random.default_rng(0).uniform(-1, 1, (300, 3)) * [3, 3, math.pi]
    turns = np.linspace(-math.pi, math.pi, 360, endpoint=False)[:, None]
    place = (points[:, 0] + 1j * points[:, 1]) * np.exp(1j * turns)
    poses = (part.ravel() for part in (place.real, place.imag, points[:, 2] + turns))
    truth = answers.car_to_pose(*poses, reverses=False).reshape(place.shape).min(axis=0)
    problem = dataclasses.replace(CAR, target=pm.Ball([0, 0], 0, axes=[0, 1]))
    assert np.abs(pm.solve(problem, grid=(61, 61, 40)).value(points) - truth).mean() < 0.3


def test_a_current_faster_than_the_boat():
    along, across = np.random.default_rng(0).uniform([-1.9, -0.45], [-0.2, 0.45], (500, 2)).T
    points = np.stack([along, along * across], axis=1)
    truth = -along * (2 - np.sqrt(1 - 3 * across**2)) / 3
    values = pm.solve(boat(ORIGIN, 1.0, 2.0), grid=101).value(points)
    assert np.abs(values - truth).mean() < 0.03


X, V = nodes(101)
DIAGONAL = np.add.outer(np.arange(101), np.arange(101)) == 97


@pytest.mark.parametrize(
    ("problem", "beyond"),
    [
        (lander(obstacles=pm.Plane([1, 0], 0.013)), X > 0.013),
        (lander(obstacles=pm.Plane([1, 0.37], 0.1)), X + 0.37 * V > 0.1),
        (lander(obstacles=pm.Mask(DIAGONAL)), X + V < -0.1),
        (boat(ORIGIN, np.where(DIAGONAL, np.nan, 1), 2.0), X + V < -0.1),
        (boat(ORIGIN, np.where(DIAGONAL, 0, 1), np.where(DIAGONAL, 0, 2)), X + V < -0.1),
    ],
    ids=["plane in the point's cell", "slanted plane", "mask", "missing data", "no speed"],
)
def test_the_tree_stops_at_walls(problem, beyond):
    values = pm.solve(problem, grid=101).values
    assert np.isinf(values[beyond]).all() and np.isfinite(values[~beyond]).any()


@pytest.mark.parametrize("order", [1, 2])
def test_exact_patches_equal_the_undivided_solve(order):
    problem = lander(obstacles=pm.Ball([0.5, -0.5], 0.15))
    whole = pm.solve(problem, grid=121, order=order, tol=1e-10).values
    parts = pm.solve(problem, grid=121, order=order, tol=1e-10, patches=5, exact=True).values
    assert largest_difference(parts, whole) < 1e-5


def scaled_thrust(x, a):
    return a[1] * x[1], a[0]


@pytest.mark.parametrize(("length", "time"), [(1e3, 1), (1, 3600), (1e-3, 1e-3)])
def test_units_do_not_matter(length, time):
    def values(length, time):
        speed = length / time
        domain = pm.Domain([-2 * length, -2 * speed], [2 * length, 2 * speed])
        controls = [[-speed / time, 1], [speed / time, 1]]
        return pm.solve(pm.Problem(domain, scaled_thrust, controls, ORIGIN), grid=101).values / time

    assert largest_difference(values(length, time), values(1, 1)) < 1e-5


@pytest.mark.parametrize(
    ("problem", "shape"),
    [
        *((BUILTIN[name](), (BUILTIN[name]().grid,) * 2) for name in ("lunar", "lqr")),
        (BUILTIN["brockett"](), (100,) * 3),
        (lander(target=pm.Plane([1, 0.37], 0.1)), (101, 101)),
        (lander(target=pm.Box([0.5], [math.inf], axes=[0])), (101, 101)),
        (dataclasses.replace(CAR, target=pm.Ball([0, 0], 0.5, axes=[0, 1])), (101, 101, 64)),
        (dataclasses.replace(CAR, target=pm.Box([-1] * 3, [1] * 3)), (101, 101, 64)),
        (eikonal(ORIGIN), (101, 101)),
        (eikonal(ORIGIN, discount=1), (101, 101)),
    ],
)
def test_no_tree_where_the_target_is_easy_to_hit(problem, shape):
    assert tree_of(problem, shape) is None


def test_no_tree_under_the_paper_s_scheme():
    assert tree_of(LANDER, (101, 101), paper=True) is None


def test_each_state_s_control_leads_to_its_parent():
    tree = tree_of(CAR, (61, 61, 40))
    rows = np.flatnonzero(tree.parents >= 0)
    parents, (x, y, heading), time = tree.parents[rows], tree.points[rows].T, tree.durations[rows]
    turn = tree.controls[rows, 0] * time
    end = x + 1j * y + time * np.sinc(turn / 2 / math.pi) * np.exp(1j * (heading + turn / 2))
    assert np.abs(end - tree.points[parents, 0] - 1j * tree.points[parents, 1]).max() < 1e-3
    assert np.abs(np.exp(1j * (heading + turn)) - np.exp(1j * tree.points[parents, 2])).max() < 1e-3
    assert (parents < rows).all() and np.allclose(tree.times[rows], tree.times[parents] + time)
    assert np.allclose(tree.costs, tree.times)
    assert (
        level(CAR.target, CAR.domain, tree.points[tree.parents < 0]).max() < 1e-6 * widths(CAR.domain).min()
    )


def test_the_tree_is_bounded_on_a_huge_grid():
    tree = tree_of(CAR, (2000, 2000, 1024))
    assert len(tree.points) <= trees.MOST_STATES + 1 and tree.costs.max() > 2


def test_a_thinned_tree_still_converges(monkeypatch):
    monkeypatch.setattr(trees, "MOST_STATES", 2048)
    assert mean_error(LANDER, LEAST_TIME, grid=513) < 0.6 * mean_error(LANDER, LEAST_TIME, grid=181)


@pytest.mark.parametrize("options", [{"grid": 60}, {"grid": 61, "patches": 3, "exact": True}], ids=str)
def test_a_source_beside_a_curved_wall(options):
    x, y = nodes(options["grid"])
    for angle in np.linspace(0, 1.5, 8):
        source = 1.799 * np.array([np.cos(angle), np.sin(angle)])
        values = pm.solve(eikonal(pm.Points([source]), ~pm.Ball([0, 0], 1.8)), **options).values
        errors = np.abs(values - np.hypot(x - source[0], y - source[1]))
        assert errors[np.hypot(x, y) < 1.75].max() < 4 / 60


@pytest.mark.parametrize("scheme", ["refined", "paper"])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_source_beside_a_thin_wall_is_seen_from_its_own_side_only(side, scheme):
    source = 0.01 + 0.002 * side
    problem = eikonal(pm.Points([[source, 0.03]]), pm.Plane([1, 0], 0.01))
    values = pm.solve(problem, grid=101, scheme=scheme).values
    assert np.isinf(values[side * X <= 0]).all()
    assert np.abs(values - np.hypot(X - source, V - 0.03))[side * X > 0].max() < 0.06


def test_a_source_deep_in_a_wedge():
    def wedge(x):
        return 0.2 * (x[0] + 1) - abs(x[1] - 0.02)

    values = pm.solve(eikonal(pm.Points([[-0.99, 0.02]]), pm.Implicit(wedge)), grid=101).values
    assert values[-1, 50] == pytest.approx(2.99, abs=0.02)


def test_a_source_beside_a_line_of_no_speed():
    values = pm.solve(boat(pm.Points([[0.012, 0.01]]), np.where(X == 0, 0, 1), discount=0), grid=101).values
    assert np.isinf(values[X < 0]).all() and values[-1, 50] == pytest.approx(2, abs=0.04)


def test_a_hidden_source_is_not_lost_beside_another():
    sources = np.array([[1.799 * math.cos(0.4), 1.799 * math.sin(0.4)], [-1, 0]])
    values = pm.solve(eikonal(pm.Points(sources), ~pm.Ball([0, 0], 1.8), SQUARE), grid=101).values
    truth = np.min([np.hypot(X - x, V - y) for x, y in sources], axis=0)
    assert np.abs(values - truth)[np.hypot(X, V) < 1.75].max() < 0.04
