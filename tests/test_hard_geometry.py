"""Walls, doors, pockets and targets at the limit of what the two grids resolve."""

import numpy as np
import pytest

import patchy_mpi as pm
from problems import SQUARE, boat, eikonal, largest_difference, nodes

N = 161
X, Y = nodes(N)
I, J = np.indices((N, N))  # noqa: E741
CELL = 4 / (N - 1)
TARGET = pm.Ball([-1.2, -1], 0.3)
OPEN = np.maximum(np.hypot(X + 1.2, Y + 1) - 0.3, 0)
pytestmark = pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")


def as_obstacle(mask):
    return eikonal(TARGET, pm.Mask(mask))


def as_zero_speed(mask):
    return boat(TARGET, np.where(mask, 0.0, 1.0))


def as_missing_data(mask):
    return boat(TARGET, np.where(mask, np.nan, 1.0))


walls = pytest.mark.parametrize("wall", [as_obstacle, as_zero_speed, as_missing_data])


@walls
@pytest.mark.parametrize("patches", [1, 8])
@pytest.mark.parametrize("scheme", ["refined", "paper"])
def test_a_ring_closes_a_pocket(wall, patches, scheme):
    radius = np.hypot(X - 1.5, Y - 1.5)
    values = pm.solve(
        wall(np.abs(radius - 0.3) < 0.6 * CELL), grid=N, coarse=20, patches=patches, scheme=scheme
    ).values
    assert np.isinf(values[radius < 0.3]).all() and np.isfinite(values[radius > 0.32]).all()
    assert np.abs(values - OPEN)[(X < 1.1) | (Y < 1.1)].max() < 0.04


@walls
@pytest.mark.parametrize("patches", [1, 8])
@pytest.mark.parametrize("scheme", ["refined", "paper"])
def test_nothing_leaks_through_a_diagonal_wall(wall, patches, scheme):
    values = pm.solve(wall(I + J == 171), grid=N, coarse=20, patches=patches, scheme=scheme).values
    assert np.isinf(values[I + J >= 171]).all() and np.isfinite(values[I + J < 171]).all()


def test_nothing_leaks_through_a_diagonal_wall_in_space():
    index = np.indices((24,) * 3).sum(axis=0)
    cube = pm.Domain([0] * 3, [1] * 3)
    values = pm.solve(eikonal(pm.Ball([0] * 3, 0.2), pm.Mask(index == 35), cube), grid=24, patches=3).values
    assert np.array_equal(np.isinf(values), index >= 35)


def test_a_wall_right_beside_the_target_is_not_jumped():
    problem = eikonal(pm.Box([-3, -3], [-0.01, 3]), pm.Mask(I == 80))
    assert np.isinf(pm.solve(problem, grid=N).values[80:]).all()


@pytest.mark.parametrize("wall", [pm.Plane([1, 0.37], 0.513), pm.Box([0.511, -3], [0.512, 3])])
def test_a_wall_thinner_than_a_fine_cell_holds(wall):
    values = pm.solve(eikonal(TARGET, wall), grid=N, patches=4).values
    assert np.isinf(values[X > 1.4]).all() and np.isfinite(values[X < -0.4]).all()


@pytest.mark.parametrize(
    ("wall", "patches"), [(as_obstacle, 2), (as_zero_speed, 5), (as_missing_data, 16), (as_obstacle, 64)]
)
@pytest.mark.parametrize("gap", [slice(140, None), slice(101, 103), slice(0)], ids=["end", "door", "closed"])
@pytest.mark.parametrize("thickness", [1, 24])
def test_the_fine_grid_decides_about_walls_and_doors(wall, patches, gap, thickness):
    mask = (I >= 82) & (82 + thickness > I)
    mask[:, gap] = False
    whole = pm.solve(wall(mask), grid=N).values
    solution = pm.solve(wall(mask), grid=N, coarse=21, patches=patches)
    assert np.isfinite(whole[-1]).all() == bool(range(N)[gap])
    assert largest_difference(solution.values, whole) <= min(solution.summary["error_estimate"], 8 * CELL)


