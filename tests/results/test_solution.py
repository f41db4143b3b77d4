"""Queries of fresh and loaded results."""

import dataclasses
import json
import math
import tracemalloc

import h5py
import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.problem.builtin import eikonal
from patchy_mpi.problem.domain import scattered_points
from patchy_mpi.tiles import blocks
from support import solve_json

PROBLEM_FILE = """
import pathlib
import patchy_mpi as pm

pathlib.Path(__file__).with_suffix(".ran").touch()

def problem(speed=1.0, radius=0.5):
    def dynamics(x, a):
        return speed * a[0], speed * a[1]

    return pm.Problem(pm.Domain([-2, -2], [2, 2]), dynamics, pm.Directions(2, 32), pm.Ball([0, 0], radius))
"""
SPEED = 1.0


@pytest.fixture(scope="module")
def disc():
    with pm.solve("eikonal", grid=81, patches=4) as solution:
        yield solution


@pytest.fixture
def own(tmp_path):
    """A problem file, and its result at speed 2."""
    source, result = tmp_path / "own.py", tmp_path / "own.h5"
    source.write_text(PROBLEM_FILE)
    pm.solve(source, parameters={"speed": 2.0}, grid=41, output=result).close()
    source.with_suffix(".ran").unlink()
    return source, result


def edit(path, section, **changes):
    with h5py.File(path, "r+") as file:
        file.attrs[section] = json.dumps(json.loads(file.attrs[section]) | changes)


def grid_points(solution):
    return np.stack(np.meshgrid(*solution.axes, indexing="ij"), axis=-1)


def test_the_public_surface(disc):
    public = "animate axes close control disturbance domain error gradient patches plot problem settings"
    public += " summary to_xarray trajectory value values"
    assert [name for name in dir(disc) if not name.startswith("_")] == public.split()
    assert disc.values.shape == disc.patches.shape == (81, 81)
    assert disc.axes[1].tolist() == np.linspace(-2, 2, 81).tolist()
    assert disc.settings["patches"] == 4 and disc.summary["converged"]


def test_one_point_or_many(disc):
    assert isinstance(disc.value([1, 1]), float)
    assert disc.value([1.01, 1.02]) == pytest.approx(math.hypot(1.01, 1.02) - 0.5, abs=0.01)
    assert disc.control((0.9, -1.2)) == pytest.approx([-0.6, 0.8], abs=0.03)
    assert np.array_equal(disc.value(grid_points(disc)), disc.values)
    assert disc.control(np.ones((3, 4, 2), np.float32)).shape == (3, 4, 2)
    assert isinstance(disc.trajectory([1, 1]), pm.Trajectory) and len(disc.trajectory([[1, 1]])) == 1
    assert disc.value([]).shape == (0,) and disc.control([]).shape == (0, 2) and disc.trajectory([]) == []
    assert disc.value([0.1, 0]) == 0 and np.isnan(disc.control([0.1, 0])).all()


def test_a_query_on_the_edge_gives_the_edge_value(disc):
    for excess in (0, 1e-12):
        assert disc.value([2 + excess, 2 + excess]) == disc.values[-1, -1]
        assert disc.value([-2 - excess, 0]) == disc.values[0, 40]
        assert disc.control([2 + excess, 0]) == pytest.approx([-1, 0])
        assert disc.trajectory([2 + excess, 2]).reached


@pytest.mark.parametrize("method", ["value", "control", "trajectory"])
@pytest.mark.parametrize(
    ("point", "words"),
    [
        ([2.01, 0], r"\(2.01, 0\) is outside the box \[-2, 2\]"),
        ([[1, 1], [math.nan, 0]], "finite"),
        ([math.inf, 0], "finite"),
        ([1, 1, 1], "2 coordinates"),
        (1.0, "2 coordinates"),
        ("here", "real numbers"),
    ],
)
def test_a_bad_point_is_refused(disc, method, point, words):
    with pytest.raises(pm.InputError, match=words):
        getattr(disc, method)(point)


