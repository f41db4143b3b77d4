"""Currents that overpower the boat leave jumps, unreachable regions and narrow valleys among the controls."""

import pytest

import patchy_mpi as pm
from problems import largest_difference, random_boat

QUICK_SEEDS = 4


@pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")
@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= QUICK_SEEDS)) for seed in range(50)]
)
def test_currents_that_overpower_the_boat(seed):
    problem = random_boat(seed, current=1.4)
    whole, exact = (pm.solve(problem, grid=64, patches=n, exact=True, tol=1e-10).values for n in (1, 5))
    assert largest_difference(exact, whole) < 1e-6
    whole, divided = (pm.solve(problem, grid=64, patches=n) for n in (1, 5))
    assert largest_difference(divided.values, whole.values) <= divided.summary["error_estimate"]
