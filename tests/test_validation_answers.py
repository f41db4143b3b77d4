"""The known answers are checked without the solver: each satisfies its problem's equation."""

import numpy as np
import pytest

from validate import CASES
from validation_answers import car_to_pose, fuller

SEARCHED = ("mountain_car", "refraction", "whirlpool")
"""Found by a search, and so too rough to differentiate over a short step."""


def controls_of(problem):
    """A dense sample, or None for unit vectors beyond the plane, whose best is against the gradient."""
    controls = problem.controls
    if hasattr(controls, "lo"):
        return np.linspace(controls.lo, controls.hi, 801)
    if hasattr(controls, "dim"):
        angles = np.linspace(0, 2 * np.pi, 800)
        return np.stack([np.cos(angles), np.sin(angles)], axis=1) if controls.dim == 2 else None
    return controls


@pytest.mark.parametrize("name", CASES)
def test_answer_satisfies_the_equation(name):
    case = CASES[name]
    problem, (points, values) = case.problem, case.samples
    points, values = points[values != 0][:20], values[values != 0][:20]
    step = (5e-3 if name in SEARCHED else 1e-4) * np.eye(problem.domain.dim)
    around = (points[:, None, None] + np.stack([step, -step], axis=1)).reshape(-1, len(step))
    slopes = case.truth(*around.T).reshape(len(points), -1, 2) @ [1, -1] / (2 * step.max())
    misfits = []
    for x, value, slope in zip(points, values, slopes, strict=True):
        controls = controls_of(problem)
        controls = [-slope / np.linalg.norm(slope)] if controls is None else controls
        costs = np.array([problem.running_cost(x, a) if problem.running_cost else 1.0 for a in controls])
        rates = costs + np.array([problem.dynamics(x, a) for a in controls]) @ slope
        misfits.append(abs(rates.min() - problem.discount * value) / max(abs(costs[rates.argmin()]), 0.1))
    assert np.nanquantile(misfits, 0.75) < (0.05 if name in SEARCHED else 0.01)


def test_fullers_value_is_continuous_across_the_switching_curve():
    speed = np.linspace(-1.5, 1.5, 10)
    below, above = (fuller(-switch * speed * abs(speed), speed) for switch in (0.44462, 0.44463))
    assert np.allclose(below, above, rtol=1e-4)


@pytest.mark.parametrize("reverses", [False, True])
def test_car_distances_obey_the_triangle_inequality(reverses):
    """A missing family of paths would leave some distance longer than a detour."""
    random = np.random.default_rng(0)
    first, second = (random.normal(size=(3, 3000)) * [[size], [size], [2 * size]] for size in (1.5, 0.4))
    second[1] *= 0.1
    joined = second[0] + 1j * second[1] + np.exp(1j * second[2]) * (first[0] + 1j * first[1])
    direct = car_to_pose(joined.real, joined.imag, first[2] + second[2], reverses)
    assert (direct <= car_to_pose(*first, reverses) + car_to_pose(*second, reverses) + 1e-9).all()