def test_periodic_axes_wrap():
    domain = pm.Domain([-2, -2], [2, 2], periodic=[0])
    solution = pm.solve(dataclasses.replace(eikonal(), domain=domain, target=pm.Ball([1, 0], 0.5)), grid=41)
    assert solution.value([[1.97, 0], [-2.03, 0], [41.97, 0]]) == pytest.approx(0.47, abs=0.01)
    assert solution.value([2, 1]) == solution.values[0, 30]
    assert solution.control([-1.9, 0]) == pytest.approx([-1, 0])


def test_a_line_takes_plain_numbers():
    problem = pm.Problem(pm.Domain([0], [1]), eikonal().dynamics, pm.Directions(1), pm.Ball([0], 0.1))
    solution = pm.solve(problem, grid=21)
    assert solution.value(0.5) == solution.value([0.5]) == pytest.approx(0.4, abs=1e-3)
    assert solution.value([0.5, 0.7]) == pytest.approx([0.4, 0.6], abs=1e-3)


def test_the_value_is_finite_up_to_an_obstacles_surface():
    solution = pm.solve("obstacles", grid=41)
    angles = np.linspace(0, 2 * np.pi, 200)
    around = np.column_stack([np.cos(angles), np.sin(angles)])
    outside = solution.value([-1, 1] + 0.401 * around)
    assert np.isfinite(outside).all() and np.abs(np.diff(outside)).max() < 0.3
    assert np.isinf(solution.value([-1, 1] + 0.399 * around)).all()
    assert np.isnan(solution.control([-1, 1])).all()


def test_no_value_is_taken_from_behind_a_thin_wall():
    solution = pm.solve(dataclasses.replace(eikonal(), obstacles=pm.Box([1.03, -1.5], [1.03, 1.5])), grid=41)
    before, behind = solution.value([[1.02, 0], [1.04, 0]])
    assert before < 0.6 and 2.7 < behind < 3.2
    paths = solution.trajectory([[1.02, 0], [1.04, 0]])
    assert [path.cost for path in paths] == pytest.approx([before, behind], abs=0.2)


def test_the_value_is_never_nan_beside_unreachable_nodes():
    solution = pm.solve("lunar", grid=41)
    points = scattered_points(solution.domain, 3000)
    values = solution.value(points)
    assert np.isinf(values).any() and not np.isnan(values).any()
    assert np.isfinite(solution.control(points[np.isfinite(values) & (values > 0.3)])).all()


def test_a_closed_solution_says_so():
    with pm.solve("eikonal", grid=21) as solution:
        values = solution.values
        solution.trajectory([1, 1])
    solution.close()
    assert solution.values is values
    with pytest.raises(pm.InputError, match="closed"):
        solution.value([1, 1])


def test_a_builtin_problem_is_rebuilt_with_its_parameters_and_controls(tmp_path):
    options = {"grid": 41, "controls": 12, "scheme": "paper", "output": tmp_path / "a.h5"}
    fresh = pm.solve("zermelo", parameters={"current": 1.0}, **options).trajectory([1, 1])
    loaded = pm.load(tmp_path / "a.h5")
    assert loaded.problem.controls == pm.Directions(2, 12)
    assert np.array_equal(loaded.trajectory([1, 1]).states, fresh.states)


def test_loading_runs_no_code(own):
    source, result = own
    edit(result, "problem", builtin=str(source))
    with pm.load(result) as solution:
        assert solution.problem is None and solution.value([1.5, 0]) == pytest.approx(0.5)
        for query in (solution.control, solution.trajectory):
            with pytest.raises(pm.InputError, match="problem=.*own.py"):
                query([1, 1])
    assert not source.with_suffix(".ran").exists()


def test_a_problem_file_gets_the_recorded_parameters(own):
    source, result = own
    assert pm.load(result, source).trajectory([1.5, 0]).cost == pytest.approx(0.5)


def test_another_problem_is_refused(own):
    source, result = own
    right = pm.load(result, source).problem
    wrong = {
        "dynamics": (source, {"speed": 1.0}),
        "target": (source, {"radius": 0.4}),
        "domain": (dataclasses.replace(right, domain=pm.Domain([-2, -2], [2, 3])),),
        "obstacles": (dataclasses.replace(right, obstacles=pm.Ball([1, 1], 0.1)),),
        "controls": (dataclasses.replace(right, controls=pm.ControlBox([-1, -1], [1, 1])),),
        "need the problem": (None, {"speed": 2.0}),
    }
    for words, arguments in wrong.items():
        with pytest.raises(pm.InputError, match=words):
            pm.load(result, *arguments)


