"""What is refused before any long work, and what --dry-run foresees."""

import json
import os
import subprocess
import sys
import time

import numpy as np
import pytest

import patchy_mpi as pm
from cluster.runs import PROMPTLY, SMALL, assert_same_bits, messages, names_in, reference
from patchy_mpi.cli.main import main
from patchy_mpi.parallel import machines
from patchy_mpi.problem.domain import Grid
from patchy_mpi.run import footprint, preflight
from patchy_mpi.scheme.layout import COMPUTED, OWNED
from patchy_mpi.storage.drafts import draft_name, remove_stale_drafts
from patchy_mpi.tiles.tiles import Tiles
from support import assert_one_error, run_command, run_python, solve_json

BROKEN = """
import patchy_mpi as pm
def dynamics(x, a):
    return a[0], a[2]
problem = pm.Problem(pm.Domain([0, 0], [1, 1]), dynamics, pm.Directions(2, 8), pm.Ball([0, 0], 0.1))
"""


@pytest.mark.parametrize(
    "arguments, words",
    [
        (("eikonal3d", "--grid", 100000), ["1e+15 nodes", "limit"]),
        (("eikonal3d", "--grid", 20000), ["at least 77.6 TB of memory"]),
        (("zermelo", "-o", "nowhere/out.h5"), ["folder nowhere does not exist"]),
        (("broken.py",), ["dynamics raised IndexError", "broken.py, line 4"]),
    ],
)
def test_one_message_from_several_ranks(tmp_path, arguments, words):
    (tmp_path / "broken.py").write_text(BROKEN)
    began = time.monotonic()
    assert_one_error(run_command("solve", *arguments, ranks=3, cwd=tmp_path), 2, *words)
    assert time.monotonic() - began < PROMPTLY and names_in(tmp_path) == ["broken.py"]


@pytest.mark.parametrize(
    "options, words",
    [
        (dict(output="."), "is a folder"),
        (dict(output="new/"), "is a folder"),
        (dict(output="pipe", force=True), "not a regular file"),
        (dict(output="earlier.h5"), "exists"),
        (dict(output="earlier.h5/out.h5"), "does not exist"),
        (dict(output="/proc/out.h5"), "cannot write in the output folder"),
        (dict(output="x" * 250), "too long"),
        (dict(output="blocked.h5"), "checkpoints need a folder"),
        (dict(resume=True), "resume needs the output"),
        (dict(patches=32768), "the limit is 32767"),
        (dict(controls=100_001), "100000"),
    ],
)
def test_refusals(tmp_path, monkeypatch, options, words):
    monkeypatch.chdir(tmp_path)
    os.mkfifo("pipe")
    for name in ("earlier.h5", "blocked.h5.checkpoint"):
        (tmp_path / name).write_text("keep")
    with pytest.raises(pm.InputError, match=words):
        pm.solve("zermelo", grid=50, **options)
    assert names_in(tmp_path) == ["blocked.h5.checkpoint", "earlier.h5", "pipe"]


@pytest.mark.parametrize("name", ["PATCHY_MPI_MEMORY_GB", "PATCHY_MPI_WRITE_TIMEOUT"])
@pytest.mark.parametrize("text", ["lots", "0", "nan"])
def test_bad_variable(monkeypatch, name, text):
    monkeypatch.setenv(name, text)
    with pytest.raises(pm.InputError, match=name):
        pm.solve("zermelo", grid=50)


