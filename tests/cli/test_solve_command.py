import json

import h5py
import numpy as np
import pytest
import xarray

import patchy_mpi as pm
from patchy_mpi.problem.builtin import BUILTIN
from support import assert_one_error, run_command, solve_json

PROBLEM_FILE = """
import patchy_mpi as pm
import {sibling}

SPEED = {speed}


def scaled(number):
    return SPEED * {sibling}.boost() * number


def problem(radius=0.5):
    def dynamics(x, a):
        return scaled(a[0]), scaled(a[1])

    print("défini")
    return pm.Problem(pm.Domain([-2, -2], [2, 2], names=["east", "north"]), dynamics, pm.Directions(2),
                      pm.Ball([0, 0], radius), grid=41)
"""


def test_the_run_with_no_arguments_replaces_only_its_own_file(tmp_path):
    for _ in range(2):
        result = run_command(cwd=tmp_path, ranks=2)
        assert result.returncode == 0 and "800 x 800" in result.stdout, result.stderr
        assert "\x1b" not in result.stderr and "coarse solve on 100 x 100" in result.stderr
    assert pm.load(tmp_path / "zermelo.h5").summary["compiled"] == 0
    solve_json("zermelo", "--grid", 50, "--force", cwd=tmp_path)
    assert_one_error(run_command(cwd=tmp_path), 2, "zermelo.h5", "--force")
    assert [path.name for path in tmp_path.iterdir()] == ["zermelo.h5"]


def test_the_values_are_bit_identical_on_any_number_of_ranks(tmp_path):
    results = set()
    for ranks in (None, 1, 2, 3, 8):
        summary = solve_json(
            "zermelo", "--grid", "300x250", "--patches", 6, "--force", cwd=tmp_path, ranks=ranks
        )
        assert summary["converged"] and summary["ranks"] == (ranks or 1)
        assert {"total", "coarse", "colouring", "solve", "write"} <= set(summary["seconds"])
        assert sum(patch["owned"] for patch in summary["patches"]) == 300 * 250
        with h5py.File(tmp_path / "zermelo.h5") as file:
            results.add(file["value"][...].tobytes())
    assert len(results) == 1


def test_a_problem_file_as_people_save_it_and_edit_it(tmp_path):
    folder = tmp_path / "mes données"
    folder.mkdir()

    def far_value(speed, boost, *more, encoding="utf-8-sig"):
        (folder / "engine.py").write_text(f"def boost():\n    return {boost}\n")
        text = PROBLEM_FILE.format(sibling="engine", speed=speed)
        (folder / "boat.py").write_text(text, encoding=encoding, newline="\r\n")
        summary = solve_json(folder / "boat.py", "--force", *more, cwd=tmp_path)
        with xarray.open_dataset(tmp_path / "boat.h5") as data:
            assert data["value"].dims == ("east", "north")
            return float(data["value"].sel(east=2, north=0)), summary["compiled"]

    assert far_value(1.0, 1.0)[0] == pytest.approx(1.5)
    assert far_value(1.0, 1.0, "--set", "radius=1", encoding="utf-16") == (pytest.approx(1.0), 0)
    assert far_value(2.0, 1.0)[0] == pytest.approx(0.75)
    assert far_value(2.0, 3.0)[0] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("solve zermello", 2, ["zermello", "zermelo, obstacles"]),
        ("solv zermelo", 2, ["solv", "solve, list"]),
        ("solve zermelo --gird 5", 2, ["--gird", "--grid", "--patches"]),
        ("solve zermelo --set sped=2", 2, ["sped", "speed, current"]),
        ("solve zermelo --set speed=fast", 2, ["speed", "fast"]),
        ("solve zermelo --scheme best", 2, ["refined, paper"]),
        ("solve zermelo --grid 10x10x10", 2, ["3 axes", "has 2"]),
        ("solve missing.py", 2, ["missing.py"]),
        ("solve zermelo --grid 60 --max-iterations 1", 3, ["not converged"]),
        ("solve zermelo --grid 60 --method dd --max-iterations 5", 3, ["not converged"]),
    ],
)
def test_one_message_and_no_file(tmp_path, arguments, status, words):
    ranks = 2 if status == 3 or "gird" in arguments else None
    assert_one_error(run_command(*arguments.split(), cwd=tmp_path, ranks=ranks), status, *words)
    assert not list(tmp_path.iterdir())


def test_a_fault_in_the_problem_file_names_its_line(tmp_path):
    (tmp_path / "broken.py").write_text("import math\n\nproblem = math.sqrt(-1)\n")
    assert_one_error(
        run_command("solve", "broken.py", cwd=tmp_path, ranks=3), 2, "broken.py, line 3", "ValueError"
    )


def test_list_and_info(tmp_path):
    assert [line.split()[0] for line in run_command("list").stdout.splitlines()] == list(BUILTIN)
    solution = pm.solve("lunar", grid=40, patches=2, output=tmp_path / "a.h5")
    assert "40 x 40" in run_command("info", tmp_path / "a.h5").stdout
    described = json.loads(run_command("info", tmp_path / "a.h5", "--json").stdout)
    assert described["problem"]["name"] == "lunar" and described["residual"] == solution.summary["residual"]
    assert np.isinf(solution.values).any() and not np.isnan(solution.values).any()
