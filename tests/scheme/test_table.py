"""A table of steps stands in for the search where the functions ignore coordinates. That must not show."""

import dataclasses
import itertools
import math

import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.iteration import relaxer
from patchy_mpi.scheme.model import Model
from problems import SQUARE, largest_difference

pytestmark = pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")
CORNERS = list(itertools.product((-1, 1), repeat=2))


def random_problem(seed, discount):
    """Affine in a control in the square, and blind to the first coordinate."""
    random = np.random.default_rng(seed)
    gain, shear = np.eye(2) + random.uniform(-0.4, 0.4, (2, 2)), random.uniform(-0.5, 0.5)

    def dynamics(x, a):
        return gain[0, 0] * a[0] + gain[0, 1] * a[1] + shear * x[1], gain[1, 0] * a[0] + gain[1, 1] * a[1]

    def cost(x, a):
        return 1.5 + math.sin(x[1]) * shear + 0.3 * a[0]

    target = pm.Ball(random.uniform(-1, 1, 2), 0.7)
    wall = pm.Ball(random.uniform(-1.5, 1.5, 2), 0.4) - target
    return pm.Problem(SQUARE, dynamics, CORNERS, target, obstacles=wall, running_cost=cost, discount=discount)


def solve(problem, tabulated, **options):
    tables, build = [], relaxer.step_table

    def step_table(*arguments):
        tables.append(build(*arguments) if tabulated else None)
        return tables[-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(relaxer, "step_table", step_table)
        values = pm.solve(problem, grid=(45, 38), tol=1e-11, **options).values
    return values, tables[-1] is not None


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("discount", [0.0, 0.4])
@pytest.mark.parametrize("seed", range(3))
def test_listed_controls_give_the_values_of_the_search(seed, discount, order):
    problem = random_problem(seed, discount)
    values, is_tabulated = solve(problem, True, order=order)
    assert is_tabulated
    assert largest_difference(values, solve(problem, False, order=order)[0]) < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_the_breakpoints_of_a_box_beat_a_dense_list(seed):
    box = dataclasses.replace(random_problem(seed, 0.0), controls=pm.ControlBox([-1, -1], [1, 1]))
    side = np.linspace(-1, 1, 201)
    rim = [(a, b) for a, b in itertools.product(side, side) if max(abs(a), abs(b)) == 1]
    values, is_tabulated = solve(box, True)
    listed = solve(dataclasses.replace(box, controls=rim), False)[0]
    finite = np.isfinite(listed)
    assert is_tabulated and np.isfinite(values[finite]).all()
    assert np.median(np.abs(listed[finite] - values[finite])) < 1e-3
    assert (values[finite] - listed[finite]).mean() < 1e-4


def test_a_cost_that_is_not_affine_in_a_box_is_searched():
    def effort(x, a):
        return 1 + a[0] ** 2

    box = pm.ControlBox([-1, -1], [1, 1])
    assert not solve(dataclasses.replace(random_problem(0, 0.0), controls=box, running_cost=effort), True)[1]


def only_in_a_speck(x, a):
    return a[0] * (2.0 if abs(x[0] - 0.123) < 1e-9 else 1.0), a[1]


def by_a_computed_index(x, a):
    return a[0], x[int(a[1] > 0)]


@pytest.mark.parametrize(
    ("dynamics", "read"), [(only_in_a_speck, [True, False]), (by_a_computed_index, [True, True])]
)
def test_an_axis_counts_as_read_however_rarely_it_matters(dynamics, read):
    assert Model(pm.Problem(SQUARE, dynamics, CORNERS, pm.Ball([0, 0], 1))).read_axes.tolist() == read