def test_disk_space(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(preflight.shutil, "disk_usage", lambda folder: (10**9, 0, 10**6))
    with pytest.raises(pm.InputError, match="only 1 MB of disk space"):
        pm.solve("zermelo", grid=400, output=tmp_path / "out.h5")
    pm.solve("zermelo", grid=250, output=tmp_path / "out.h5")
    assert "a run that writes checkpoints will fail" in capsys.readouterr().err


def test_file_size_limit(tmp_path):
    script = "import resource, patchy_mpi as pm; resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6)); "
    assert_one_error(run_python("-c", script + "pm.solve('zermelo')", cwd=tmp_path), 2, "ulimit -f")


def test_memory_check_counts_the_overlap(tmp_path):
    run = ("solve", "zermelo", "--grid", 2000, "--patches", 8, "--overlap", 2000)
    result = run_command(*run, ranks=2, cwd=tmp_path, PATCHY_MPI_MEMORY_GB="0.5")
    assert_one_error(result, 2, "the 2 rank(s) on", "500 MB is available")
    assert "solving" not in result.stderr


def test_tight_but_sufficient_memory(tmp_path):
    solve_json("zermelo", *SMALL, "--patches", 16, ranks=2, cwd=tmp_path, PATCHY_MPI_MEMORY_GB="0.245")
    assert_same_bits(tmp_path / "zermelo.h5", "zermelo", *SMALL, "--patches", 16)


def test_cgroup_limits(tmp_path):
    (tmp_path / "groups").write_text("4:memory:/slurm/job\n2:cpu:/other\n0::/job/step\n")
    files = {"memory/slurm/job/memory.limit_in_bytes": 5, "job/step/memory.max": "max", "job/memory.max": 7}
    for name, limit in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{limit}\n")
    assert list(machines._cgroup_limits(tmp_path / "groups", tmp_path)) == [5, 7]


def test_threads_without_cores(tmp_path):
    result = run_command("solve", "zermelo", *SMALL, "--threads", os.cpu_count(), ranks=2, cwd=tmp_path)
    assert result.returncode == 0 and len(messages(result)) == 1 and "threads share" in result.stderr


@pytest.mark.parametrize("options", [(), pytest.param(("--method", "dd"), marks=pytest.mark.slow)])
def test_dry_run_foresees_the_patches(tmp_path, options):
    run = ("zermelo", "--grid", "90x70", "--patches", 5, *options)
    plan, (summary, _) = solve_json(*run, "--dry-run", ranks=2, cwd=tmp_path), reference(*run)
    for count in ("owned", "computed"):
        assert [patch[count] for patch in plan["patches"]] == [patch[count] for patch in summary["patches"]]
    assert len(plan["memory_per_rank"]) == 2 and not plan["warnings"] and not names_in(tmp_path)


@pytest.mark.parametrize("shape, periodic", [((300,), [0]), ((70, 95), [1]), ((30, 41, 26), [0, 2])])
@pytest.mark.parametrize("rim", [0, 2, 9])
def test_counts_match_the_tiles(shape, periodic, rim):
    grid = Grid(pm.Domain([0] * len(shape), [1] * len(shape), periodic), shape)
    marked = np.random.default_rng(rim).random([n // 4 for n in shape]) < 0.03 / len(shape) ** 2
    marked.flat[-1] = True
    tiles = Tiles(grid, None, marked * np.uint8(OWNED | COMPUTED), rim)
    coarse = Grid(grid.domain, marked.shape)
    assert footprint._blocks_near(coarse, grid, marked, 1, rim) == tiles.count(COMPUTED)
    assert footprint._blocks_near(coarse, grid, marked, tiles.edge, rim + 1) == tiles.slots - 1


def peak_memory(*arguments, cwd):
    """A process's own high-water mark, which unlike ru_maxrss is not inherited from its parent."""
    script = "from patchy_mpi.cli.main import main; main(); print(open('/proc/self/status').read())"
    output = run_python("-c", script, "solve", *arguments, "--json", "--quiet", cwd=cwd).stdout
    return json.loads(output.splitlines()[0]), 1024 * int(output.split("VmHWM:")[1].split()[0])


def test_dry_run_of_a_huge_grid_is_small(tmp_path):
    reference("zermelo", *SMALL, "--patches", 2)
    plan, peak = peak_memory("zermelo", "--grid", 3_000_000, "--patches", 64, "--dry-run", cwd=tmp_path)
    assert sum(patch["owned"] for patch in plan["patches"]) == pytest.approx(9e12, rel=1e-3)
    assert peak < 500e6 and any("memory" in text for text in plan["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("run", [("eikonal", "--grid", 6000), ("eikonal", "--grid", 3000, "--order", 2)])
def test_dry_run_foresees_memory_and_disk(tmp_path, run):
    plan = solve_json(*run, "--patches", 4, "--dry-run", cwd=tmp_path)
    _, peak = peak_memory(*run, "--patches", 4, cwd=tmp_path)
    assert plan["memory_per_rank"][0] == pytest.approx(peak, rel=0.25)
    assert 1 <= plan["result_bytes"] / (tmp_path / "eikonal.h5").stat().st_size < 1.01
    (tmp_path / "eikonal.h5").unlink()


def test_dry_run_changes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "zermelo.h5.checkpoint").mkdir()
    (tmp_path / "zermelo.h5.checkpoint/manifest.json").write_text("{}")
    assert main(["solve", "zermelo", "--patches", "20", "--dry-run", "--force"]) == 0
    assert "on 20 rank(s), up to" in capsys.readouterr().out
    assert [path.name for path in tmp_path.rglob("*")] == ["zermelo.h5.checkpoint", "manifest.json"]


def test_only_stale_drafts_are_removed(tmp_path):
    output = str(tmp_path / "out.h5")
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    living = os.path.basename(draft_name(output))
    kept = {living: 3600, ".out.h5.patchy-far-1.partial": 60, ".other.h5.patchy-far-1.partial": 3600}
    kept |= {".download.partial": 10**6}
    stale = {living.replace(f"-{os.getpid()}.", f"-{ended.pid}."): 0, ".out.h5.patchy-far-2.partial": 3600}
    stale |= {".other.h5.patchy-far-2-5.partial": 10**6}
    for name, age in (kept | stale).items():
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (time.time() - age,) * 2)
    remove_stale_drafts(output)
    assert names_in(tmp_path) == sorted(kept)
