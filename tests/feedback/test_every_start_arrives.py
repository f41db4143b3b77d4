"""Where the dynamics can move every way, a finite value is a promise of a route."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import patchy_mpi as pm
from patchy_mpi.problem.regions import level

CONTROLS = {"closed form": pm.Directions(2, 32), "search": pm.ControlBox([-1, -1], [1, 1], 3)}
both_rules = pytest.mark.parametrize("controls", CONTROLS.values(), ids=CONTROLS)
quick = settings(max_examples=15, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 10**6)


def walk(x, a, p):
    return p[1] * a[0], p[1] * a[1]


def toll(x, a, p):
    return p[0]


def over_rasters(domain, controls, target, cost, speed=None, **more):
    fields = [pm.Field(cost), pm.Field(np.ones((2, 2)) if speed is None else speed)]
    return pm.Problem(domain, walk, controls, target, running_cost=toll, fields=fields, **more)


def rough_country(seed, controls):
    """Rasters of two classes, with some of: free lanes, missing data, obstacles, periodic axes."""
    random = np.random.default_rng(seed)
    shape, size = random.integers(15, 45, 2), random.uniform(1, 2, 2)
    domain = pm.Domain([0, 0], size, np.flatnonzero(random.random(2) < 0.3).tolist())
    dear = np.where(random.random(shape) < random.uniform(0.1, 0.6), random.choice([5, 20, 1000]), 1.0)
    cost, speed = (dear, np.ones(shape)) if random.random() < 0.6 else (np.ones(shape), 1 / dear)
    for _ in range(random.integers(3)):
        row, column = random.integers(shape)
        cost[row : row + random.integers(1, 4), column // 2 : column + 1] = 0
    cost[random.random(shape) < random.choice([0, 0.1, 0.25])] = np.nan
    goal = random.integers(2, shape - 2)
    cost[tuple(slice(i - 2, i + 3) for i in goal)] = 1
    centre = (goal + random.random(2) - 0.5) * size / (shape - 1)
    walls = [pm.Ball(random.random(2) * size, 0.15), pm.Mask(random.random(shape // 2) < 0.1)]
    walls.append(pm.Box(corner := random.random(2) * size, corner + [0.01, 0.6]))
    walls = [wall - pm.Ball(centre, 0.2) for wall in walls if random.random() < 0.4]
    target = pm.Ball(centre, random.choice([0, 0.03, 0.1]))
    problem = over_rasters(domain, controls, target, cost, speed, obstacles=walls or None)
    grid = shape if random.random() < 0.6 else random.integers(shape, 2 * shape)
    return pm.solve(problem, grid=grid.tolist(), patches=int(random.choice([1, 3]))), random.random(
        (40, 2)
    ) * size


@pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")
@both_rules
@quick
@given(seed=seeds)
def test_over_rough_country(controls, seed):
    solution, starts = rough_country(seed, controls)
    problem, paths = solution.problem, solution.trajectory(starts)
    wanted = np.where(np.isfinite(solution.value(starts)), "reached", "unreachable")
    assert [path.status for path in paths] == wanted.tolist()
    for path in filter(lambda path: path.reached, paths):
        assert level(problem.target, problem.domain, path.states[-1]) < 1e-5 and 0 <= path.cost < np.inf
        assert problem.obstacles is None or level(problem.obstacles, problem.domain, path.states).min() > 0


@both_rules
@settings(quick, max_examples=5)
@given(seed=seeds)
def test_the_cost_is_the_value_where_the_grid_resolves_the_raster(controls, seed):
    random = np.random.default_rng(seed)
    cost = np.where(random.random((9, 9)) < 0.4, 4.0, 1.0)
    problem = over_rasters(pm.Domain([0, 0], [1, 1]), controls, pm.Ball([0.1, 0.1], 0.05), cost)
    solution, starts = pm.solve(problem, grid=161), random.uniform(0.3, 1, (30, 2))
    costs = [path.cost for path in solution.trajectory(starts)]
    assert costs == pytest.approx(solution.value(starts), rel=0.05)


@both_rules
def test_routes_cost_about_the_value_on_a_rasters_own_grid(controls):
    random = np.random.default_rng(0)
    cost = np.where(random.random((51, 51)) < 0.4, 20.0, 1.0)
    problem = over_rasters(pm.Domain([0, 0], [1, 1]), controls, pm.Ball([0.1, 0.1], 0.05), cost)
    solution, starts = pm.solve(problem, grid=51), random.uniform(0.3, 1, (30, 2))
    shares = [path.cost for path in solution.trajectory(starts)] / solution.value(starts)
    assert np.median(shares) == pytest.approx(1, abs=0.06)


@both_rules
def test_reaches_a_point_whose_nearest_nodes_are_blocked(controls):
    for angle in (0.1, 0.8, 1.3):
        source = 0.998 * np.array([np.cos(angle), np.sin(angle)])
        domain, outside = pm.Domain([-1.1, -1.1], [1.1, 1.1]), ~pm.Ball([0, 0], 1)
        problem = over_rasters(domain, controls, pm.Points([source]), np.ones((2, 2)), obstacles=outside)
        path = pm.solve(problem, grid=50).trajectory([0, 0])
        assert path.reached and path.states[-1] == pytest.approx(source, abs=0.01) and path.cost < 1.05


@both_rules
def test_crosses_one_dear_row(controls):
    cost = np.ones((41, 41))
    cost[20] = 200
    problem = over_rasters(pm.Domain([0, 0], [40, 40]), controls, pm.Ball([5, 7], 2), cost)
    assert pm.solve(problem, grid=41).trajectory([33.3, 7]).cost == pytest.approx(26.3 + 199, rel=0.01)


@both_rules
def test_leaves_a_region_that_costs_nothing_by_the_quickest_way(controls):
    cost = np.ones((41, 41))
    cost[15:36, 5:36] = 0
    problem = over_rasters(pm.Domain([0, 0], [40, 40]), controls, pm.Ball([5, 20], 2), cost)
    solution = pm.solve(problem, grid=41)
    path = solution.trajectory([33.2, 20])
    assert path.cost == pytest.approx(7.5, abs=0.1) and path.times[-1] == pytest.approx(26.2, rel=0.1)
    state = np.array([33.2, 9.4])
    for _ in range(120):  # a control loop of the user's own
        state += 0.25 * solution.control(state)
        if state[0] < 14:
            break
    assert state[0] < 14 and abs(state[1] - 20) < (2 if isinstance(controls, pm.Directions) else 8)


@both_rules
@pytest.mark.parametrize("target", [pm.Boundary(), ~pm.Box([0, 0], [2, 1])], ids=["boundary", "complement"])
def test_reaches_the_side_of_the_box(controls, target):
    solution = pm.solve(
        over_rasters(pm.Domain([0, 0], [2, 1]), controls, target, np.ones((2, 2))), grid=(41, 21)
    )
    starts = np.vstack([np.random.default_rng(0).random((50, 2)) * [2, 1], [[0.5, 0.25], [2, 0.5], [0, 0]]])
    distances = np.minimum(starts, [2, 1] - starts).min(axis=1)
    assert [path.cost for path in solution.trajectory(starts)] == pytest.approx(distances, abs=0.03)


def test_flies_over_a_pole():
    def fly(x, a):
        return a[0] / np.cos(np.radians(x[1])), a[1]

    globe = pm.Domain([0, -90], [360, 90], periodic=[0])
    solution = pm.solve(pm.Problem(globe, fly, pm.Directions(2), pm.Ball([200, -50], 3)), grid=(120, 61))
    for path, length in zip(solution.trajectory([[20, -60], [77, -90]]), (67, 37), strict=True):
        assert path.reached and path.cost == pytest.approx(length, rel=0.02)


def test_climbs_out_of_a_pit_in_the_values(tmp_path):
    import h5py

    pm.solve("eikonal", grid=41, output=tmp_path / "a.h5").close()
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["value"][34:38, 18:23] -= 0.5
    assert pm.load(tmp_path / "a.h5").trajectory([1.9, 0.03]).reached
