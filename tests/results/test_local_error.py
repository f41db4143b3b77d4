"""`Solution.error`, its map in the file, and its picture."""

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure

import patchy_mpi as pm
from patchy_mpi.cli.main import main
from patchy_mpi.results.local_error import local_errors
from problems import SQUARE, eikonal
from support import ROOT

RELEASED = ROOT / "tests/fixtures/result-1.h5"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("error") / "walled.h5"
    problem = eikonal(pm.Ball([-1, 0], 0.3), pm.Box([0, -0.5], [0.5, 0.5]))
    pm.solve(problem, grid=300, patches=3, output=path).close()
    return path


def drawn(figure, gid):
    return [artist for artist in figure.findobj() if artist.get_gid() == gid]


def test_from_the_file_alone(stored):
    solution = pm.load(stored)
    assert solution.problem is None and isinstance(solution.error([2, -2]), float)
    assert solution.error(np.ones((3, 4, 2))).shape == (3, 4) and solution.error([]).shape == (0,)
    assert solution.error([1.5, 0]) > 3 * solution.error([-1.6, 0]) > 0  # behind the corners, and in the open
    assert np.isnan(solution.error([0.25, 0]))
    with pytest.raises(pm.InputError, match="outside the box"):
        solution.error([3, 0])
    solution.close()
    with pytest.raises(pm.InputError, match="closed"):
        solution.error([1, 1])


def test_the_map_is_small_and_out_of_the_way(stored):
    import xarray

    with h5py.File(stored) as file:
        assert file["estimates/error"].dtype == "<f4" and file["estimates/error"].size < 300**2 / 20
    with xarray.open_dataset(stored) as data:
        assert set(data.dims) == {"x1", "x2"}


def test_an_axis_may_have_the_groups_name():
    domain = pm.Domain([-2, -2], [2, 2], names=["estimates", "error"])
    assert pm.solve(eikonal(pm.Ball([0, 0], 0.5), domain=domain), grid=50).error([1, 1]) > 0


def test_the_patches_error_is_included():
    with pytest.warns(pm.AccuracyWarning):
        whole, divided = (pm.solve("zermelo", grid=300, order=2, patches=n, overlap=0) for n in (1, 16))
    points = np.random.default_rng(0).uniform(-2, 2, (2000, 2))
    differences = np.abs(whole.value(points) - divided.value(points))
    assert (
        np.mean(2 * divided.error(points) >= differences) > 0.9 > np.mean(whole.error(points) >= differences)
    )


def test_cells_are_read_at_their_centres_and_wrap_around():
    by_cell = np.array([[1.0, np.nan], [3.0, np.nan]])
    points, values = np.array([[-1, -1], [0, -2], [-2, 0.9], [1, 1.5]]), np.zeros(4)
    np.testing.assert_allclose(local_errors(SQUARE, by_cell, points, values), [1, 2, 1, np.nan])
    wrapped = pm.Domain([-2, -2], [2, 2], periodic=[0])
    np.testing.assert_allclose(local_errors(wrapped, by_cell, points, values), [1, 2, 2, np.nan])


def test_a_released_file_has_none():
    solution = pm.load(RELEASED)
    assert np.isnan(solution.error([[1, 1], [0, 0]])).all()
    with pytest.raises(pm.InputError, match="holds no error estimate"):
        solution.plot(Figure().subplots(), show="error")


@pytest.mark.parametrize("show", ["error", "value,levels,error,patches"])
def test_the_picture_shows_what_the_query_gives(stored, show):
    solution, figure = pm.load(stored), Figure()
    solution.plot(figure.subplots(), show=show)
    (image,) = drawn(figure, "error")
    assert not drawn(figure, "value") and image.get_array().mask[150, 165]
    assert image.get_array()[40, 250] == pytest.approx(
        solution.error([solution.axes[0][250], solution.axes[1][40]])
    )
    figure = Figure()
    solution.plot(figure.subplots(), show=show, at={"x2": solution.axes[1][40]})
    assert drawn(figure, "error")[0].get_ydata()[250] == pytest.approx(image.get_array()[40, 250])


def test_the_command(stored, tmp_path, capsys):
    assert main(["plot", str(stored), "--show", "error,levels", "-o", str(tmp_path / "error.png")]) == 0
    assert (tmp_path / "error.png").read_bytes().startswith(b"\x89PNG")
    assert main(["info", str(stored)]) == 0 and "observed order" in capsys.readouterr().out
