"""The many ways to write dynamics, and to get them wrong."""

import math
import re

import numba
import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.native.references import Digest
from problems import SQUARE, unit_speed

GAIN = np.array([2.0, 2.0])
FACTOR = 2


def solve(dynamics, **more):
    return pm.solve(
        pm.Problem(SQUARE, dynamics, pm.Directions(2), pm.Ball([0, 0], 0.5), **more), grid=41, coarse=10
    )


@numba.njit
def doubled(number):
    return 2 * number


@pytest.mark.parametrize(
    "dynamics",
    [
        lambda x, a: GAIN * a + np.zeros(2) * np.linalg.norm(x),
        lambda x, a: [FACTOR * a[0], doubled(a[1])],
        lambda x, a, speed=2.0: (speed * a[0], speed * a[1]),
    ],
    ids=["arrays", "list and numba helper", "default argument"],
)
def test_styles(dynamics):
    assert solve(dynamics).values[-1, 20] == pytest.approx(0.75)


def test_a_changed_global_is_used_in_the_same_process(monkeypatch):
    def dynamics(x, a):
        return FACTOR * a[0], FACTOR * a[1]

    before = solve(dynamics).values[-1, 20]
    monkeypatch.setitem(globals(), "FACTOR", 4)
    assert solve(dynamics).values[-1, 20] == pytest.approx(before / 2)


def test_digests_see_constants_closures_and_array_entries():
    def make(number, table):
        return lambda x: x * number + table[0]

    digests = [
        str(Digest(make(*case))) for case in [(1, GAIN), (1.0, GAIN), (1, GAIN + [0, 1]), (1, GAIN.copy())]
    ]
    assert len(set(digests)) == 3 and digests[0] == digests[3]
    assert not Digest(make(1, object())).complete


def too_long(x, a):
    return a[0], a[1], 0.0


def undefined(x, a):
    return a[0] * np.sqrt(x[0] + 1), a[1]


def raises_at_one_node(x, a):
    if abs(x[0] - 1.5) + abs(x[1] - 1.5) < 1e-6:
        raise RuntimeError("engine failure")
    return a[0], a[1]


def reads_too_far(x, a):
    return a[0], a[2]


def uses_objects(x, a):
    return a[0] * len(re.findall("a", "a")), a[1]


@pytest.mark.parametrize(
    ("dynamics", "message"),
    [
        (too_long, "must return 2 numbers.* gave 3 at x = "),
        (undefined, r"gave NaN at x = \(-1"),
        (raises_at_one_node, r"RuntimeError at x = \(1.5, 1.5\).*engine failure"),
        (reads_too_far, "IndexError at x = "),
        (uses_objects, "cannot be compiled"),
        (lambda x: x, r"function of \(x, a\)"),
    ],
)
def test_faulty_dynamics(dynamics, message):
    with pytest.raises(pm.InputError, match=message) as caught:
        solve(dynamics)
    assert dynamics.__name__ in str(caught.value) and "\n" not in str(caught.value)


def test_a_negative_cost():
    with pytest.raises(pm.InputError, match=r"running_cost.* is negative \(.*\) at x = "):
        solve(unit_speed, running_cost=lambda x, a: x[0] + 1.9)


def test_dynamics_may_be_undefined_inside_an_obstacle():
    def outside_only(x, a):
        speed = 1 + 0 * math.sqrt((x[0] + 1.2) ** 2 + x[1] ** 2 - 0.09)
        return speed * a[0], speed * a[1]

    assert solve(outside_only, obstacles=pm.Ball([-1.2, 0], 0.35)).values[-1, 20] == pytest.approx(1.5)
