"""With a discount and no target, the best path may circle for ever."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.iteration import policy_evaluation
from problems import SQUARE, largest_difference

pytestmark = pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")
orbit = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "problems" / "orbit.py"))["problem"]


def belt(discount, push=0.0, limit=2.0):
    """Carried round a cylinder, and pushed along it. Nothing can stand still."""
    return pm.Problem(
        pm.Domain([0, -1], [2 * math.pi, 1], periodic=[0]),
        lambda x, a: (1.0, a[0] + push * x[1]),
        pm.ControlBox([-limit], [limit]),
        running_cost=lambda x, a: x[1] ** 2 + a[0] ** 2 + math.cos(x[0]),
        discount=discount,
    )


def belt_error(solution, discount):
    x, y = np.meshgrid(*solution.axes, indexing="ij")
    riccati = (math.sqrt(discount**2 + 4) - discount) / 2
    return np.abs(solution.values - riccati * y**2 - (discount * np.cos(x) - np.sin(x)) / (1 + discount**2))


def updates_per_node(solution):
    return sum(patch["updates"] for patch in solution.summary["patches"]) / solution.values.size


@pytest.mark.parametrize("discount", [0.3, 0.01])
@pytest.mark.parametrize("order", [1, 2])
def test_a_belt_converges_to_its_closed_form(discount, order):
    coarse, fine = (pm.solve(belt(discount), grid=(n, n + 1), order=order) for n in (40, 80))
    assert belt_error(fine, discount).mean() < min(0.1, 0.6 * belt_error(coarse, discount).mean())
    assert updates_per_node(fine) < 100 * order


@pytest.mark.parametrize("patches", [1, 3])
def test_states_that_are_pushed_off_the_belt_are_infinite(patches):
    """Beyond |y| = 1/2 the push is stronger than the control."""
    solution = pm.solve(belt(0.1, push=1.0, limit=0.5), grid=(64, 81), patches=patches, exact=True)
    away = np.abs(solution.axes[1])
    assert np.isinf(solution.values[:, away > 0.55]).all()
    assert np.isfinite(solution.values[:, away < 0.45]).all()


@pytest.mark.parametrize("grid", [40, 41])
@pytest.mark.parametrize("discount", [0.05, 0.01])
def test_an_orbit_takes_few_updates(grid, discount):
    solution = pm.solve(orbit(discount), grid=grid)
    assert updates_per_node(solution) < 100
    assert largest_difference(solution.values, pm.solve(orbit(discount), grid=grid, tol=1e-9).values) < 0.02


def test_a_ring_round_an_obstacle_stays_reachable_on_a_fine_grid():
    problem = pm.Problem(
        SQUARE,
        lambda x, a: (a[0] * x[0] - x[1], a[0] * x[1] + x[0]),
        [-1, 1],
        obstacles=pm.Ball([0, 0], 0.6),
        running_cost=lambda x, a: (math.hypot(x[0], x[1]) - 1) ** 2,
        discount=0.3,
    )
    solution = pm.solve(problem, grid=161)
    assert solution.summary["reachable"] > 0.99 and 0 <= solution.value([0, 1]) < 0.01


def test_sweeps_alone_reach_the_same_values(monkeypatch):
    fast = pm.solve(orbit(0.3), grid=31, tol=1e-9).values
    monkeypatch.setattr(policy_evaluation, "SLOW_SEARCHES", 10**9)
    assert largest_difference(pm.solve(orbit(0.3), grid=31, tol=1e-9).values, fast) < 1e-5
    # A risk near the corners must not loosen the default tolerance there.
    assert largest_difference(pm.solve(orbit(0.3), grid=31).values, fast) < 0.02


def test_with_too_many_nodes_only_the_cycle_is_solved_for(monkeypatch):
    whole = pm.solve(orbit(0.01), grid=61).values
    monkeypatch.setitem(policy_evaluation.MOST_UNKNOWNS, 2, 1000)
    solution = pm.solve(orbit(0.01), grid=61)
    assert largest_difference(solution.values, whole) < 0.02 and updates_per_node(solution) < 150
