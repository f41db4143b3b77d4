"""Marched values, controls and routes against closed forms."""

import functools
import math

import numpy as np
import pytest

import patchy_mpi as pm
import timed_problems as timed
from timed_problems import nodes_of

pytestmark = pytest.mark.filterwarnings("ignore:refinement is not converging")


def errors_within(solution, exact, lo, hi):
    """At the nodes in a box. The same ones must be out of reach."""
    nodes = nodes_of(solution)
    chosen = ((nodes >= lo) & (nodes <= hi)).all(axis=-1)
    values, expected = solution.values[chosen], exact(nodes[chosen])
    assert np.array_equal(np.isinf(values), np.isinf(expected))
    return np.abs(values[np.isfinite(values)] - expected[np.isfinite(values)])


@functools.cache
def regulated(dim, nodes, order):
    return pm.solve(timed.regulator(dim), grid=[nodes] * dim + [5], order=order)


@pytest.mark.parametrize("dim, nodes", [(1, 101), (2, 61)])
@pytest.mark.parametrize("order, largest", [(1, 6e-3), (2, 4e-4)])
def test_the_regulator_converges_to_riccatis_value(dim, nodes, order, largest):
    box = [-1] * dim + [0], [1] * dim + [1]
    rough, fine = (
        errors_within(regulated(dim, n, order), lambda x: timed.riccati(x)[0], *box).mean()
        for n in (nodes, 2 * nodes - 1)
    )
    assert rough < largest and math.log2(rough / fine) > order - 0.2


@pytest.mark.parametrize("dim, nodes", [(1, 201), (2, 61)])
def test_the_regulators_feedback_between_the_stored_times(dim, nodes):
    solution = regulated(dim, nodes, 2)
    starts = np.random.default_rng(0).uniform([-1] * dim + [0], [1] * dim + [1], (20, dim + 1))
    values, controls = timed.riccati(starts)
    assert solution.control(starts)[:, 0] == pytest.approx(controls, abs=0.03)
    assert np.abs(solution.value(starts) - values).mean() < solution.error(starts).mean() < 0.02
    paths = solution.trajectory(starts)
    assert [path.cost for path in paths] == pytest.approx(values, abs=2e-4)
    for start, path in zip(starts, paths, strict=True):
        assert path.status == "time_up" and path.states[-1, -1] == 1
        assert path.states[:, -1] == pytest.approx(start[-1] + path.times)


@pytest.mark.parametrize("order, largest", [(1, 0.04), (2, 0.01)])
def test_the_tide(order, largest):
    solution = pm.solve(timed.tide(), grid=(201, 201, 26), order=order)
    assert errors_within(solution, timed.tide_value, [-1.5, -1.5, 0], [1.5, 1.5, 0]).mean() < largest


def test_a_moving_target():
    solution, box = pm.solve(timed.chase(), grid=(61, 61, 6)), ([-1, -1, 0], [1.5, 1, 1.1])
    assert errors_within(solution, timed.chase_value, *box).max() < 0.02
    starts = np.random.default_rng(0).uniform(*box, (30, 3))
    assert [path.cost for path in solution.trajectory(starts)] == pytest.approx(
        timed.chase_value(starts), abs=0.005
    )


def test_a_moving_obstacle():
    box = [-1.5, -1, 0], [1, 1.2, 1.1]
    rough, solution = (pm.solve(timed.floe(), grid=(n, n, 6)) for n in (61, 121))
    errors = [errors_within(own, timed.floe_value, *box).mean() for own in (rough, solution)]
    assert errors[1] < 0.01 and errors[1] < 0.6 * errors[0]
    starts = np.random.default_rng(0).uniform(*box, (40, 3))
    for path, value in zip(solution.trajectory(starts), timed.floe_value(starts), strict=True):
        assert path.status == ("reached" if value < math.inf else "unreachable")
        if path.reached:
            assert np.isfinite(timed.floe_value(path.states)).all() and value - 1e-3 < path.cost < value + 0.1
