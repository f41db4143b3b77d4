"""Where the value is not smooth, order 2 must do no harm."""

import numpy as np
import pytest

import patchy_mpi as pm
from closed_forms import errors
from problems import SQUARE, eikonal, largest_difference, nodes, random_boat
from validation_problems import CASES

GRID = 200
X, Y = nodes(GRID)


def two_discs():
    exact = np.minimum(np.hypot(X + 1, Y) - 0.3, np.hypot(X - 0.8, Y - 0.5) - 0.4)
    return eikonal(pm.Ball([-1, 0], 0.3) | pm.Ball([0.8, 0.5], 0.4)), np.maximum(exact, 0)


def round_obstacle():
    """From the shadow of a disc of radius 0.5: a tangent, an arc and another tangent."""
    radius = np.maximum(np.hypot(X, Y), 0.5)
    arc = np.arccos(np.clip(-X / radius, -1, 1)) - np.arccos(0.5 / radius) - np.arccos(0.5 / 1.3)
    around = np.sqrt(radius**2 - 0.25) + 0.5 * arc + np.sqrt(1.3**2 - 0.25)
    exact = np.maximum(np.where(arc > 0, around, np.hypot(X + 1.3, Y)) - 0.3, 0)
    return eikonal(pm.Ball([-1.3, 0], 0.3), pm.Ball([0, 0], 0.5)), np.where(radius > 0.5, exact, np.nan)


def jump_in_speed():
    """Snell's law at x = 0, from a slow half plane into the fast one that holds the target."""

    def refracting(x, a):
        speed = 1.0 if x[0] < 0 else 0.5
        return speed * a[0], speed * a[1]

    crossing = np.linspace(-2, 2, 801)[:, None, None]
    bent = (np.hypot(1, crossing) + 2 * np.hypot(X, Y - crossing)).min(axis=0)
    exact = np.maximum(np.where(X < 0, np.hypot(X + 1, Y), bent) - 0.3, 0)
    return pm.Problem(SQUARE, refracting, pm.Directions(2, 32), pm.Ball([-1, 0], 0.3)), exact


def local_minima(values):
    padded = np.pad(values, 1, constant_values=np.inf)
    around = [np.roll(padded, (i, j), (0, 1))[1:-1, 1:-1] for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]
    return np.count_nonzero((values > 0) & (values < np.min(around, axis=0)))


def variation(values):
    with np.errstate(invalid="ignore"):
        return sum(
            np.abs(step[np.isfinite(step)]).sum() for step in (np.diff(values, axis=i) for i in (0, 1))
        )


@pytest.mark.parametrize("case", [two_discs, round_obstacle, jump_in_speed])
def test_no_worse_than_first_order(case):
    problem, exact = case()
    first, second = (pm.solve(problem, grid=GRID, order=order, patches=2).values for order in (1, 2))
    assert second.min() == 0 and local_minima(second) == 0
    assert variation(second) <= 1.005 * variation(first)
    assert np.nanmean(np.abs(second - exact)) <= np.nanmean(np.abs(first - exact))


def test_lunar():
    """To the origin itself, as in the closed form: a disc of one cell saves more time than the grid errs."""
    problem = CASES["double_integrator"].problem
    first, second = (pm.solve(problem, grid=GRID + 1, order=order).values for order in (1, 2))
    assert second.min() == 0 and local_minima(second) <= local_minima(first)
    assert np.array_equal(np.isinf(first), np.isinf(second))
    first_error, second_error = errors("lunar", first), errors("lunar", second)
    reached = np.isfinite(first_error)
    assert second_error[reached].mean() <= first_error[reached].mean()


@pytest.mark.parametrize("seed", range(3))
def test_exact_equals_undivided(seed):
    whole = pm.solve(random_boat(seed), grid=120, order=2).values
    assert (
        largest_difference(
            pm.solve(random_boat(seed), grid=120, order=2, patches=5, exact=True).values, whole
        )
        < 1e-6
    )


@pytest.mark.parametrize("grid", [300, 1000])
def test_the_shallow_lake(grid):
    """It has a kink between two steady states, where a correction could be collected for ever."""
    lake = CASES["lake"]
    first, second = (pm.solve(lake.problem, grid=grid, order=order) for order in (1, 2))
    exact = lake.truth(first.axes[0])
    assert np.abs(second.values - exact).max() < np.abs(first.values - exact).max() / 10
    assert first.summary["residual"] < 1e-7
