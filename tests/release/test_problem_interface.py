"""The classes that describe a problem, with every argument by position and by keyword."""

import dataclasses
import math

import h5py
import numpy as np
import pytest

import patchy_mpi as pm
from problems import SQUARE, eikonal, sailing, unit_speed

NAMES = (
    "AccuracyWarning Ball Box ControlBox Directions Domain Field Implicit InputError Mask NotConverged "
    "PatchyError Plane Points Problem Region Solution Stopped Trajectory __version__ load solve"
)


def both_ways(make, **arguments):
    """The keywords are listed in their positional order."""
    return make(*arguments.values()), make(**arguments)


def test_names():
    for name in NAMES.split():
        assert name in pm.__all__ and name in dir(pm) and getattr(pm, name)
    assert isinstance(pm.__version__, str)


def test_exceptions():
    statuses = {pm.PatchyError: 1, pm.InputError: 2, pm.NotConverged: 3, pm.Stopped: 75}
    for kind, status in statuses.items():
        assert isinstance(kind("why"), pm.PatchyError) and kind("why").exit_status == status
    assert issubclass(pm.PatchyError, Exception) and issubclass(pm.InputError, ValueError)
    assert issubclass(pm.AccuracyWarning, UserWarning)


def test_domain():
    first, second = both_ways(pm.Domain, lo=[0, 1], hi=[2, 4], periodic=[1], names=["r", "time"])
    assert first == second and hash(first) == hash(second)
    assert (first.lo, first.hi, first.periodic) == ((0, 1), (2, 4), (1,))
    assert (first.names, first.dim) == (("r", "time"), 2)
    plain = pm.Domain([0] * 6, [1] * 6)
    assert plain.periodic == () and plain.names == ("x1", "x2", "x3", "x4", "x5", "x6")
    assert pm.Domain(0, 1).dim == 1


@pytest.mark.parametrize("name", ["error", "gradient", "time", "disturbance", "reachable"])
def test_no_further_axis_name_is_reserved(name):
    domain = pm.Domain([-2, -2], [2, 2], names=[name, "y"])
    with pm.solve(eikonal(pm.Ball([0, 0], 0.5), domain=domain), grid=21) as solution:
        assert solution.domain.names == (name, "y")
        assert solution.value([2, 0]) == pytest.approx(1.5, abs=0.02)


def test_control_sets():
    for directions in both_ways(pm.Directions, dim=3, n=20):
        assert (directions.dim, directions.n) == (3, 20)
    for box in both_ways(pm.ControlBox, lo=[-1, 0], hi=[1, 2], n=[2, 5]):
        assert (box.lo, box.hi, box.n) == ((-1, 0), (1, 2), (2, 5))
    assert pm.Directions(2).n == 32 and pm.ControlBox([0, 0], [1, 1]).n == (3, 3)


@pytest.mark.parametrize(
    ("controls", "time"),
    [
        (pm.Directions(2), math.sqrt(2)),
        (pm.ControlBox([-1, -1], [1, 1]), 1),
        ([[1, 0], [0, 1], [-1, 0], [0, -1]], 2),
    ],
)
def test_each_kind_of_control_set_solves(controls, time):
    problem = pm.Problem(SQUARE, unit_speed, controls, pm.Box([-0.6, -0.6], [0.6, 0.6]))
    assert pm.solve(problem, grid=41).value([1.6, 1.6]) == pytest.approx(time, abs=0.06)


def test_attributes_of_regions():
    for ball in both_ways(pm.Ball, centre=[1], radius=2, axes=[1]):
        assert (ball.centre, ball.radius, ball.axes) == ((1,), 2, (1,))
    for box in both_ways(pm.Box, lo=[1], hi=[np.inf], axes=[1]):
        assert (box.lo, box.hi, box.axes) == ((1,), (np.inf,), (1,))
    for plane in both_ways(pm.Plane, normal=[1, 0], offset=2):
        assert (plane.normal, plane.offset) == ((1, 0), 2)
    assert pm.Ball([0], 1).axes is None and pm.Box([0], [1]).axes is None and pm.Plane([1]).offset == 0


def below(x):
    return x[1] + 1


LOWER, LEFT = pm.Box([-2], [-1], axes=[1]), pm.Box([-2], [-1], axes=[0])
DISTANCES_FROM_1_1 = {
    "Ball": (both_ways(pm.Ball, centre=[-1], radius=0.4, axes=[1]), 1.6),
    "Box": (both_ways(pm.Box, lo=[-np.inf], hi=[-1], axes=[1]), 2),
    "Plane": (both_ways(pm.Plane, normal=[0, 2], offset=-1), 1.5),
    "Points": (both_ways(pm.Points, array=[[1, -1], [-2, -2]]), 2),
    "Implicit": (both_ways(pm.Implicit, fn=below), 2),
    "Mask": (both_ways(pm.Mask, array=np.arange(41) <= 10, axes=[1]), 1.95),
    "union": ([LOWER | pm.Ball([1, 0], 0.3), [LOWER, pm.Ball([1, 0], 0.3)]], 0.7),
    "intersection": ([LOWER & LEFT], math.sqrt(8)),
    "difference": ([LOWER - pm.Box([0], [3], axes=[0])], math.sqrt(5)),
    "complement": ([~pm.Ball([1, 1], 0.8)], 0.8),
}


