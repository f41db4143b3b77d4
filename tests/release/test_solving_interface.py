"""`solve`, `load`, `Solution`, `Trajectory` and the result file."""

import json

import h5py
import numpy as np
import pytest

import patchy_mpi as pm
from problems import eikonal
from release.released_keys import OPTIONS, SETTINGS, assert_summary
from support import run_python

PROBLEM = eikonal(pm.Ball([0, 0], 0.5))


@pytest.fixture(scope="module")
def solution():
    with pm.solve(PROBLEM, grid=(41, 33), patches=2) as solution:
        yield solution


@pytest.mark.filterwarnings("ignore:ao3")
@pytest.mark.parametrize("options", OPTIONS, ids=" ".join)
def test_options(options):
    solution = pm.solve("eikonal", grid=41, patches=2, **options)
    assert solution.settings.keys() >= SETTINGS
    assert {name: solution.settings[name] for name in options} == options
    assert solution.value([1.2, 1.6]) == pytest.approx(1.5, abs=0.1)
    assert_summary(solution.summary)


def test_arguments_of_solve(tmp_path, capfd):
    path = tmp_path / "out.h5"
    solution = pm.solve(
        problem="eikonal",
        parameters={"radius": 1},
        comm=None,
        quiet=False,
        grid="21x25",
        output=path,
        save_control=True,
        resume=True,
        checkpoint_every=100,
        tol=None,
    )
    with solution:
        assert capfd.readouterr().err and solution.values.shape == (21, 25)
        assert solution.value([2, 0]) == pytest.approx(1, abs=0.02)
    with pytest.raises(pm.InputError):
        pm.solve("eikonal", grid=21, output=path)
    with pm.solve(lambda radius: eikonal(pm.Ball([0, 0], radius)), parameters={"radius": 1}, grid=21) as made:
        assert made.value([2, 0]) == pytest.approx(1, abs=0.02)
    pm.solve("eikonal", grid=23, output=str(path), force=True).close()
    assert pm.load(path).values.shape == (23, 23)


def test_communicators(tmp_path):
    program = (
        "from mpi4py import MPI; import patchy_mpi as pm\n"
        "for comm, ranks in ((None, 2), (MPI.COMM_WORLD, 2), (MPI.COMM_SELF, 1)):\n"
        "    solution = pm.solve('eikonal', grid=21, comm=comm)\n"
        "    assert solution.summary['ranks'] == ranks and abs(solution.value([2, 0]) - 1.5) < 0.02\n"
    )
    result = run_python("-c", program, ranks=2, cwd=tmp_path)
    assert result.returncode == 0, result.stderr


def test_too_few_iterations():
    with pytest.raises(pm.NotConverged):
        pm.solve("eikonal", grid=41, scheme="paper", max_iterations=1)


def test_attributes_of_a_solution(solution):
    assert isinstance(solution, pm.Solution) and isinstance(solution.problem, pm.Problem)
    assert solution.domain == PROBLEM.domain
    np.testing.assert_array_equal(solution.axes[1], np.linspace(-2, 2, 33))
    assert solution.values.shape == solution.patches.shape == (41, 33)
    assert solution.values.dtype == np.float64 and set(solution.patches.flat) == {0, 1}
    assert solution.summary["grid"] == solution.settings["grid"] == [41, 33]


def test_value_and_control(solution):
    assert type(solution.value([1.2, 1.6])) is float
    np.testing.assert_allclose(solution.value(x=[[[1.2, 1.6], [0, 0]]]), [[1.5, 0]], atol=0.03)
    np.testing.assert_allclose(solution.control([1.2, 1.6]), [-0.6, -0.8], atol=0.1)
    np.testing.assert_allclose(solution.control(x=[[1.5, 0], [0, 0]]), [[-1, 0], [np.nan] * 2], atol=0.1)
    with pytest.raises(pm.InputError):
        solution.value([3, 0])


