"""The refined scheme against a direct transcription of its equation, which shares no code with the package.

A step under the control a lasts until it has crossed one cell along its fastest axis, which takes the time
h. It ends on the cube of neighbouring nodes, where u is linear on each of Kuhn's simplices:

    u(x) = min over a of (h cost(x, a) + u(x + h f(x, a))) / (1 + discount h)
"""

import itertools

import h5py
import numpy as np
import pytest

import patchy_mpi as pm

FORBIDDEN = 1e12
"""The value in obstacles and outside the box. Unlike inf, it may be multiplied by a weight of 0."""
UNREACHED = 100.0
LATTICE_STEPS = {2: 64, 3: 12}
"""Per cell, by dimension."""
CLOSED_FORM, SEARCH = "closed form", "search"


def simplex_stencil(step):
    """The vertices (as offsets) and weights around the end of `step` (..., dim), whose largest entry is ±1.

    Vertex k lies one node away along each of the k fastest axes.
    """
    lengths = np.abs(step)
    rank = np.argsort(np.argsort(-lengths, axis=-1), axis=-1)
    descending = np.concatenate([-np.sort(-lengths, axis=-1), 0 * lengths[..., :1]], axis=-1)
    for k in range(step.shape[-1]):
        yield np.sign(step).astype(int) * (rank <= k), descending[..., k] - descending[..., k + 1]


def velocities(problem, x, a):
    """(nodes, controls, dim), from the components of the nodes and of the controls."""
    return np.stack(np.broadcast_arrays(*problem.dynamics(x, a), x[0])[:-1], axis=-1)


def aimed_directions(problem, x, spacing):
    """For each node, the unit controls whose steps end on a fine lattice on the cube of neighbours.

    The lattice holds the simplices' edges, where the minimand has kinks, so it errs only to second order.
    The velocity must be drift + matrix a, with a drift that the control can overcome.
    """
    dim = len(x)
    side = np.linspace(-1, 1, 2 * LATTICE_STEPS[dim] + 1)
    lattice = np.array([point for point in itertools.product(side, repeat=dim) if np.abs(point).max() == 1])
    drift = velocities(problem, x, np.zeros((dim, 1, 1)))
    inverse = np.linalg.inv(velocities(problem, x, np.eye(dim)[:, None]) - drift)
    aim, against = (lattice * spacing) @ inverse, drift @ inverse
    # Solve |speed aim - against| = 1.
    square, mixed = (aim * aim).sum(axis=-1), (aim * against).sum(axis=-1)
    speed = (mixed + np.sqrt(mixed**2 + square * (1 - (against * against).sum(axis=-1)))) / square
    return np.moveaxis(speed[..., None] * aim - against, -1, 0)


def naive_solve(problem, axes, given):
    """Jacobi iteration from above, at the nodes where `given` is NaN."""
    shape, periodic = given.shape, problem.domain.periodic
    index = np.argwhere(np.isnan(given))
    x = [axis[column][:, None] for axis, column in zip(axes, index.T, strict=True)]
    spacing, is_listed = [axis[1] - axis[0] for axis in axes], isinstance(problem.controls, np.ndarray)
    a = problem.controls.T[:, None] if is_listed else aimed_directions(problem, x, spacing)
    cost = problem.running_cost(x, a) if problem.running_cost else 1.0
    cells_per_time = velocities(problem, x, a) / spacing
    h = 1 / np.abs(cells_per_time).max(axis=-1)
    stencil = []
    for offset, weight in simplex_stencil(np.round(cells_per_time * h[..., None], 12)):
        vertex = index[:, None] + offset
        vertex[..., periodic] %= np.array(shape)[list(periodic)]
        outside = ((vertex < 0) | (vertex >= shape)).any(axis=-1)
        number = np.ravel_multi_index(tuple(np.moveaxis(vertex, -1, 0)), shape, mode="clip")
        stencil.append((np.where(outside, -1, number), weight))
    values = np.nan_to_num(given, nan=UNREACHED, posinf=FORBIDDEN)
    while True:
        listed = np.append(values, FORBIDDEN)
        at_foot = sum(weight * listed[number] for number, weight in stencil)
        updated = ((h * cost + at_foot) / (1 + problem.discount * h)).min(axis=1)
        change = np.abs(updated - values[*index.T]).max()
        values[*index.T] = updated
        if change < 1e-10:
            return np.where(values == FORBIDDEN, np.inf, values)


def inside(box, axes, margin=0.0):
    """The nodes in `box`, which is widened by `margin` cells."""
    within = [
        (lo - margin * (axis[1] - axis[0]) <= axis) & (axis <= hi + margin * (axis[1] - axis[0]))
        for axis, lo, hi in zip(axes, box.lo, box.hi, strict=True)
    ]
    return np.all(np.meshgrid(*within, indexing="ij"), axis=0)


