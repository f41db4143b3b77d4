import sys

import h5py
import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.cli.main import main
from patchy_mpi.results import plot_samples
from patchy_mpi.results.plots import draw
from support import run_command

Figure = pytest.importorskip("matplotlib.figure").Figure

PROBLEM_FILE = """
import patchy_mpi as pm

def dynamics(x, a):
    return a

def problem(radius=0.5):
    return pm.Problem(pm.Domain([-2, -2], [2, 2]), dynamics, pm.Directions(2, 32), pm.Ball([0, 0], radius))
"""


def dynamics(x, a):
    return a


def drawn(solution, **options):
    ax = Figure().subplots()
    assert draw(solution, ax, **options) is ax
    return ax


def layer(ax, name):
    return [artist for artist in ax.get_children() if artist.get_gid() == name]


def pixel(image, x, y):
    left, right, bottom, top = image.get_extent()
    rows, columns = image.get_array().shape
    assert image.origin == "lower"
    return image.get_array()[
        int((y - bottom) / (top - bottom) * rows), int((x - left) / (right - left) * columns)
    ]


def is_filled(ax, name, point):
    return any(path.contains_point(point) for region in layer(ax, name) for path in region.get_paths())


@pytest.fixture(scope="module")
def walls_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("plots") / "walls.h5"
    pm.solve("obstacles", grid=(61, 41), patches=4, output=path)
    return path


@pytest.fixture
def walls(walls_file):
    return pm.load(walls_file)


def test_value_target_and_obstacles_lie_at_their_coordinates(walls):
    ax = drawn(walls)
    (image,) = layer(ax, "value")
    for point in [(2, -0.6), (-0.6, 2), (-2, -2)]:
        assert pixel(image, *point) == pytest.approx(walls.value(point))
    assert pixel(image, -1, 1) is np.ma.masked
    assert is_filled(ax, "obstacles", (1, -1)) and not is_filled(ax, "obstacles", (1, 1))
    assert is_filled(ax, "target", (0.45, 0)) and not is_filled(ax, "target", (0.55, 0))
    assert layer(ax, "levels") and not layer(ax, "feedback") and not layer(ax, "borders")
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xlim()) == ("x1", "x2", (-2, 2))


def test_patches_and_their_borders(walls):
    ax = drawn(walls, show=["patches"])
    assert not layer(ax, "value") and not layer(ax, "obstacles")
    (image,), (borders,) = layer(ax, "patches"), layer(ax, "borders")
    assert np.array_equal(image.get_array().T, walls.patches)
    for start, end in borders.get_segments():
        middle, across = (start + end) / 2, (end - start)[::-1] / 4
        assert pixel(image, *(middle + across)) != pixel(image, *(middle - across))


def test_feedback_arrows_show_the_velocity_and_not_the_control():
    solution = pm.solve("lunar", grid=61)
    (arrows,) = layer(drawn(solution, show="feedback"), "feedback")
    assert len(arrows.U) > 200
    assert np.allclose(arrows.U / np.abs(arrows.V), arrows.Y)
    assert np.array_equal(np.sign(arrows.V), solution.control(arrows.XY)[:, 0])


def test_a_path_is_broken_at_the_seam_and_a_point_target_is_marked():
    ring = pm.Domain([0, 0], [6, 3], periodic=[0])
    solution = pm.solve(
        pm.Problem(ring, dynamics, pm.Directions(2, 32), pm.Points([[0.5, 2]])), grid=(60, 31)
    )
    ax = drawn(solution, starts=[4.5, 0.5])
    x = layer(ax, "trajectory")[0].get_xdata()
    (gap,) = np.flatnonzero(np.isnan(x))
    assert x[gap - 1] >= 6 and x[gap + 1] <= 0 and np.nanmax(np.abs(np.diff(x))) < 1
    assert layer(ax, "value")[0].get_extent()[1] >= 6
    assert np.allclose(layer(ax, "specks")[0].get_xydata(), [[0.5, 2]], atol=0.02)


def test_a_start_that_fails_looks_different(walls):
    lines = layer(drawn(walls, starts=[[-1.8, -1.8], [1, -0.5]]), "trajectory")
    assert [line.get_linestyle() for line in lines] == ["-", "--"]


