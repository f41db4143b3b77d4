"""Every validation problem on its small grid. The tests of the estimate run a few of them by default."""

import pytest

from validate import CASES, KNOWN_MISSES, KNOWN_MISSES_ON_SMALL_GRIDS, measure

KNOWN = KNOWN_MISSES | KNOWN_MISSES_ON_SMALL_GRIDS


@pytest.mark.slow
@pytest.mark.parametrize("patches", [1, 8])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", CASES)
def test_the_estimate_is_within_its_limits(name, order, patches):
    outcome = measure(CASES[name], CASES[name].small_grid, order=order, patches=patches)
    assert (outcome.estimate is None) == (name == "regulator6d")  # 4 nodes an axis
    if not outcome.passes and (name, order) in KNOWN:
        pytest.xfail(KNOWN[name, order])
    assert outcome.passes, outcome
