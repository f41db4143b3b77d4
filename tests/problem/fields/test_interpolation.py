"""Fields between their samples, against closed forms and scipy's interpolator."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

from gridded import (
    SQUARE,
    nodes,
    noise,
    own_domain,
    quick,
    sample,
    scatter,
    seeds,
)
from patchy_mpi.problem.domain import Domain, Grid
from patchy_mpi.problem.fields.field import Field


def test_a_bilinear_function_is_exact():
    x, y = np.linspace(0, 1, 7) ** 2, np.linspace(1, 0, 5)
    a, b = scatter(SQUARE, 20_000).T
    field = Field(1 + x[:, None] * (2 - 3 * y), [x, y])
    assert_allclose(sample(field, SQUARE, np.c_[a, b]), 1 + a * (2 - 3 * b), atol=1e-9)


@quick
@given(seeds, st.lists(st.tuples(st.integers(2, 9), st.booleans(), st.booleans()), min_size=1, max_size=4))
def test_matches_scipy_with_missing_samples(seed, layout):
    random = np.random.default_rng(seed)
    coords = [
        (np.arange(n) * 0.3 if even else random.uniform(0.1, 2, n).cumsum())[:: -1 if flipped else 1]
        for n, even, flipped in layout
    ]
    data = random.random([len(own) for own in coords])
    data[random.random(data.shape) < 0.03] = np.nan
    field = Field(data, coords)
    points = scatter(own_domain(field))[:-1]
    assert_allclose(sample(field, own_domain(field), points), RegularGridInterpolator(coords, data)(points))


@pytest.mark.parametrize("periodic", [(), (1,), (0, 1)])
def test_without_coords_the_samples_are_the_grid_nodes(periodic):
    domain, data = Domain([-1, 2], [3, 2.7], periodic), noise(6, 11)
    assert_array_equal(sample(Field(data), domain, nodes(*Grid(domain, data.shape).axes)), data.ravel())


def test_along_places_the_axes():
    data, domain = noise(4, 6), Domain([0, 0, 0], [1, 1, 1])
    points = scatter(domain)
    assert_array_equal(sample(Field(data), domain), sample(Field(data), SQUARE, points[:, :2]))
    turned = sample(Field(data, along=[2, 0]), domain)
    assert_array_equal(turned, sample(Field(data), SQUARE, points[:, [2, 0]]))


def test_one_field_serves_two_domains():
    field = Field([0, 1])
    assert [sample(field, Domain([0], [hi]), [[1]])[0] for hi in (2, 4, 2)] == [0.5, 0.25, 0.5]


def test_edges_and_no_points():
    field, line = Field([3, 5], [0, 1]), Domain([0], [1])
    assert sample(field, line, [[-1e-12], [1], [1 + 1e-12]]).tolist() == [3, 5, 5]
    assert sample(field, line, np.empty((0, 1))).shape == (0,)


@pytest.mark.parametrize("hole", [np.nan, np.inf, -np.inf, np.ma.masked])
def test_a_missing_sample_blocks_only_where_it_has_weight(hole):
    data = np.ma.ones((5, 5))
    data[2, 2] = hole
    points = [[2, 2], [1.5, 2.5], [1 + 1e-6, 2], [1, 2], [1 + 1e-11, 2.5], [2.5, 3 - 1e-11]]
    assert_array_equal(sample(Field(data), Domain([0, 0], [4, 4]), points), [np.nan] * 3 + [1] * 3)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize(
    ("offset", "width", "dtype"), [(0, 1e-9, "f8"), (5e6, 0.7, "f8"), (0, 3e9, "f8"), (0.1, 0.7, "f4")]
)
def test_round_off_gives_no_weight_to_neighbours(offset, width, dtype, power):
    data = np.where(np.arange(101) % 2, np.nan, noise(101))
    x = offset + width * np.linspace(0, 1, 101) ** power
    field, domain = Field(data, [x.astype(dtype)]), Domain(offset, offset + width)
    for towards in (-np.inf, np.inf):
        assert_array_equal(sample(field, domain, np.nextafter(x, towards)[:, None]), data)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_repeated_coordinate_is_a_jump(direction):
    depth, speed = np.array([0, 0.3, 0.3, 1])[::direction], np.array([1, 2, 5, 12])[::direction]
    points = [[0.15], [0.3 - 1e-6], [np.nextafter(0.3, 0)], [0.3], [0.65], [1]]
    assert_allclose(sample(Field(speed, depth), Domain(0, 1), points), [1.5, 2, 5, 5, 8.5, 12], rtol=1e-5)


def test_a_jump_on_a_periodic_axis():
    field = Field([0, 2, 6, 4], [0, 90, 90, 240])
    assert sample(field, Domain(-180, 180, [0]), [[45], [90], [165], [-60]]).tolist() == [1, 6, 5, 2]
