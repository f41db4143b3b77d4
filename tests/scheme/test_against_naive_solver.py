"""The paper's scheme against a direct transcription of its formula, which shares no code with the package."""

import itertools
import math

import numpy as np
import pytest

import patchy_mpi as pm
from problems import largest_difference


def naive_solve(lo, hi, shape, dynamics, controls, in_target):
    """Jacobi iteration of U = min_a I[U](x + h f) + h with |h f| = k, and a huge value outside the box."""
    huge, dim = 1e9, len(shape)
    spacing = (np.array(hi) - lo) / (np.array(shape) - 1)
    index = np.indices(shape).reshape(dim, -1).T
    points = lo + index * spacing
    velocity = np.array([[dynamics(x, a) for x in points] for a in controls])
    step = spacing.min() / np.linalg.norm(velocity, axis=2)
    foot = np.round(index + 1 + velocity * step[..., None] / spacing, 12)
    base = np.minimum(np.floor(foot).astype(int), shape)
    stencil = [
        (
            tuple(np.moveaxis(base + corner, -1, 0)),
            np.where(corner, foot - base, 1 - foot + base).prod(axis=2),
        )
        for corner in itertools.product((0, 1), repeat=dim)
    ]
    target = np.array([in_target(x) for x in points])
    values = np.where(target, 0.0, 100.0)
    while True:
        padded = np.pad(values.reshape(shape), 1, constant_values=huge)
        updated = np.where(target, 0, (step + sum(weight * padded[at] for at, weight in stencil)).min(axis=0))
        if np.abs(updated - values).max() < 1e-11:
            return updated.reshape(shape)
        values = updated


def swirl(x, a):
    return a[0] + 0.4 * math.sin(2 * x[1]), a[1] - 0.3 * x[0] * math.cos(x[1])


def swirl3d(x, a):
    return a[0] + 0.3 * math.sin(2 * x[1]), a[1] - 0.2 * x[2], a[2] + 0.25 * x[0] * x[1]


def circle(count):
    angles = 2 * np.pi * np.arange(count) / count
    return np.stack([np.cos(angles), np.sin(angles)], axis=1)


@pytest.mark.parametrize("shape", [(33, 33), (41, 27)])
def test_two_dimensions_with_drift(shape):
    lo, hi = [-1, -1.2], [1.3, 1]
    problem = pm.Problem(pm.Domain(lo, hi), swirl, pm.Directions(2, 16), pm.Ball([0.1, 0], 0.3))
    expected = naive_solve(lo, hi, shape, swirl, circle(16), lambda x: math.hypot(x[0] - 0.1, x[1]) <= 0.3)
    assert largest_difference(pm.solve(problem, grid=shape, scheme="paper").values, expected) < 1e-6


def test_three_dimensions_with_drift():
    lo, hi, shape = [-1, -1, -1], [1, 1, 1.2], (13, 11, 12)
    controls = np.array([step for step in itertools.product((-1, 0, 1), repeat=3) if any(step)], float)
    controls /= np.linalg.norm(controls, axis=1, keepdims=True)
    problem = pm.Problem(pm.Domain(lo, hi), swirl3d, controls, pm.Ball([0, 0, 0], 0.45))
    expected = naive_solve(lo, hi, shape, swirl3d, controls, lambda x: np.linalg.norm(x) <= 0.45)
    assert largest_difference(pm.solve(problem, grid=shape, scheme="paper").values, expected) < 1e-6


def test_built_in_zermelo():
    def zermelo(x, a):
        return 2.1 * a + [2, 0]

    expected = naive_solve([-2, -2], [2, 2], (30, 30), zermelo, circle(32), lambda x: np.hypot(*x) <= 0.5)
    assert largest_difference(pm.solve("zermelo", grid=30, scheme="paper").values, expected) < 1e-6
