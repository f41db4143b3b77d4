"""The default tolerance leaves an error far below the grid's own."""

import numpy as np
import pytest

import patchy_mpi as pm
from validate import CASES


@pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", ["whirlpool", "discounted_exit", "bushaw", "lqr", "oscillator"])
def test_the_iteration_error_is_a_small_share_of_the_true_error(name, order):
    case = CASES[name]
    points, truth = case.samples
    with (
        pm.solve(case.problem, grid=40, order=order) as default,
        pm.solve(case.problem, grid=40, order=order, tol=1e-10) as converged,
    ):
        found, limit = default.value(points), converged.value(points)
    finite = np.isfinite(limit)
    assert np.array_equal(np.isfinite(found), finite)
    assert np.abs(found - limit)[finite].mean() <= 0.03 * np.abs(limit - truth)[finite].mean()
