"""The cost of a straight way is a seed, so it must never be too low."""

import numpy as np
import pytest
from scipy.optimize import linprog

from patchy_mpi.iteration.straight_ways import _cheapest_mixture


@pytest.mark.parametrize(("dim", "choices"), [(1, 2), (2, 3), (2, 32), (3, 8), (4, 40), (6, 30)])
def test_the_mixture_is_that_of_a_linear_program(dim, choices):
    random = np.random.default_rng(dim * choices)
    velocity = random.integers(-2, 4, (40, choices, dim)).astype(float)  # with ties, and standing still
    prices, ways = random.integers(0, 9, (40, choices)) / 4, random.integers(-3, 4, (40, dim)).astype(float)
    for times, moves, price, way in zip(
        _cheapest_mixture(velocity, prices, ways), velocity, prices, ways, strict=True
    ):
        best = linprog(price, A_eq=moves.T, b_eq=way)
        assert np.isfinite(times).all() == best.success
        if best.success:
            assert times.min() >= 0 and times @ moves == pytest.approx(way, abs=1e-8)
            assert times @ price == pytest.approx(best.fun, abs=1e-7)
