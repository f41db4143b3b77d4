"""patchy-mpi path"""

import csv
import io
import json

import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.cli.main import main
from support import ROOT, run_command


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("path") / "obstacles.h5"
    pm.solve("obstacles", grid=41, output=path).close()
    return path


@pytest.fixture
def path_command(capsys):
    def run(*words):
        return main(["path", *map(str, words)]), *capsys.readouterr()

    return run


def test_writes_csv_to_standard_output(result):
    done = run_command("path", result, "--start", "-1,-1", "--start", "-.5,1.5", "--start=-1,1")
    assert done.returncode == 0, done.stderr
    header, *rows = csv.reader(io.StringIO(done.stdout))
    assert header == ["path", "time", "x1", "x2", "a1", "a2", "cost", "reached"]
    table, path = np.array(rows, float), pm.load(result).trajectory([-1, -1])
    first = table[table[:, 0] == 0]
    assert first[:, 1:6] == pytest.approx(np.column_stack([path.times, path.states, path.controls]))
    assert first[0, 6:] == pytest.approx([path.cost, 1])
    assert rows[-1] == ["2", "0.0", "-1.0", "1.0", "nan", "nan", "inf", "0"]
    assert "path 2 from (-1, 1) does not reach the target" in done.stderr


def test_until_ends_a_path_and_the_status_says_so(result, path_command, tmp_path):
    status, output, errors = path_command(result, "--start", "1,1", "--start", "-1,1", "--until", 0.25)
    assert status == 0 and "(time_up" in errors.splitlines()[0] and "(unreachable" in errors.splitlines()[1]
    assert float(list(csv.reader(io.StringIO(output)))[-2][1]) == pytest.approx(0.25)
    path_command(result, "--start", "1,1", "--until", 0.25, "-o", tmp_path / "a.geojson")
    assert (
        json.loads((tmp_path / "a.geojson").read_text())["features"][0]["properties"]["status"] == "time_up"
    )


def test_replaces_a_file_only_with_force(result, path_command, tmp_path):
    output = tmp_path / "route.csv"
    output.write_text("mine")
    status, _, errors = path_command(result, "--start", "1,1", "-o", output)
    assert status == 2 and "--force" in errors and output.read_text() == "mine"
    assert path_command(result, "--start", "1,1", "-o", output, "--force")[:2] == (0, "")
    assert output.read_text().startswith("path,time")
    status, _, errors = path_command(result, "--start", "1,1", "-o", result, "--force")
    assert status == 2 and "result file itself" in errors


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "--start"),
        (["--start", "1"], "2 number(s), as x1,x2"),
        (["--start", "1,east"], "'1,east'"),
        (["--start", "1,1", "--until", "-1"], "cannot be negative"),
        (["--start", "nan,0"], "finite"),
        (["--start", "-9,0"], "outside the box"),
        (["--start", "1,1", "--problem", "eikonal"], "obstacles"),
        (["--start", "1,1", "-o", "no/such/folder.csv"], "folder no/such does not exist"),
    ],
)
def test_bad_input(result, path_command, words, message):
    status, output, errors = path_command(result, *words)
    assert (status, output) == (2, "") and message in errors and len(errors.splitlines()) == 1


def test_a_users_result_needs_its_problem(path_command, tmp_path):
    boat, result = ROOT / "examples/boat.py", tmp_path / "boat.h5"
    pm.solve(boat, parameters={"goal": (100, 100)}, grid=41, output=result).close()
    status, _, errors = path_command(result, "--start", "150,50")
    assert status == 2 and "--problem" in errors
    status, output, errors = path_command(result, "--start", "150,50", "--problem", boat)
    assert status == 0 and output.startswith("path,time,east,north") and "reaches" in errors
    status, _, errors = path_command(result, "--start", "150,50", "--problem", boat, "--set", "goal=90,100")
    assert status == 2 and "target" in errors
