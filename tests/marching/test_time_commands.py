"""The commands on a result with a time axis."""

import json

import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.cli.main import main
from support import ROOT, assert_one_error, run_command, solve_json

pytestmark = pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")
PASSAGE = str(ROOT / "examples/passage.py")
SMALL = ("--grid", "61x41x4")


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("passage") / "passage.h5"
    pm.solve(PASSAGE, grid=SMALL[1], output=path).close()
    return path


def test_a_plot_shows_the_first_time_or_the_one_asked_for(result):
    figure = pytest.importorskip("matplotlib.figure").Figure
    with pm.load(result, PASSAGE) as solution:
        for at, number, title in ((None, 0, "hours = 0"), ({"hours": 45}, 1, "hours = 40")):
            ax = solution.plot(figure().subplots(), at=at)
            (image,) = (image for image in ax.images if image.get_gid() == "value")
            assert np.array_equal(image.get_array().filled(np.inf).T, solution.values[..., number])
            assert ax.get_title().endswith(title)


def test_an_animation_has_a_frame_for_each_stored_time(result, tmp_path, capsys):
    pytest.importorskip("matplotlib")
    command = [
        "plot",
        str(result),
        "--problem",
        PASSAGE,
        "--start",
        "50,50,30",
        "-o",
        str(tmp_path / "a.gif"),
    ]
    assert main([*command, "--at", "hours=3"]) == 2 and "cannot fix" in capsys.readouterr().err
    assert main(command) == 0
    with pytest.importorskip("PIL.Image").open(tmp_path / "a.gif") as picture:
        assert picture.n_frames == 4


def test_export_info_and_path(result, tmp_path, capsys):
    assert main(["export", str(result), "-o", str(tmp_path / "all.vti")]) == 0
    assert main(["export", str(result), "-o", str(tmp_path / "one.vti"), "--at", "hours=80"]) == 0
    assert main(["info", str(result)]) == 0
    assert main(["path", str(result), "--problem", PASSAGE, "--start", "200,100,7"]) == 0
    printed = capsys.readouterr().out
    for words in (
        "Z is hours",
        "slice at hours = 80",
        "time: hours",
        "path,elapsed,east,",
        "0,0.0,200.0,100.0,7.0,",
    ):
        assert words in printed
    with pm.load(result) as solution:
        assert solution.values[..., 2].T.tobytes() in (tmp_path / "one.vti").read_bytes()


def test_a_dry_run_tells_the_sizes_and_writes_nothing(result, tmp_path, capsys):
    assert (
        main(
            ["solve", PASSAGE, *SMALL, "--patches", "3", "--dry-run", "--json", "-o", str(tmp_path / "a.h5")]
        )
        == 0
    )
    plan = json.loads(capsys.readouterr().out)
    assert sum(patch["owned"] for patch in plan["patches"]) == 61 * 41 * 4 and not list(tmp_path.iterdir())
    assert 1 <= plan["result_bytes"] / result.stat().st_size < 1.3


@pytest.mark.slow
@pytest.mark.parametrize(
    "options, variables", [((), {}), (("--exact",), {"PATCHY_MPI_COLLECTIVE_WRITE": "1"})]
)
def test_ranks_give_the_bits_of_one_process(options, variables, tmp_path):
    for ranks in (None, 3):
        name = f"{ranks}.h5"
        solve_json(
            PASSAGE, *SMALL, "--patches", 2, *options, "-o", name, ranks=ranks, cwd=tmp_path, **variables
        )
    with pm.load(tmp_path / "None.h5") as alone, pm.load(tmp_path / "3.h5") as together:
        assert np.array_equal(alone.values, together.values) and np.array_equal(
            alone.patches, together.patches
        )
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.slow
@pytest.mark.parametrize("options", [(), ("--exact",)])
def test_a_fault_on_one_rank_is_one_message(options, tmp_path):
    (tmp_path / "bad.py").write_text(
        "import math, patchy_mpi as pm\n"
        "def dynamics(x, a):\n"
        "    return (math.nan if abs(x[0] - 0.99) < 1e-9 and 0.51 < x[1] < 0.55 else a[0],)\n"
        "domain = pm.Domain([0, 0], [1, 1], time=1)\n"
        "problem = pm.Problem(domain, dynamics, [[0.0], [-1.0]], terminal_value=0)\n"
    )
    assert_one_error(
        run_command("solve", "bad.py", "--grid", "101x3", *options, ranks=2, cwd=tmp_path), 2, "dynamics"
    )
    assert [path.name for path in tmp_path.iterdir() if path.name != "__pycache__"] == ["bad.py"]
