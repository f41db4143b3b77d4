"""The examples run, and their feedback keeps the promise of their values."""

import dataclasses
import functools
import math
import os
import runpy
import sys

import numpy as np
import pytest

import patchy_mpi as pm
from gridded import write_grib, write_raster
from patchy_mpi.iteration import backward_tree
from patchy_mpi.problem.domain import scattered_points
from patchy_mpi.problem.resolution import default_grid
from patchy_mpi.problem.sources import find_problem
from support import ROOT, solve_json

pytestmark = pytest.mark.filterwarnings("ignore:the grid .* steps over")

EXAMPLES = ROOT / "examples"
SMALL = {"boat": (121, 81), "dubins": (41, 41, 32), "hiking": (81, 65), "pendulum": (120, 120)}
SMALL |= {"globe": (144, 65), "least_cost": (481, 321), "passage": (121, 81, 42)}
GAMES = {"capture_set": (61, 49, 60), "chauffeur": (101, 101), "safety_filter": (61, 49, 32)}
"""Their feedback is tested in tests/games."""


def example(name, **parameters):
    if name == "hiking":
        pytest.importorskip("matplotlib")
    return find_problem(EXAMPLES / f"{name}.py", parameters)


def test_every_example_is_tested_and_has_a_picture():
    names = sorted(path.stem for path in EXAMPLES.glob("*.py"))
    assert names == sorted(SMALL | GAMES)
    for name in names:
        assert f"(images/{name}.png)" in (ROOT / "docs/gallery.md").read_text()
        assert (ROOT / f"docs/images/{name}.png").is_file()


@pytest.mark.parametrize("name", SMALL | GAMES)
def test_the_script_draws_its_picture(name, tmp_path, monkeypatch):
    pytest.importorskip("matplotlib").use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name])
    grid = [n // 2 for n in (SMALL | GAMES)[name]]
    monkeypatch.setattr(pm, "solve", functools.partial(pm.solve, grid=grid))
    figure = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")["ax"].figure
    sys.modules["matplotlib.pyplot"].close(figure)
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000


def test_the_command_sets_an_examples_parameters(tmp_path):
    solve_json(
        EXAMPLES / "boat.py", "--grid", 41, "--set", "goal=100,100", "--set", "radius=30", cwd=tmp_path
    )
    with pm.load(tmp_path / "boat.h5", EXAMPLES / "boat.py") as solution:
        assert np.hypot(*(solution.trajectory([500, 50]).states[-1] - 100)) == pytest.approx(30)


def test_the_globe_reads_a_users_forecast(tmp_path):
    """A wind of 11 to 32 m/s from the south-west, so the way from there is the shorter."""
    path, at = (
        write_grib(tmp_path / "wind.grib", {"u": (850, 500), "v": (500,)}),
        "at={'level': 500, 'step': 6}",
    )
    options = "--set", f"path={path}", "--set", at, "--set", "goal=0,0"
    solve_json(EXAMPLES / "globe.py", "--grid", "180x81", *options, cwd=tmp_path)
    with pm.load(tmp_path / "globe.h5", EXAMPLES / "globe.py") as solution:
        still_air = (20 - 1.5) * 111.2 / 3.6 / 240
        assert solution.trajectory([-20, 0]).cost < 0.95 * still_air < still_air < solution.value([20, 0])


def test_least_cost_measures_degrees_in_kilometres(tmp_path):
    path = write_raster(
        tmp_path / "a.tif", np.full((41, 41), 3.0), (0.01, 0, 10, 0, -0.01, 60.205), "EPSG:4326"
    )
    solution = pm.solve(example("least_cost", path=path, goal=(10.205, 60), degrees=True))
    north = 3 * 111.2 * (0.2 - 0.004)
    assert solution.value([[10.205, 60.2], [10.005, 60]]) == pytest.approx([north, north / 2], rel=0.01)


def kept_promises(problem, grid, count):
    """Of the reachable starts: the share whose path arrives, and arrives within the discretisation error.

    That error is estimated from a grid half as fine, at the scheme's proven order of one half.
    """
    fine, coarse = pm.solve(problem, grid=grid), pm.solve(problem, grid=[(n + 1) // 2 for n in grid])
    starts = scattered_points(problem.domain, count)
    starts = starts[np.isfinite(fine.value(starts))]
    change = np.abs(fine.value(starts) - coarse.value(starts))
    error = np.percentile(change[np.isfinite(change)], 95) / (math.sqrt(2) - 1)
    times = np.array([path.cost if path.reached else np.inf for path in fine.trajectory(starts)])
    return np.isfinite(times).mean(), (np.abs(times - fine.value(starts)) <= error).mean()


@pytest.mark.parametrize("name", SMALL)
def test_the_feedback_arrives_in_the_predicted_time(name):
    problem = example(name)
    if name == "hiking":  # a part of the map, at the example's own spacing
        problem = dataclasses.replace(problem, domain=pm.Domain([13.5, 14.5], [16.5, 17.5]))
    arriving, on_time = kept_promises(problem, SMALL[name], 120)
    assert arriving >= 0.95
    assert on_time >= 0.95


@pytest.mark.skipif(not os.environ.get("PATCHY_MPI_FULL"), reason="takes minutes; set PATCHY_MPI_FULL=1")
@pytest.mark.parametrize("name", SMALL)
def test_the_same_on_the_examples_own_grid(name):
    problem = example(name)
    arriving, on_time = kept_promises(
        problem, np.resize(problem.grid or default_grid(problem), problem.domain.dim), 400
    )
    print(f"{name}: {arriving:.1%} arrive, {on_time:.1%} on time")
    assert on_time >= 0.95


def dubins_length(states, turning_radius, radius):
    """The shortest way to a disc at the origin, outside both turning circles: an arc, then a line."""
    x, y, heading = states.T
    ahead, left = -x * np.cos(heading) - y * np.sin(heading), x * np.sin(heading) - y * np.cos(heading)
    lengths = []
    for side in (left, -left):
        line = np.sqrt(ahead**2 + (side - turning_radius) ** 2 - turning_radius**2)
        arc = (np.arctan2(ahead, turning_radius - side) - np.arctan2(line, turning_radius)) % (2 * np.pi)
        lengths.append(turning_radius * arc + line - radius)
    return np.min(lengths, axis=0)


def test_the_dubins_value_converges_to_the_shortest_path_length(monkeypatch):
    problem = example("dubins", obstacles=False)
    states = scattered_points(problem.domain, 2000)
    states = states[np.abs(np.hypot(*states.T[:2]) - 2) < 0.5]
    exact = dubins_length(states, 0.5, 0.4)
    grids = [(21, 21, 16), (41, 41, 32), (81, 81, 64)]

    def mean_errors(grids):
        return [np.abs(pm.solve(problem, grid=grid).value(states) - exact).mean() for grid in grids]

    # On the first two grids the disc is small enough for backward trajectories, which halve the error.
    seeded = mean_errors(grids[:2])
    monkeypatch.setattr(backward_tree, "backward_tree", lambda *arguments: None)
    errors = mean_errors(grids)
    assert seeded[0] > 1.4 * seeded[1] and (np.array(seeded) < 0.6 * np.array(errors[:2])).all()
    assert errors[0] > 1.4 * errors[1] > 1.4**2 * errors[2]
    assert errors[2] < 0.03 * exact.mean()
