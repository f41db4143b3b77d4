"""Order 2 factors the cone out of the value behind a point."""

import math

import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.iteration import subproblem
from problems import SQUARE, boat, eikonal, largest_difference, nodes

pytestmark = pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")


def faster_with_depth(x, a):
    return (3 + x[1]) * a


def gradient_error(source, grid, **options):
    dim = len(source)
    domain = pm.Domain([-2] * dim, [2] * dim)
    problem = pm.Problem(domain, faster_with_depth, pm.Directions(dim, 32), pm.Points([source]))
    x = nodes(grid, domain)
    squared = sum((along - at) ** 2 for along, at in zip(x, source, strict=True))
    exact = np.arccosh(1 + squared / (2 * (3 + source[1]) * (3 + x[1])))
    return np.abs(pm.solve(problem, grid=grid, order=2, **options).values - exact).mean()


@pytest.mark.parametrize("source", [(0, -1), (0.0137, -0.9871)])
def test_second_order_in_the_plane(source):
    fine = gradient_error(source, 801, patches=2)
    assert fine <= 5e-6
    assert math.log(gradient_error(source, 201) / fine, 4) >= 1.8


def test_a_source_on_the_edge_of_the_domain():
    """The error goes as h² log h, which shows where the speed changes as fast as here."""
    assert math.log(gradient_error((0.3, -2), 201) / gradient_error((0.3, -2), 801), 4) >= 1.7


@pytest.mark.parametrize("source", [(0, -1, 0), (0.0137, -0.9871, 0.04)])
def test_second_order_in_space(source):
    assert math.log(gradient_error(source, 33) / gradient_error(source, 129), 4) >= 1.8


@pytest.mark.parametrize("seed", range(8))
def test_a_constant_ellipse_with_a_current_is_exact(seed):
    random = np.random.default_rng(seed)
    gain, current = np.eye(2) + random.uniform(-0.3, 0.3, (2, 2)), random.uniform(-0.2, 0.2, 2)
    source, grid = random.uniform(-1.9, 1.9, 2), random.integers(60, 90, 2).tolist()

    def dynamics(x, a):
        return gain[0, 0] * a[0] + gain[0, 1] * a[1] + current[0], gain[1, 0] * a[0] + gain[1, 1] * a[
            1
        ] + current[1]

    problem = pm.Problem(SQUARE, dynamics, pm.Directions(2, 32), pm.Ball(source, 0), target_value=2.0)
    solution = pm.solve(problem, grid=grid, order=2)
    way = (source - np.stack(np.meshgrid(*solution.axes, indexing="ij"), axis=-1)) @ np.linalg.inv(gain).T
    pull = np.linalg.solve(gain, current)
    slowed = 1 - pull @ pull
    exact = 2 + (np.sqrt((way @ pull) ** 2 + slowed * (way * way).sum(axis=-1)) - way @ pull) / slowed
    assert np.abs(solution.values - exact).max() < 1e-6


def test_sources_with_their_own_values_on_a_torus():
    sources, domain = np.array([[0.03, 0.41], [2.22, 1.97], [2.61, 1.73]]), pm.Domain([0, 0], [4, 3], [0, 1])
    problem = eikonal(pm.Points(sources), domain=domain, target_value=lambda x: 0.1 * x[0])
    solution = pm.solve(problem, grid=(120, 100), order=2)
    x, y = np.meshgrid(*solution.axes, indexing="ij")
    cones = [0.1 * a + np.hypot((x - a + 2) % 4 - 2, (y - b + 1.5) % 3 - 1.5) for a, b in sources]
    errors = np.abs(solution.values - np.min(cones, axis=0))
    assert np.median(errors) < 1e-6 and errors.mean() < 2e-4  # the ridges stay first order


def test_exact_equals_undivided():
    problem = boat(pm.Points([[0.31, -0.2], [-1.2, 1.0]]), 1 + 0.4 * np.sin(np.add(*nodes(40))), 0.2)
    whole, divided = (pm.solve(problem, grid=150, order=2, patches=n, exact=True).values for n in (1, 5))
    assert largest_difference(whole, divided) < 1e-7


def media(seed):
    random, (x, y) = np.random.default_rng(seed), nodes(129)
    wave = np.sin(random.uniform(1, 3) * x + 1) * np.cos(random.uniform(1, 3) * y)
    source = pm.Points([random.uniform(-0.5, 0.5, 2)])
    yield boat(source, 1 + 0.5 * wave, 0.3 * wave.T, obstacles=pm.Box([-1.2, -1], [-0.9, 1]))
    yield boat(source, 1 + 99 / (1 + np.exp(12 * (1.4 - np.hypot(x, y)))))  # a slow core in a fast medium
    yield boat(source, np.where(np.abs(y - 1) < 0.2, 100.0, 1.0))
    yield boat(source, np.exp(random.normal(0, 0.5, (17, 17))))


@pytest.mark.parametrize("seed", range(2))
def test_factoring_helps_even_where_the_cone_is_a_poor_guess(seed, monkeypatch):
    for problem in media(seed):
        factored = pm.solve(problem, grid=129, order=2).values
        with monkeypatch.context() as patch:
            patch.setattr(subproblem, "point_sources", lambda sight: None)
            plain, fine = (pm.solve(problem, grid=n, order=2).values for n in (129, 1025))
        free = np.isfinite(plain + fine[::8, ::8])
        errors = [np.abs(values[free] - fine[::8, ::8][free]).mean() for values in (factored, plain)]
        assert errors[0] < errors[1]
