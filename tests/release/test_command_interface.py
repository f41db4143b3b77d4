"""Every command, flag, JSON key and exit status. Status 75 is in test_stored_checkpoints.py."""

import csv
import io
import json
import shutil
from pathlib import Path

import h5py
import pytest

import patchy_mpi as pm
from release.released_keys import OPTIONS, SETTINGS, assert_summary
from support import ROOT, run_command

COMMANDS = ("solve", "list", "info", "plot", "path", "compare", "export", "doctor")
BUILT_IN = {
    "eikonal": "radius=0.5",
    "fan": "",
    "zermelo": "speed=2.1, current=2.0",
    "obstacles": "",
    "lunar": "radius=0.1",
    "lqr": "radius=0.05",
    "eikonal3d": "radius=0.5",
    "fan3d": "",
    "brockett": "",
}


@pytest.fixture
def solved(command):
    command("solve eikonal --grid 21 --set radius=1 --save-control --quiet")


def flag(name, value):
    name = name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return f"--{name} {'x'.join(map(str, value)) if isinstance(value, list) else value}"


def test_help_and_version(command):
    assert command("--version").out.strip() == pm.__version__
    for name in COMMANDS:
        assert name in command("--help").out and name in command("-h").out
        assert "usage" in command(f"{name} --help").out


def test_list(command):
    lines = {line.split()[0]: line for line in command("list").out.splitlines() if line.strip()}
    assert all(parameters in lines[name] for name, parameters in BUILT_IN.items())


def test_no_command_solves_zermelo_again_and_again(command):
    for _ in range(2):
        command("--grid 21")
    assert pm.load("zermelo.h5").problem.name == "zermelo"


@pytest.mark.parametrize("options", OPTIONS, ids=" ".join)
def test_options_of_solve(command, options):
    flags = " ".join(flag(*option) for option in options.items())
    summary = json.loads(command(f"solve eikonal --grid 41 --patches 2 {flags} --json").out)
    assert_summary(summary)
    with pm.load(summary["output"]) as solution:
        assert {name: solution.settings[name] for name in options} == options
        assert solution.value([1.2, 1.6]) == pytest.approx(1.5, abs=0.1)


def test_flags_of_a_run(command):
    assert command("solve eikonal --grid 21 -o a.h5 --quiet --resume --checkpoint-every 100").out == ""
    command("solve eikonal --grid 21 --output a.h5", status=2)
    assert "a.h5" in command("solve eikonal --grid 21x25 --output a.h5 --force").out
    assert pm.load("a.h5").values.shape == (21, 25)


def test_dry_run(command):
    plan = json.loads(command("solve eikonal --grid 41 --patches 2 --dry-run --json").out)
    sizes = {"memory_per_rank", "memory_with_a_rank_per_patch", "result_bytes", "checkpoint_bytes"}
    assert plan.keys() >= {"grid", "coarse", "ranks", "patches", "warnings", "output", *sizes}
    assert [patch.keys() >= {"owned", "computed", "memory"} for patch in plan["patches"]] == [True, True]
    assert not list(Path().iterdir())


def test_info(command, solved):
    assert "eikonal" in command("info eikonal.h5").out
    info = json.loads(command("info eikonal.h5 --json").out)
    assert_summary(info)
    assert info["settings"].keys() >= SETTINGS and info["problem"]["parameters"] == {"radius": 1}
    assert info["domain"].keys() >= {"lo", "hi", "periodic", "names"}
    assert set(info["datasets"]) >= {"value", "patch", "control"}
    assert info["versions"]["patchy_mpi"] == pm.__version__ and info["format_version"] >= 1


def test_path(command, solved):
    printed = command("path eikonal.h5 --start 2,0 --start -1.5,0").out
    rows = list(csv.DictReader(io.StringIO(printed)))
    assert list(rows[0])[:8] == ["path", "time", "x1", "x2", "a1", "a2", "cost", "reached"]
    assert (rows[-1]["path"], rows[-1]["reached"]) == ("1", "1")
    assert float(rows[-1]["cost"]) == pytest.approx(0.5, abs=0.02)
    line = "path eikonal.h5 --start 2,0 --start -1.5,0 --problem eikonal --set radius=1"
    command(f"{line} -o paths.csv")
    command(f"{line} --output paths.csv", status=2)
    command(f"{line} --output paths.csv --force")
    assert Path("paths.csv").read_text() == printed


def test_plot(command, solved):
    pytest.importorskip("matplotlib")
    command("plot eikonal.h5 --show value,levels,obstacles --show patches,feedback --start -1.5,1")
    assert Path("eikonal.png").read_bytes().startswith(b"\x89PNG")
    for name, start in {"a.pdf": b"%PDF", "a.svg": b"<?xml", "a.jpg": b"\xff\xd8"}.items():
        command(f"plot eikonal.h5 --at x2=0 -o {name}")
        assert Path(name).read_bytes().startswith(start)
    command("plot eikonal.h5 --at x2=0 --problem eikonal --set radius=1 --output a.pdf --force")


def test_compare(command, solved):
    shutil.copy("eikonal.h5", "other.h5")
    with h5py.File("other.h5", "r+") as file:
        file["value"][0, 0] += 441
    figures = json.loads(command("compare eikonal.h5 other.h5 --json").out)
    counts = {"nodes": 441, "inf_in_both": 0, "inf_only_in_a": 0, "inf_only_in_b": 0, "Einf_at": [-2, -2]}
    assert {key: figures[key] for key in counts} == counts
    assert (figures["E1"], figures["Einf"]) == pytest.approx((1, 441))
    assert "Einf" in command("compare eikonal.h5 other.h5").out


def test_export(command, solved):
    command("export eikonal.h5")
    written = Path("eikonal.vti").read_bytes()
    assert all(f'Name="{name}"'.encode() in written for name in ("value", "reachable", "patch", "control"))
    command("export eikonal.h5 -o eikonal.vti", status=2)
    command("export eikonal.h5 --output eikonal.vti --force --at x2=0")
    assert b'WholeExtent="0 20 0 0 0 0"' in Path("eikonal.vti").read_bytes()


def test_doctor(tmp_path):
    findings = json.loads(run_command("doctor", "--json", cwd=tmp_path).stdout)
    assert findings.keys() >= {"patchy_mpi", "MPI", "HDF5", "compile cache", "rank 0", "ranks", "advice"}
    assert str(tmp_path) in run_command("doctor", cwd=tmp_path, PATCHY_MPI_CACHE=str(tmp_path)).stdout


def test_exit_statuses(command):
    assert command("solve nothing", status=2).err.startswith("patchy-mpi: error:")
    command("solve eikonal --grid 41 --scheme paper --max-iterations 1", status=3)


def test_any_other_failure_has_status_1(command):
    Path("matplotlib").mkdir()
    Path("matplotlib/__init__.py").write_text("raise ImportError('not installed')")
    result = run_command("plot", ROOT / "tests/fixtures/result-1.h5", "-o", "a.png")
    assert result.returncode == 1 and "matplotlib" in result.stderr


def test_two_ranks_and_the_environment_variables(command):
    result = run_command("solve", "eikonal", "--grid", 21, "--json", ranks=2, PATCHY_MPI_WRITE_TIMEOUT="100")
    assert json.loads(result.stdout)["ranks"] == 2
    result = run_command("solve", "eikonal", "--grid", 5000, "--force", PATCHY_MPI_MEMORY_GB="0.01")
    assert result.returncode == 2 and "memory" in result.stderr