@pytest.mark.parametrize("kind", DISTANCES_FROM_1_1)
def test_region_as_a_target(kind):
    targets, distance = DISTANCES_FROM_1_1[kind]
    assert isinstance(targets[0], pm.Region)
    for target in targets:
        assert pm.solve(eikonal(target), grid=41).value([1, 1]) == pytest.approx(distance, abs=0.07)


def test_problem():
    target = pm.Ball([0, 0], 0.5)
    arguments = dict(domain=SQUARE, dynamics=unit_speed, controls=pm.Directions(2), target=target)
    defaults = dict(obstacles=None, running_cost=None, discount=0, target_value=0, fields=(), grid=None)
    for problem in both_ways(pm.Problem, **arguments):
        for name, value in (arguments | defaults | {"name": None}).items():
            assert getattr(problem, name) == value
    assert dataclasses.replace(problem, discount=2).discount == 2
    assert pm.Problem(SQUARE, unit_speed, [[1, 0]], discount=1).target is None
    with pytest.raises(pm.InputError):
        pm.Problem(SQUARE, unit_speed, [[1, 0]])


def test_keywords_of_problem_take_effect():
    def running_cost(x, a, p):
        return 3.0

    def fee(x):
        return 5.0

    fields = [pm.Field(np.full((2, 2), number)) for number in (2.0, 0.0, 0.0)]
    weight = math.exp(-0.5 * 1.5 / 2)
    for target_value in (5, fee):
        problem = pm.Problem(
            SQUARE,
            sailing,
            pm.Directions(2),
            pm.Ball([0, 0], 0.5),
            obstacles=[pm.Ball([-1, 1], 0.3)],
            running_cost=running_cost,
            discount=0.5,
            target_value=target_value,
            fields=fields,
            grid=(41, 21),
            name="tolls",
        )
        solution = pm.solve(problem)
        assert solution.values.shape == (41, 21) and solution.problem.name == "tolls"
        assert solution.value([2, 0]) == pytest.approx(3 / 0.5 * (1 - weight) + 5 * weight, abs=0.02)
        assert solution.value([-1, 1]) == np.inf


def assert_speed_is_3_plus_y(field):
    still = pm.Field(np.zeros((2, 2)))
    problem = pm.Problem(SQUARE, sailing, pm.Directions(2), pm.Plane([0, 1]), fields=[field, still, still])
    assert pm.solve(problem, grid=41).value([0.5, 2]) == pytest.approx(math.log(5 / 3), abs=0.01)


def test_field_from_an_array():
    y = np.array([-3.0, 0, 2])
    for field in both_ways(pm.Field, array=3.01 + y, coords=[y], along=[1]):
        assert (field.shape, field.lo, field.hi) == ((3,), (-3,), (2,))
        np.testing.assert_array_equal(field.coords[0], y)
        assert_speed_is_3_plus_y(field)
    records = np.array([np.zeros((2, 3)), [[1, 1, 1], [5, 5, 5]]])
    field = pm.Field(records, axes=(2, 1), select={0: 1})
    assert field.shape == (3, 2) and field.coords == (None, None)
    assert_speed_is_3_plus_y(field)


def test_field_from_a_file(tmp_path):
    speeds = np.array([[9.0, 9], [1, 5]])
    np.save(tmp_path / "speed.npy", speeds[[1, 1]])
    assert_speed_is_3_plus_y(pm.Field.open(tmp_path / "speed.npy"))
    with h5py.File(tmp_path / "speed.h5", "w") as file:
        file["speed"], file["other"] = speeds, 0 * speeds
    arguments = dict(variable="speed", axes=[1], select={0: 1}, coords=[[-2, 2]], along=[1])
    for field in both_ways(pm.Field.open, path=tmp_path / "speed.h5", **arguments):
        assert_speed_is_3_plus_y(field)


def test_field_from_xarray_and_a_time_axis_that_keeps_its_numbers(tmp_path):
    xarray = pytest.importorskip("xarray")
    coords = {"y": [2.0, -2], "time": ("time", [6.0, 18], {"units": "hours since 2020-01-01"})}
    speed = xarray.DataArray([[9.0, 9], [5, 1]], coords, ("time", "y"), name="speed")
    assert_speed_is_3_plus_y(pm.Field(speed, along=[1], select={"time": 1}))
    speed.to_netcdf(tmp_path / "speed.nc")
    field = pm.Field.open(tmp_path / "speed.nc", "speed", axes=("y", "time"))
    assert (field.lo, field.hi) == ((-2, 6), (2, 18))