def test_trajectory(solution):
    path = solution.trajectory([1.2, 1.6])
    assert isinstance(path, pm.Trajectory) and path.reached
    assert path.times[0] == 0 and path.states.shape == path.controls.shape == (len(path.times), 2)
    assert path.cost == pytest.approx(1.5, abs=0.02) and path.times[-1] == pytest.approx(path.cost)
    np.testing.assert_allclose(path.states[[0, -1]], [[1.2, 1.6], [0.3, 0.4]], atol=0.08)
    paths = solution.trajectory(x=[[[1, 1], [-1, 1]], [[1, -1], [0, 0]]])
    assert isinstance(paths, list) and [path.reached for path in paths] == [True] * 4


@pytest.mark.parametrize("reached", [True, False])
def test_making_a_trajectory(reached):
    parts = dict(times=np.zeros(1), states=np.ones((1, 2)), controls=np.ones((1, 1)), cost=2.0)
    for path in (pm.Trajectory(*parts.values(), reached), pm.Trajectory(**parts, reached=reached)):
        assert all(getattr(path, name) is part for name, part in parts.items()) and path.reached is reached


def test_plot(solution):
    pytest.importorskip("matplotlib").use("agg")
    pyplot = pytest.importorskip("matplotlib.pyplot")
    first, second = pyplot.subplots(2)[1]
    layers = ("value", "levels", "obstacles", "patches", "feedback")
    assert solution.plot(first, starts=[[1, 1]], show=layers) is first and first.has_data()
    assert solution.plot(ax=second, at={"x2": 0}) is second and second.has_data()
    assert solution.plot().has_data()
    pyplot.close("all")


def test_load_and_close(tmp_path):
    path = tmp_path / "out.h5"
    pm.solve("eikonal", parameters={"radius": 1}, grid=21, output=path).close()
    arguments = dict(path=str(path), problem="eikonal", parameters={"radius": 1})
    problem = eikonal(pm.Ball([0, 0], 1))
    pm.solve(problem, grid=21, output=tmp_path / "own.h5").close()
    opened = [pm.load(path), pm.load(*arguments.values()), pm.load(**arguments)]
    opened += [pm.load(tmp_path / "own.h5", problem), pm.Solution(tmp_path / "own.h5", problem)]
    for solution in opened:
        with solution:
            assert solution.trajectory([2, 0]).cost == pytest.approx(1, abs=0.02)
        with pytest.raises(pm.InputError):
            solution.value([2, 0])
    assert pm.load(tmp_path / "own.h5").problem is None


def test_layout_of_the_file(tmp_path):
    pm.solve("lunar", grid=(21, 25), output=tmp_path / "out.h5", save_control=True).close()
    grid = (21, 25)
    datasets = {
        "value": ("<f8", grid),
        "patch": ("<i2", grid),
        "risk": ("<f4", grid),
        "control": ("<f8", (*grid, 1)),
        "x1": ("<f8", (21,)),
        "x2": ("<f8", (25,)),
        "component": ("<i8", (1,)),
    }
    with h5py.File(tmp_path / "out.h5") as file:
        assert {name: (file[name].dtype.str, file[name].shape) for name in datasets} == datasets
        attributes = dict(file.attrs)
    assert attributes["format"] == "patchy_mpi" and attributes["format_version"] >= 1
    assert [list(attributes[name]) for name in ("lo", "hi", "periodic")] == [[-2, -2], [2, 2], [0, 0]]
    assert attributes["converged"] == 1 and attributes["residual"] >= 0 and attributes["error_estimate"] >= 0
    assert json.loads(attributes["names"]) == ["x1", "x2"] and json.loads(attributes["scheme"])
    assert json.loads(attributes["problem"]).keys() >= {
        "name",
        "builtin",
        "file",
        "parameters",
        "fingerprint",
    }
    assert json.loads(attributes["versions"]).keys() >= {"patchy_mpi", "python", "numpy", "llvmlite", "hdf5"}
    assert json.loads(attributes["settings"]).keys() >= SETTINGS
    assert_summary(json.loads(attributes["summary"]))
