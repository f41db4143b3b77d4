"""Every validation problem on its small grid. The tests of the estimate run a few of them by default."""

import pytest

from validate import CASES, measure

KNOWN_MISSES = {}


@pytest.mark.slow
@pytest.mark.parametrize("patches", [1, 8])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", CASES)
def test_the_estimate_is_within_its_limits(name, order, patches):
    outcome = measure(CASES[name], CASES[name].small_grid, order=order, patches=patches)
    assert (outcome.estimate is None) == (name == "regulator6d")  # 4 nodes an axis
    if not outcome.passes and (name, order) in KNOWN_MISSES:
        pytest.xfail(KNOWN_MISSES[name, order])
    assert outcome.passes, outcome