@pytest.mark.parametrize("patches", [2, 16])
@pytest.mark.parametrize("speed", [0.5, 0.1, 0.01, 1e-7])
def test_a_slow_strip_that_the_coarse_grid_misses_is_never_wrong_without_notice(patches, speed):
    problem = boat(pm.Box([-3, -3], [-1.5, 3]), np.where(I == 84, speed, 1.0))
    solution = pm.solve(problem, grid=N, coarse=21, patches=patches)
    whole = pm.solve(problem, grid=N).values
    assert np.abs(solution.values - whole).max() <= solution.summary["error_estimate"] + 1e-6 * whole.max()
    # The speed is linear on each side of the strip, and the time is the integral of its inverse.
    delay = 2 * CELL * (np.log(speed) / (speed - 1) - 1)
    assert (whole - (X + 1.5))[I > 84] == pytest.approx(delay, rel=0.01)


def test_values_far_above_the_problem_s_scale_are_not_cut_off():
    problem = boat(pm.Box([-3, -3], [-1.5, 3]), np.where(I == 84, 1e-6, 1.0))
    values = pm.solve(problem, grid=N, coarse=21, scheme="paper").values
    assert values[-1] == pytest.approx(3.5 + CELL * (1e6 - 1), rel=1e-4)


def test_a_door_cut_flush_with_its_wall_is_open():
    wall = pm.Box([0, -3], [0.1, 3]) - pm.Box([0, -1.2], [0.1, -0.8])
    assert pm.solve(eikonal(TARGET, wall), grid=N, patches=4).values[-1, 40] == pytest.approx(2.9, abs=1e-3)


def speck(x):
    return -1.0 if abs(x[0] - 0.525) < 0.01 and abs(x[1] - 0.525) < 0.01 else 1.0


@pytest.mark.parametrize("patches", [1, 8])
@pytest.mark.parametrize(
    "target", [pm.Ball([0.53, 0.52], 0.004), pm.Mask((I == 101) & (J == 101)), pm.Implicit(speck)], ids=repr
)
def test_a_target_that_the_coarse_grid_misses(target, patches):
    values = pm.solve(eikonal(target), grid=N, coarse=21, patches=patches).values
    assert np.abs(values - np.hypot(X - 0.525, Y - 0.525)).max() < 1.2 * CELL


def test_a_second_piece_of_target_that_the_coarse_grid_misses():
    values = pm.solve(eikonal(TARGET | pm.Mask((I == 101) & (J == 101))), grid=N, coarse=21, patches=8).values
    assert np.abs(values - np.minimum(OPEN, np.hypot(X - 0.525, Y - 0.525))).max() < CELL


def test_a_target_outside_the_box_or_inside_an_obstacle():
    with pytest.raises(pm.InputError, match=r"Ball\(\(5, 0\), 1\).*\[-2, 2\] x \[-2, 2\]"):
        pm.solve(eikonal(pm.Ball([5, 0], 1)), grid=N)
    with pytest.raises(pm.InputError, match="obstacle"):
        pm.solve(eikonal(TARGET, pm.Ball([-1.2, -1], 0.5)), grid=N, patches=3)


def scaled_boat(length, time, offset):
    def at(*point):
        return np.multiply(point, length) + offset

    x, y = nodes(33)
    speeds = (length / time * part for part in (1 + 0.3 * np.sin(x), 0.5 * np.cos(y), 0.9 * np.sin(x * y)))
    target, wall = pm.Ball(at(-1.2, -1), 0.3 * length), pm.Box(at(0, -1), at(0.5, 1))
    return boat(target, *speeds, domain=pm.Domain(at(*SQUARE.lo), at(*SQUARE.hi)), obstacles=wall)


@pytest.mark.parametrize(
    ("length", "time", "offset"), [(1e3, 1, 0), (1, 3.15e7, 0), (1e-6, 1e-9, 0), (1, 1, 5e6)]
)
@pytest.mark.parametrize("options", [{}, {"scheme": "paper"}, {"patches": 4}], ids=str)
def test_units_and_offsets_do_not_matter(length, time, offset, options):
    plain = pm.solve(scaled_boat(1, 1, 0), grid=81, **options).values
    assert (
        largest_difference(
            pm.solve(scaled_boat(length, time, offset), grid=81, **options).values / time, plain
        )
        < 1e-5
    )