def test_code_from_another_python_cannot_be_checked(own):
    source, result = own
    edit(result, "versions", python="3.9.1")
    with pytest.warns(pm.AccuracyWarning, match="python 3.9.1.*dynamics"):
        assert pm.load(result, source, {"speed": 1.0}).problem
    with pytest.raises(pm.InputError, match="target"):
        pm.load(result, source, {"radius": 0.4})


def test_a_changed_builtin_still_gives_values(tmp_path):
    pm.solve("eikonal", grid=21, output=tmp_path / "a.h5").close()
    edit(tmp_path / "a.h5", "problem", parameters={"radius": 0.1})
    solution = pm.load(tmp_path / "a.h5")
    assert solution.problem is None and solution.value([1, 0]) == pytest.approx(0.5)
    with pytest.raises(pm.InputError, match="cannot be rebuilt.*target"):
        solution.trajectory([1, 0])


def test_a_constant_changed_after_the_solve_is_noticed(monkeypatch):
    solution = pm.solve(dataclasses.replace(eikonal(), dynamics=lambda x, a: SPEED * a), grid=21)
    monkeypatch.setitem(globals(), "SPEED", 2.0)
    with pytest.raises(pm.InputError, match="dynamics"):
        solution.trajectory([1, 1])


@pytest.mark.parametrize(
    ("name", "grid"), [("obstacles", 45), ("zermelo", 45), ("lunar", 45), ("brockett", 13)]
)
def test_the_stored_control_is_the_feedback(name, grid, tmp_path):
    path = tmp_path / "a.h5"
    with pm.solve(name, grid=grid, patches=3, exact=True, save_control=True, output=path) as solution:
        points = grid_points(solution)
        computed = solution.control(points)
    edit(path, "problem", builtin=None)
    with h5py.File(path) as file:
        stored = file["control"][...]
    assert np.array_equal(np.isnan(stored), np.isnan(computed))
    # Round-off may settle a tie between two optimal controls either way.
    assert np.isclose(stored, computed, atol=1e-6, equal_nan=True).mean() > 0.99
    assert np.array_equal(pm.load(path).control(points), stored, equal_nan=True)


def test_ranks_store_the_same_control(tmp_path):
    for ranks in (None, 2):
        options = ["--grid", 45, "--patches", 4, "--save-control", "-o", f"{ranks}.h5"]
        solve_json("obstacles", *options, ranks=ranks, cwd=tmp_path)
    with h5py.File(tmp_path / "None.h5") as serial, h5py.File(tmp_path / "2.h5") as parallel:
        assert np.array_equal(serial["control"], parallel["control"], equal_nan=True)


def test_a_query_reads_only_what_it_needs(tmp_path):
    pm.solve("eikonal", grid=21, output=tmp_path / "huge.h5").close()
    edit(tmp_path / "huge.h5", "settings", grid=[100_000, 100_000])
    with h5py.File(tmp_path / "huge.h5", "r+") as file:
        for name in ("value", "patch", "x1", "x2"):
            shape, dtype = (100_000,) * file[name].ndim, file[name].dtype
            del file[name]
            file.create_dataset(name, shape, dtype, chunks=(64,) * len(shape), fillvalue=7)
    tracemalloc.start()
    try:
        with pm.load(tmp_path / "huge.h5") as solution:
            assert solution.value([[-2, -2], [0.3, 1], [2, 2]]) == pytest.approx(7)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_more_blocks_than_the_cache_holds(monkeypatch):
    monkeypatch.setattr(blocks, "KEPT_NODES", 0)
    monkeypatch.setitem(blocks.BLOCK_EDGE, 2, 8)
    solution = pm.solve("eikonal", grid=(150, 200))
    assert np.array_equal(solution.value(grid_points(solution)), solution.values)
