"""The estimate of the grid's error: on made-up values whose error is known, and on real solves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import patchy_mpi as pm
from patchy_mpi.patches import richardson
from patchy_mpi.patches.discretisation import MOST_PROBES, Probes
from patchy_mpi.patches.richardson import extrapolate
from patchy_mpi.problem.domain import Grid
from problems import SQUARE, boat, eikonal, nodes
from validate import measure
from validation_problems import CASES

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
CELLS = Grid(SQUARE, (40, 40))
X, Y = nodes(40)
TRUTH, SHAPE = np.hypot(X, Y), 1.2 + np.sin(2 * X) * np.cos(Y)


def extrapolated(error, ratios=(2, 4), order=1):
    """For values that are off by `error(spacing)`, where the finest spacing is 1."""
    return extrapolate(CELLS, [TRUTH + error(spacing) for spacing in (1, *ratios)], ratios, order, 1e-12)


@quick
@given(st.floats(0.45, 2), st.floats(1.5, 8), st.floats(1.5, 3), st.sampled_from([-1e-3, 1e-6]))
def test_the_order_is_observed_and_the_error_follows(power, ratio, further, size):
    found = extrapolated(lambda h: size * SHAPE * h**power, (ratio, ratio * further), order=2)
    assert found.order == pytest.approx(power, abs=0.01) and found.stalled_share == 0
    assert 0.5 < found.mean / np.abs(size * SHAPE).mean() < 5
    assert (2 * found.by_cell >= np.abs(size * SHAPE)).all()
    if richardson.LOWEST_ORDER < power < richardson.HIGHEST_ORDER[2]:
        assert found.mean == pytest.approx(richardson.SAFETY * np.abs(size * SHAPE).mean(), rel=0.02)


@pytest.mark.parametrize("error", [lambda h: SHAPE * np.log(h), lambda h: SHAPE / h])
def test_values_that_do_not_settle_give_no_estimate(error):
    found = extrapolated(error)
    assert found.mean is None and found.by_cell is None and found.stalled_share > 0.9


def test_a_region_that_does_not_settle_is_found():
    found = extrapolated(lambda h: 1e-3 * h + (X > 1) / h)
    assert found.stalled_share == pytest.approx(0.25, abs=0.05)
    assert found.by_cell[X > 1].min() > 0.5 and found.by_cell[X < 0].max() < 0.01


def test_exact_values_have_no_error_and_no_order():
    found = extrapolated(lambda h: 1e-15 * SHAPE * (h == 4))
    assert found.mean < 1e-12 and found.order is None and found.stalled_share == 0


def test_points_that_a_coarse_grid_cannot_reach_are_unknown():
    found = extrapolated(lambda h: np.where((h > 1) & (X > 1), np.inf, 1e-3 * h))
    assert np.isnan(found.by_cell[X > 1.3]).all() and np.isfinite(found.by_cell[X <= 1]).all()
    assert extrapolated(lambda h: np.where((h > 1) & (X > -1), np.inf, 1e-3 * h)).mean is None


@quick
@given(st.lists(st.sampled_from([2, 3, 10, 77, 1000, 10**5]), min_size=1, max_size=6), st.booleans())
def test_each_cell_has_one_probe_and_they_are_few(shape, periodic):
    domain = pm.Domain([0] * len(shape), [1] * len(shape), periodic=[0] * periodic)
    probes = Probes.within(Grid(domain, tuple(shape)))
    cell = np.floor(probes.index / probes.lattice.cells * probes.cells.shape + 1e-9).astype(int)
    assert np.array_equal(np.ravel_multi_index(tuple(cell.T), probes.cells.shape), range(probes.cells.size))
    assert probes.cells.size <= 1.5 * MOST_PROBES


@pytest.mark.parametrize(("order", "patches"), [(1, 1), (2, 8)])
@pytest.mark.parametrize(
    "name", ["eikonal", "zermelo", "fan", "sphere", "rotated_metric", "fuller", "ramsey", "lake", "eikonal3d"]
)
def test_estimates_on_problems_with_known_answers(name, order, patches):
    outcome = measure(CASES[name], CASES[name].small_grid, order=order, patches=patches)
    assert 0.5 <= outcome.ratio <= 5 and outcome.covered >= 0.9


@pytest.mark.parametrize("options", [dict(), dict(patches=5), dict(patches=5, exact=True)])
def test_a_coarse_grid_that_is_far_off_is_not_relied_on(options):
    outcome = measure(CASES["zermelo"], 500, coarse=20, order=2, **options)
    assert 0.5 <= outcome.ratio <= 5 and outcome.covered >= 0.9


@pytest.mark.parametrize("options", [dict(grid=100, coarse=100), dict(grid=20), dict(grid=(300, 12))])
def test_a_coarse_grid_that_is_too_near_is_replaced(options):
    assert 0.5 <= measure(CASES["eikonal"], **options).ratio <= 5


@pytest.mark.parametrize("options", [dict(grid=4), dict(grid=40, patches=2, method="dd")])
def test_null_without_three_grids(options):
    solution = pm.solve("eikonal", **options)
    assert solution.summary["discretisation_error"] is None and np.isnan(solution.error([1, 1]))


def test_the_estimate_does_not_depend_on_the_units():
    far = pm.Domain([5e6 - 2e3] * 2, [5e6 + 2e3] * 2)
    plain, scaled = eikonal(pm.Ball([0.3, 0], 0.2)), eikonal(pm.Ball([5e6 + 300, 5e6], 200), domain=far)
    first, second = (pm.solve(problem, grid=150).summary for problem in (plain, scaled))
    assert second["discretisation_error"] == pytest.approx(1e3 * first["discretisation_error"], rel=1e-3)


def test_a_speed_that_no_grid_resolves_is_warned_about():
    """Thin slow lines, which each finer grid meets more of."""
    speed = np.where(np.arange(257) % 4 == 2, 0.02, 1.0)[:, None] * np.ones(2)
    with pytest.warns(pm.AccuracyWarning) as caught:
        solution = pm.solve(boat(pm.Plane([1, 0], -2), speed), grid=(257, 65), coarse=(65, 33))
    assert any("refinement is not converging" in str(warning.message) for warning in caught)
    assert solution.summary["discretisation_error"] is None
