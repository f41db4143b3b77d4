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
    whole = pm.solve(problem, grid=64).values
    divided, exact = (pm.solve(problem, grid=64, patches=5, exact=flag) for flag in (False, True))
    assert largest_difference(exact.values, whole) < 1e-6
    assert largest_difference(divided.values, whole) <= divided.summary["error_estimate"]
