"""Games under the options of a solve, and with bad input."""

import dataclasses
import math

import numpy as np
import pytest

import patchy_mpi as pm
from cluster.runs import datasets, reference, resume, run_sabotaged
from game_problems import boat, cart
from patchy_mpi.cli.main import main
from support import assert_one_error, run_command

pytestmark = pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")


def largest_gap(one, other):
    assert (np.isfinite(one.values) == np.isfinite(other.values)).all()
    return np.abs(one.values[np.isfinite(one.values)] - other.values[np.isfinite(one.values)]).max()


@pytest.mark.parametrize(
    "options",
    [{"patches": 5, "exact": True}, {"threads": 2}, {"patches": 3, "method": "dd"}, {"levels": 3}],
    ids=str,
)
def test_the_order_of_work_does_not_matter(options):
    assert (
        largest_gap(pm.solve(cart(), grid=71, tol=1e-10), pm.solve(cart(), grid=71, tol=1e-10, **options))
        < 1e-6
    )


def test_the_overlap_follows_where_both_players_take_a_path():
    """The disturbance sweeps the boat sideways, far from the line along which it steers."""
    problem = boat(0.7, disturbances=[[0, 1], [0, 0.8]])
    whole, patched = (pm.solve(problem, grid=121, patches=count) for count in (1, 6))
    own_error = whole.summary["discretisation_error"]
    assert np.abs(whole.values - patched.values).mean() < 0.01 * own_error
    assert largest_gap(whole, patched) <= patched.summary["error_estimate"] < math.inf
    assert not patched.summary["repaired"]
    assert sum(patch["computed"] for patch in patched.summary["patches"]) < 2 * whole.values.size


@pytest.mark.slow
@pytest.mark.parametrize("options", [(), ("--exact",)], ids=str)
def test_a_game_resumes_on_ranks(tmp_path, options):
    run = ("--grid", "51x41x50", "--patches", 2, "--save-control", "--tol", 1e-9, *options)
    expected = reference("air3d", *run)[1]["value"]
    assert run_sabotaged(tmp_path, *run, fault="SIGTERM", step=8, name="air3d").returncode == 75
    assert all(patch["resumed"] for patch in resume(tmp_path, "air3d", *run, ranks=2)["patches"])
    np.testing.assert_allclose(datasets(tmp_path / "out.h5")["value"], expected, atol=1e-6 * len(options))


def test_the_path_command_lists_the_disturbances(tmp_path, capsys):
    pm.solve("air3d", grid=(27, 21, 24), output=tmp_path / "air3d.h5").close()
    main(["path", str(tmp_path / "air3d.h5"), "--start", "9,1,3.1"])
    header, first, *_ = capsys.readouterr().out.splitlines()
    assert header == "path,time,x,y,heading,a1,d1,cost,reached"
    assert first.split(",")[5:7] == ["1.0", "-1.0"]  # the evader turns away, and the pursuer after it


def test_a_result_refuses_other_disturbances(tmp_path):
    pm.solve(cart(), grid=21, output=tmp_path / "cart.h5").close()
    with pytest.raises(pm.InputError, match="disturbances"):
        pm.load(tmp_path / "cart.h5", dataclasses.replace(cart(), disturbances=[-2, 2]))


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"dynamics": lambda x, a: a}, r"\(x, a, d\).*has disturbances"),
        ({"running_cost": lambda x, a: 1}, r"running_cost.*\(x, a, d\)"),
        ({"disturbances": None}, r"dynamics.*\(x, a\)"),
        ({"disturbances": []}, "disturbances must be a finite"),
        ({"disturbances": [[0, math.nan]]}, "disturbances must be a finite"),
        ({"disturbances": "gusts"}, "disturbances"),
        ({"disturbances": pm.Directions(2, 50_000)}, "800000 pairs"),
        ({"disturbances": [0.5]}, "dynamics.*d = "),
    ],
)
def test_a_bad_game_is_refused(changes, words):
    with pytest.raises(pm.InputError, match=words):
        pm.solve(dataclasses.replace(boat(), **changes), grid=11)


@pytest.mark.parametrize("options", [{"scheme": "paper"}, {"ao3": 2}], ids=str)
def test_options_for_one_player_are_refused(options):
    with pytest.raises(pm.InputError, match="has disturbances"):
        pm.solve(boat(), grid=11, **options)


@pytest.mark.parametrize(
    "disturbance, words",
    [
        (lambda x: [1, 2], "must return 1 finite"),
        (lambda x: math.nan, "must return 1 finite"),
        (lambda x: "gust", r"disturbance\(x\) returns"),
        (lambda x, t: 0, "disturbance"),
        ([1], "disturbance"),
    ],
)
def test_a_bad_disturbance_along_a_path_is_refused(disturbance, words):
    with pytest.raises(pm.InputError, match=words):
        pm.solve(cart(), grid=21).trajectory([1, 0], disturbance=disturbance)


def test_a_plain_problem_has_no_disturbance():
    solution = pm.solve("eikonal", grid=21)
    for ask in (solution.disturbance, lambda x: solution.trajectory(x, disturbance=lambda x: 0)):
        with pytest.raises(pm.InputError, match="without disturbances="):
            ask([1, 0])


FAULTY = """
import math
import patchy_mpi as pm

def dynamics(x, a, d):
    return x[1], math.nan if d[0] > 0 and abs(x[0] - 1.05) + abs(x[1] + 0.55) < 0.01 else a[0] + d[0] / 4

square = pm.Domain([-2, -2], [2, 2])
problem = pm.Problem(square, dynamics, [-1, 1], pm.Ball([0, 0], 0.5), disturbances=[-1, 1])
"""


@pytest.mark.slow
def test_a_fault_under_one_disturbance_at_one_node_ends_all_ranks(tmp_path):
    (tmp_path / "faulty.py").write_text(FAULTY)
    result = run_command("solve", "faulty.py", "--grid", 81, ranks=2, cwd=tmp_path)
    assert_one_error(result, 2, "dynamics", "1.05", "d = ")
