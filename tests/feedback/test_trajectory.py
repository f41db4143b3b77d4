"""Paths: straight where they should be, never through a wall, and always ending."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.integrate import quad

import patchy_mpi as pm
from patchy_mpi.problem.domain import scattered_points
from patchy_mpi.problem.regions import level

SQUARE = pm.Domain([-2, -2], [2, 2])
NODES = 61
CELL = 4 / (NODES - 1)
GOAL = pm.Ball([1.2, -1.2], 0.25)
ANY_WAY = {"closed form": pm.Directions(2, 32), "search": pm.ControlBox([-1, -1], [1, 1], 3)}
both_rules = pytest.mark.parametrize("controls", ANY_WAY.values(), ids=ANY_WAY)


def unit_speed(x, a):
    return a


def field_speed(x, a, p):
    return p[0] * a[0], p[0] * a[1]


def walker(target=GOAL, controls=ANY_WAY["closed form"], domain=SQUARE, **parts):
    dynamics = field_speed if "fields" in parts else unit_speed
    return pm.Problem(domain, dynamics, controls, target, grid=NODES, **parts)


def dense(path):
    """Many points along every step."""
    shares = np.linspace(0, 1, 41)[:, None]
    return (path.states[:-1, None] + shares * np.diff(path.states, axis=0)[:, None]).reshape(-1, 2)


def arriving_paths(solution, count=60, cells=3.0, share=0.05):
    """From scattered starts. All with a finite value must arrive, for about that cost, inside the box."""
    starts = scattered_points(solution.domain, count)
    values, paths = solution.value(starts), solution.trajectory(starts)
    assert [path.reached for path in paths] == np.isfinite(values).tolist()
    for path, value in zip(paths, values, strict=True):
        assert path.cost == pytest.approx(value, abs=cells * CELL, rel=share)
        assert (path.states >= solution.domain.lo).all() and (path.states <= solution.domain.hi).all()
        assert (np.diff(path.times) > 0).all()
    return [path for path in paths if path.reached and len(path.times) > 1]


@pytest.mark.parametrize("nodes", [41, 100, 300])
@pytest.mark.parametrize("radius", [0.5, 0.0])
def test_straight_to_within_a_cell_from_16_starts(nodes, radius):
    solution = pm.solve(walker(pm.Ball([0, 0], radius)), grid=nodes)
    angles = 2 * np.pi * np.arange(16) / 16 + np.linspace(0, 0.3, 16)
    outward = np.column_stack([np.cos(angles), np.sin(angles)])
    for path, (cos, sin) in zip(solution.trajectory(1.9 * outward), outward, strict=True):
        assert path.reached
        assert np.abs(path.states @ [-sin, cos]).max() <= 4 / (nodes - 1)
        assert path.cost == pytest.approx(1.9 - radius, abs=2 / nodes)


def test_creeps_up_a_current_that_is_almost_as_fast():
    solution = pm.solve("zermelo", parameters={"speed": 2.004}, grid=NODES, controls=9)
    path = solution.trajectory([1.5, 0])
    assert path.reached and path.cost == pytest.approx(1 / 0.004, rel=0.02)


def test_the_controls_reproduce_the_states():
    path = pm.solve("zermelo", grid=NODES).trajectory([1.5, 1.0])
    velocity = 2.1 * path.controls[:-1] + [2, 0]
    assert np.diff(path.states, axis=0) == pytest.approx(velocity * np.diff(path.times)[:, None], abs=1e-9)
    assert len(path.times) == len(path.states) == len(path.controls)
    assert path.times[0] == 0 and path.cost == pytest.approx(path.times[-1])
    assert np.linalg.norm(path.states[-1]) == pytest.approx(0.5, abs=1e-6)
    with pytest.raises(dataclasses.FrozenInstanceError):
        path.cost = 0


def diagonal(door=slice(50, 56)):
    wall = np.eye(NODES, dtype=bool)
    wall[door] = False
    return wall


def maze():
    """Corridors and doors that are one node wide."""
    wall = np.zeros((NODES, NODES), bool)
    wall[10, :-1] = wall[12, 1:] = True
    return wall


OBSTACLES = {
    "discs and boxes": pm.Ball([0, 0], 0.61) | pm.Box([0.7, -2], [0.83, -0.31]) | pm.Ball([-1, 1], 0.13),
    "no thickness": pm.Box([0.31, -2], [0.31, 1.27]),
    "slanted, no thickness": pm.Plane([1, -0.6], 0.11) & pm.Box([-2, -2], [2, 1.1]),
    "thinner than a cell": pm.Box([-1.3, 0.012], [2, 0.02]),
    "thin ring with a door": pm.Ball([1, -1], 0.81) - pm.Ball([1, -1], 0.8) - pm.Box([1.5, -1.2], [2, -0.8]),
    "diagonal": pm.Mask(diagonal()),
    "mask on its own grid": pm.Mask(np.random.default_rng(1).random((17, 23)) < 0.15) - GOAL,
    "maze": pm.Mask(maze()),
}


@both_rules
@pytest.mark.parametrize("name", OBSTACLES)
def test_never_crosses_an_obstacle(name, controls):
    walls = OBSTACLES[name]
    paths = arriving_paths(pm.solve(walker(controls=controls, obstacles=walls)), count=24)
    assert len(paths) > 15
    for path in paths:
        points = dense(path)
        assert level(walls, SQUARE, points).min() > 0
        if "no thickness" in name:
            side, top = (points @ [1, -0.6] - 0.11, 1.1) if "slanted" in name else (points[:, 0] - 0.31, 1.27)
            assert (points[1:, 1][side[1:] * side[:-1] < 0] > top - CELL / 40).all()


@both_rules
@pytest.mark.parametrize("wall_speed", [0.0, np.nan], ids=["zero speed", "missing data"])
def test_never_crosses_a_diagonal_in_a_field(wall_speed, controls):
    speed = pm.Field(np.where(diagonal(), wall_speed, 1.0))
    solution = pm.solve(walker(controls=controls, fields=[speed]))
    # The grid lets a step cut the corner of a bad cell. A path cannot, and pays for the staircase.
    for path in arriving_paths(solution, count=24, share=0.2):
        points = dense(path)
        side = points[:, 0] - points[:, 1]
        crossings = (points[1:, 0][side[1:] * side[:-1] < 0] + 2) / CELL
        assert ((crossings > 49) & (crossings < 56)).all()


def test_gets_round_obstacles_with_four_listed_controls():
    controls = [[1, 0], [0, 1], [-1, 0], [0, -1]]
    arriving_paths(pm.solve(walker(controls=controls, obstacles=OBSTACLES["discs and boxes"])), count=40)


def test_follows_a_channel_one_sample_wide_through_missing_data():
    speed = np.full((NODES, NODES), np.nan)
    speed[5, 5:50] = speed[5:45, 49] = speed[44, 20:50] = speed[40:, :21] = 1
    solution = pm.solve(walker(fields=[pm.Field(speed)]))
    path = solution.trajectory([-2 + 5 * CELL, -2 + 5 * CELL])
    assert path.reached and path.cost == pytest.approx(solution.value(path.states[0]), rel=0.02)


TARGETS = {
    "point on a node": pm.Points([[0, 0]]),
    "points between nodes": pm.Points([[0.31, -0.52], [-1.234, 1.5]]),
    "point in a corner": pm.Points([[2, 2]]),
    "plane": pm.Plane([1, 0], 0.03),
    "slanted plane": pm.Plane([1, 2], 0.3),
    "side of the box": pm.Plane([0, 1], 2),
    "box": pm.Box([-0.33, -0.21], [0.1, 0.45]),
    "outside of a disc": ~pm.Ball([0, 0], 1.7),
    "one entry of a mask": pm.Mask(np.arange(NODES**2).reshape(NODES, NODES) == 1000),
}


@both_rules
@pytest.mark.parametrize("name", TARGETS)
def test_ends_on_the_target(name, controls):
    paths = arriving_paths(pm.solve(walker(TARGETS[name], controls)), count=16)
    ends = np.array([path.states[-1] for path in paths])
    assert level(TARGETS[name], SQUARE, ends).max() <= (0.75 * CELL if "point" in name else 1e-6)


@both_rules
def test_leaves_the_ridge_between_two_targets(controls):
    solution = pm.solve(walker(pm.Ball([-1, 0], 0.2) | pm.Ball([1, 0], 0.2), controls))
    starts = [[0, 0], [0, 0.5], [0, -2], [0, 0.013]]
    for path, value in zip(solution.trajectory(starts), solution.value(starts), strict=True):
        assert path.reached and path.cost == pytest.approx(value, abs=2 * CELL)


@both_rules
def test_a_closed_pocket_and_an_obstacle_lead_nowhere(controls):
    ring = pm.Ball([-1, 1], 0.6) - pm.Ball([-1, 1], 0.5)
    solution = pm.solve(walker(controls=controls, obstacles=ring))
    for path in solution.trajectory([[-1, 1], [-1, 1.49], [-1, 1.55]]):
        assert not path.reached and path.cost == math.inf and len(path.states) == 1


def test_a_start_on_the_target_has_arrived():
    path = pm.solve(walker(target_value=3.0)).trajectory(GOAL.centre)
    assert path.reached and path.cost == 3 and path.times.tolist() == [0]


@both_rules
@pytest.mark.parametrize("square", [1, 6])
def test_crosses_a_1_to_100_checkerboard(square, controls):
    dark = (np.indices((NODES, NODES)) // square).sum(axis=0) % 2
    solution = pm.solve(walker(controls=controls, fields=[pm.Field(np.where(dark, 0.01, 1.0))]))
    for path in solution.trajectory(scattered_points(SQUARE, 8)):
        assert path.reached and np.isfinite(path.cost)
        assert level(GOAL, SQUARE, path.states[-1]) <= 1e-6


def test_crosses_a_periodic_seam():
    solution = pm.solve(walker(pm.Ball([1.7, 0], 0.2), domain=pm.Domain([-2, -2], [2, 2], periodic=[0])))
    path = solution.trajectory([-1.5, 0])
    assert path.reached and path.cost == pytest.approx(0.6, abs=0.01)
    assert path.states[:, 0].max() > 1.8 and np.abs(path.states).max() <= 2


def test_cost_counts_running_cost_discount_and_target_value():
    problem = walker(pm.Ball([0, 0], 0.5), running_cost=lambda x, a: 2.0, discount=0.7, target_value=1.0)
    path = pm.solve(problem).trajectory([1.2, 0.9])
    assert path.reached and path.times[-1] == pytest.approx(1, abs=0.01)
    assert path.cost == pytest.approx(2 * (1 - math.exp(-0.7)) / 0.7 + math.exp(-0.7), rel=0.005)


def test_a_discount_without_a_target_comes_to_rest():
    problem = walker(None, running_cost=lambda x, a: 1 + x[0] ** 2 + x[1] ** 2, discount=0.5)
    path = pm.solve(problem, grid=21).trajectory([1.5, 0])
    assert not path.reached and path.status == "steady" and math.exp(-0.5 * path.times[-1]) <= 1.001e-6
    assert np.abs(path.states[-1]).max() < 0.2
    exact = 2 + quad(lambda t: (1.5 - t) ** 2 * math.exp(-t / 2), 0, 1.5)[0]
    assert path.cost == pytest.approx(exact, rel=0.01)


@both_rules
@pytest.mark.parametrize(("length", "speed", "offset"), [(1e3, 1e-7, 0), (1e-3, 1e4, 0), (1, 1, 5e6)])
def test_paths_do_not_depend_on_units(length, speed, offset, controls):
    def paths(length, speed, offset):
        def at(*point):
            return offset + length * np.array(point)

        problem = walker(
            pm.Ball(at(1.2, -1.2), 0.25 * length),
            controls,
            pm.Domain(at(-2, -2), at(2, 2)),
            obstacles=pm.Ball(at(0, 0.1), 0.61 * length),
            fields=[pm.Field(speed * np.array([[1.0, 2.0], [1.5, 1.0]]))],
        )
        return pm.solve(problem).trajectory([at(-1.5, 1.1), at(1.9, 1.3)])

    for scaled, plain in zip(paths(length, speed, offset), paths(1, 1, 0), strict=True):
        assert scaled.cost * speed / length == pytest.approx(plain.cost, rel=1e-3)
        assert (scaled.states[-1] - offset) / length == pytest.approx(plain.states[-1], abs=CELL / 4)


@pytest.mark.parametrize("dim", [1, 3])
def test_other_dimensions(dim):
    domain = pm.Domain([-2] * dim, [2] * dim)
    problem = pm.Problem(domain, unit_speed, pm.Directions(dim, 40), pm.Ball([0] * dim, 0.7))
    path = pm.solve(problem, grid=15).trajectory([1.5] * dim)
    assert path.reached and path.cost == pytest.approx(1.5 * math.sqrt(dim) - 0.7, rel=0.03)


def test_the_paper_scheme_keeps_to_its_sampled_controls():
    solution = pm.solve("eikonal", grid=NODES, scheme="paper", controls=8)
    for path in arriving_paths(solution, count=20):
        eighths = np.arctan2(path.controls[:, 1], path.controls[:, 0]) / (np.pi / 4)
        assert eighths == pytest.approx(np.rint(eighths))