def test_slices_of_three_dimensions():
    solution = pm.solve("fan3d", grid=(11, 13, 9))
    middle, chosen = drawn(solution), drawn(solution, at={"x1": 1.1})
    assert np.array_equal(layer(middle, "value")[0].get_array().T, solution.values[:, :, 4])
    assert np.array_equal(layer(chosen, "value")[0].get_array().T, solution.values[8])
    assert (chosen.get_xlabel(), chosen.get_ylabel(), chosen.get_title()) == ("x2", "x3", "fan3d, x1 = 1.2")
    assert is_filled(middle, "target", (0, 1)) and not layer(chosen, "target")


def test_one_dimension():
    problem = pm.Problem(
        pm.Domain([-1], [3]), dynamics, [[-1], [1]], pm.Ball([0], 0.2), obstacles=pm.Box([2], [2.2])
    )
    solution = pm.solve(problem, grid=81, patches=2)
    ax = drawn(solution, show=["value", "obstacles", "patches", "feedback"], starts=[1.5, -0.8])
    assert np.array_equal(np.ma.filled(layer(ax, "value")[0].get_ydata(), np.inf), solution.values)
    assert len(layer(ax, "trajectory")) == 2 and layer(ax, "target") and layer(ax, "unreachable")
    rightward, leftward = layer(ax, "feedback")
    assert rightward.get_xdata().max() < 0 < leftward.get_xdata().min()


def test_a_few_huge_values_do_not_flatten_the_colours():
    solution = pm.solve("fan", grid=200)
    (image,) = layer(drawn(solution), "value")
    assert solution.values.max() > 20 and 2 < image.get_clim()[1] < 6
    assert image.colorbar.extend == "max"


@pytest.mark.parametrize("entries", [[np.inf, np.inf], [0.0, 0.0], [1e20, 1e20], [-3.0, np.inf]])
def test_colour_limits_are_always_a_range(entries):
    least, most = plot_samples.colour_limits(np.array(entries))
    assert np.isfinite([least, most]).all() and least < most


def test_a_large_grid_is_not_read_whole(monkeypatch):
    solution, sizes, read = pm.solve("eikonal", grid=(3001, 21)), [], h5py.Dataset.__getitem__

    def counting(dataset, index):
        sizes.append(np.size(entries := read(dataset, index)))
        return entries

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counting)
    (image,) = layer(drawn(solution, show=["value", "patches"]), "value")
    assert 0 < max(sizes) <= plot_samples.MOST_NODES * 21
    assert pixel(image, 1.5, 0) == pytest.approx(1, abs=0.01)


def test_the_command_needs_no_display(walls_file, tmp_path):
    options = ["--start", "-1.8,-1", "--start", "1.9,-.6", "--show", "value,patches", "--show", "feedback"]
    result = run_command(
        "plot", walls_file, "-o", tmp_path / "a.png", *options, DISPLAY="", MPLBACKEND="TkAgg"
    )
    assert result.returncode == 0 and not result.stderr, result.stderr
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_problem_file_is_needed_only_for_paths_and_arrows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "disc.py").write_text(PROBLEM_FILE)
    pm.solve("disc.py", parameters={"radius": 0.8}, grid=31, output="disc.h5")
    assert is_filled(drawn(pm.load("disc.h5")), "target", (0.6, 0))
    for options in (["--start", "-1,-1"], ["--show", "feedback"]):
        assert main(["plot", "disc.h5", *options]) == 2
        assert "--problem" in capsys.readouterr().err
    assert main(["plot", "disc.h5", "--start", "-1,-1", "--problem", "disc.py", "--set", "radius=0.8"]) == 0
    first = (tmp_path / "disc.png").read_bytes()
    assert main(["plot", "disc.h5"]) == 2
    assert "--force" in capsys.readouterr().err and (tmp_path / "disc.png").read_bytes() == first
    assert main(["plot", "disc.h5", "--force"]) == 0
    assert (tmp_path / "disc.png").read_bytes() != first


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--show", "arrows"], "feedback"),
        (["--at", "z=0"], "x1, x2"),
        (["--start", "1"], "2 number"),
        (["--start", "9,9"], "outside"),
        (["-o", "picture.doc"], ".png"),
    ],
)
def test_bad_options_leave_no_file(walls_file, tmp_path, monkeypatch, capsys, options, words):
    monkeypatch.chdir(tmp_path)
    assert main(["plot", str(walls_file), "-o", "picture.png", *options]) == 2
    assert words in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_missing_matplotlib_is_one_clear_message(walls, walls_file, monkeypatch, capsys):
    for name in ("matplotlib.figure", "matplotlib.pyplot"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(pm.PatchyError, match="pip install matplotlib"):
        draw(walls)
    assert main(["plot", str(walls_file)]) == 1
    assert "pip install matplotlib" in capsys.readouterr().err