def excess_over_naive(problem, shape, rule, folder):
    """The package's values less the naive ones, as a share of those."""
    with pm.solve(problem, grid=shape, patches=1, tol=1e-10, output=folder / "result.h5") as solution:
        values, axes = solution.values, solution.axes
    with h5py.File(folder / "result.h5") as file:
        assert rule == (SEARCH if "risk" in file else CLOSED_FORM)
    given = np.full(shape, np.nan)
    if problem.target:
        # Beside the target the package follows the dynamics instead, which closed forms test elsewhere.
        given = np.where(inside(problem.target, axes, margin=2), values, given)
    if problem.obstacles:
        given[inside(problem.obstacles, axes)] = np.inf
    expected = naive_solve(problem, axes, given)
    assert np.array_equal(np.isinf(values), np.isinf(expected))
    assert np.isnan(given).mean() > 0.6
    return values[np.isnan(given)] / expected[np.isnan(given)] - 1


def current(x, a):
    return a[0] + 0.4 * np.sin(np.pi * x[1]), 0.8 * a[1] + 0.2 * a[0] - 0.3 * np.cos(np.pi * x[0])


def current3d(x, a):
    return a[0] + 0.3 * x[1], a[1] - 0.2 * x[2], a[2] + 0.25 * x[0] * x[1]


def effort(x, a):
    return 0.5 + 0.4 * a[0] ** 2 + np.sin(np.pi * x[0]) ** 2 + x[1] ** 2


def circle(count):
    angles = 2 * np.pi * np.arange(count) / count
    return np.stack([np.cos(angles), np.sin(angles)], axis=1)


PLANE, CYLINDER = pm.Domain([-1, -1], [1, 1.2]), pm.Domain([-1, -1], [1, 1.2], periodic=[0])
TARGET, WALL = pm.Box([0.25, -0.65], [0.55, -0.35]), pm.Box([-0.45, 0.03], [0.65, 0.37])
SHAPE = (22, 19)
LAYOUTS = {
    "open": dict(domain=PLANE, target=TARGET),
    "wall": dict(domain=PLANE, target=TARGET, obstacles=WALL),
    "periodic": dict(domain=CYLINDER, target=TARGET, obstacles=WALL),
}
DISCOUNTED = {
    "discount": dict(domain=PLANE, target=TARGET, obstacles=WALL, discount=1.5, target_value=0.2),
    "no target": dict(domain=CYLINDER, discount=2.0),
}
TRANSFORM_BIAS = 5e-4
"""Without a discount the search iterates on Kruzhkov's transform, whose scale is 256 crossings of the box.
That lowers a step's cost by half its ratio to this scale, and no step here costs a quarter of a crossing."""
LATTICE_ERROR = {dim: 0.5 / steps**2 for dim, steps in LATTICE_STEPS.items()}
"""A round set of velocities loses 1/8 of the squared angle between samples. This allows for drift too."""


@pytest.mark.parametrize("layout", LAYOUTS)
def test_closed_form(layout, tmp_path):
    problem = pm.Problem(dynamics=current, controls=pm.Directions(2), **LAYOUTS[layout])
    excess = excess_over_naive(problem, SHAPE, CLOSED_FORM, tmp_path)
    assert excess.min() > -LATTICE_ERROR[2] and excess.max() < 1e-8


@pytest.mark.parametrize("layout", LAYOUTS | DISCOUNTED)
def test_search_among_listed_controls(layout, tmp_path):
    options = (LAYOUTS | DISCOUNTED)[layout]
    problem = pm.Problem(dynamics=current, controls=circle(12), running_cost=effort, **options)
    excess = excess_over_naive(problem, SHAPE, SEARCH, tmp_path)
    assert np.abs(excess).max() < (1e-5 if problem.discount else TRANSFORM_BIAS)


@pytest.mark.parametrize("layout", ["periodic", "discount"])
def test_search_on_the_circle(layout, tmp_path):
    options = (LAYOUTS | DISCOUNTED)[layout]
    problem = pm.Problem(dynamics=current, controls=pm.Directions(2), running_cost=effort, **options)
    excess = excess_over_naive(problem, SHAPE, SEARCH, tmp_path)
    assert excess.min() > -LATTICE_ERROR[2] - (0 if problem.discount else TRANSFORM_BIAS)
    assert excess.max() < 1e-5


CUBE, CORNER = pm.Domain([-1, -1, -1], [1, 1, 1.2]), pm.Box([-2, -2, -2], [-0.7, -0.7, -0.7])


def test_search_in_three_dimensions(tmp_path):
    controls = np.array([step for step in itertools.product((-1.0, 0, 1), repeat=3) if any(step)])
    problem = pm.Problem(CUBE, current3d, controls, CORNER)
    excess = excess_over_naive(problem, (11, 9, 10), SEARCH, tmp_path)
    assert np.abs(excess).max() < TRANSFORM_BIAS


def test_closed_form_in_three_dimensions(tmp_path):
    problem = pm.Problem(CUBE, current3d, pm.Directions(3, 50), CORNER)
    excess = excess_over_naive(problem, (8, 7, 7), CLOSED_FORM, tmp_path)
    assert excess.min() > -LATTICE_ERROR[3] and excess.max() < 1e-8
