import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import patchy_mpi as pm
from patchy_mpi.problem.regions import level, level_range
from problems import SQUARE, eikonal, nodes, unit_speed

POINTS = np.random.default_rng(0).uniform(-2, 2, (500, 2))
pairs = st.tuples(st.floats(-2, 2), st.floats(-2, 2)).map(np.array)
sizes = st.floats(0.1, 2)
shapes = st.one_of(
    st.builds(lambda c, r: (pm.Ball(c, r), np.hypot(*(POINTS - c).T) <= r), pairs, sizes),
    st.builds(lambda c, r: (pm.Ball([c[1]], r, axes=[1]), np.abs(POINTS[:, 1] - c[1]) <= r), pairs, sizes),
    st.builds(lambda c, r: (pm.Box(c - r, c + r), (np.abs(POINTS - c) <= r).all(axis=1)), pairs, sizes),
    st.builds(lambda c: (pm.Box(c, [np.inf, np.inf]), (c <= POINTS).all(axis=1)), pairs),
)


def combinations(parts):
    return st.one_of(
        st.builds(lambda a, b: (a[0] | b[0], a[1] | b[1]), parts, parts),
        st.builds(lambda a, b: (a[0] & b[0], a[1] & b[1]), parts, parts),
        st.builds(lambda a, b: (a[0] - b[0], a[1] & ~b[1]), parts, parts),
        st.builds(lambda a: (~a[0], ~a[1]), parts),
    )


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(st.recursive(shapes, combinations, max_leaves=6))
def test_set_operations_and_level_bounds(case):
    region, inside = case
    heights = level(region, SQUARE, POINTS)
    assert np.array_equal(heights <= 0, inside)
    low, high = level_range(region, SQUARE, POINTS + [0.1, -0.2], np.array([0.1, 0.2]))
    assert (low <= heights + 1e-12).all() and (heights <= high + 1e-12).all()


def disc(x):
    return 1e-9 * (x[0] ** 2 + x[1] ** 2 - 0.25)


X, Y = nodes(81)


@pytest.mark.parametrize(
    ("target", "distance", "limit"),
    [
        (pm.Implicit(disc), np.hypot(X, Y) - 0.5, 0.01),
        (~pm.Ball([0, 0], 1.5), 1.5 - np.hypot(X, Y), 0.015),
        (pm.Box([-0.52, -9], [0.33, 9]), np.maximum(X - 0.33, -0.52 - X), 1e-9),
        (pm.Plane([2, 0], 0.03), np.abs(X - 0.015), 1e-9),
        (pm.Boundary(), 2 - np.maximum(np.abs(X), np.abs(Y)), 0.02),
        (pm.Boundary("x2"), 2 - np.abs(Y), 1e-9),
        (pm.Boundary([0]) - pm.Box([0, -9], [9, 9]), X + 2, 1e-9),
        (pm.Mask(X[:, 0] < 0.01, axes=[0]), X, 1e-9),
        (pm.Points(np.c_[np.zeros(81), Y[0]]), np.abs(X), 1e-9),
        ([pm.Ball([-1, 0], 0.2), pm.Ball([1, 0], 0.2)], np.hypot(np.abs(X) - 1, Y) - 0.2, 0.02),
    ],
    ids=lambda item: repr(item)[:20] if isinstance(item, pm.Region) else "",
)
def test_each_kind_of_target(target, distance, limit):
    assert np.abs(pm.solve(eikonal(target), grid=81).values - np.maximum(distance, 0)).max() < limit


@pytest.mark.parametrize(("axes", "distance"), [(None, 2 - np.abs(Y)), (0, 2 - np.abs(X))])
def test_a_periodic_axis_has_a_face_only_when_named(axes, distance):
    cylinder = pm.Domain([-2, -2], [2, 2], periodic=[0])
    problem = pm.Problem(cylinder, unit_speed, pm.Directions(2, 32), pm.Boundary(axes))
    assert pm.solve(problem, grid=(80, 81)).values == pytest.approx(distance[:-1], abs=1e-9)


def test_arrays_of_any_layout_give_the_same_mask():
    mask = (np.hypot(X - 1, Y) < 0.3) | (X + Y < -3)
    expected = pm.solve(eikonal(pm.Mask(mask)), grid=81).values
    frozen = mask.astype(np.float32)
    frozen.flags.writeable = False
    variants = [
        np.asfortranarray(mask),
        mask[::-1].copy()[::-1],
        np.repeat(mask, 2, 1)[:, ::2],
        mask.astype(">i4"),
    ]
    for array in [*variants, frozen, mask.tolist(), np.ma.masked_array(np.ones((81, 81)), ~mask)]:
        assert np.array_equal(pm.solve(eikonal(pm.Mask(array)), grid=81).values, expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pm.Domain([0, 0], [1, 0]), "lo < hi"),
        (lambda: pm.Domain([0] * 7, [1] * 7), "limit is 6"),
        (lambda: pm.Domain([0, 0], [1, 1], periodic=[False, True]), "axis numbers"),
        (lambda: pm.Domain([0, 0], [1, 1], names=["x", "x"]), "different"),
        (lambda: pm.Ball([0, np.nan], 1), "finite"),
        (lambda: pm.Ball([0, 0], -1), "negative"),
        (lambda: pm.Plane([0, 0], 1), "zero"),
        (lambda: eikonal(pm.Ball([0, 0, 0], 1)), "2 axes"),
        (lambda: eikonal(pm.Boundary(["x1", "z"])), "'z'.*x1, x2"),
        (lambda: eikonal(pm.Boundary(2)), "0 to 1"),
        (lambda: pm.Boundary([]), "at least one"),
        (lambda: pm.Problem(pm.Domain(0, 1, [0]), unit_speed, [1], pm.Boundary()), "every axis.*periodic"),
        (lambda: eikonal([0, 0]), "must be a region"),
        (lambda: eikonal(None), "needs a target"),
        (lambda: eikonal(pm.Ball([0, 0], 1), discount=-1), "negative"),
        (lambda: pm.Problem(SQUARE, unit_speed, [], pm.Ball([0, 0], 1)), "controls"),
        (lambda: pm.ControlBox([0], [1], 1), "n >= 2"),
        (lambda: pm.solve("eikonal", gird=5), "gird.*grid, coarse"),
        (lambda: pm.solve("eikonal", grid=50, coarse=60), "finer"),
        (lambda: pm.solve("eikonal", patches=[2, 3]), "whole number"),
        (lambda: pm.solve("lunar", controls=5), "lists its 2 controls"),
    ],
)
def test_bad_descriptions(make, message):
    with pytest.raises(pm.InputError, match=message):
        make()
