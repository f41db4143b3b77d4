"""Stopping on a signal, and what --resume takes up, recomputes and refuses."""

import json
import shutil
import signal

import numpy as np
import pytest

from cluster.runs import (
    SMALL,
    assert_close,
    assert_same_bits,
    finished,
    messages,
    names_in,
    reference,
    resume,
    run_sabotaged,
    sabotage,
    started,
    wait_until,
)
from support import assert_one_error, run_command

RUN = (*SMALL, "--patches", 2)


def stop(folder, *options, fault="SIGUSR1", step=20, **plan):
    result = run_sabotaged(folder, *options, fault=fault, step=step, **plan)
    assert result.returncode == 75, result.stderr
    assert messages(result)[-1:] == [f"patchy-mpi: stopped by {fault}; run again with --resume to continue"]
    assert names_in(folder) == ["out.h5.checkpoint"]
    return sorted(folder.glob("out.h5.checkpoint/patch-*"))


@pytest.fixture(scope="module")
def stopped_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stopped")
    reference("zermelo", *RUN)
    stop(folder, *SMALL)
    return folder


@pytest.fixture
def stopped(stopped_once, tmp_path):
    """A folder with the checkpoint of two ranks, each in the middle of its patch."""
    return shutil.copytree(stopped_once, tmp_path / "moved")


@pytest.mark.parametrize("ranks", [None, 3])
def test_resumes_inside_a_patch_on_any_number_of_ranks(stopped, ranks):
    for path in stopped.glob("*/patch-*"):
        with np.load(path) as saved:
            assert saved["pending"].any() and saved["sweeps"].any()
    summary = resume(stopped, "zermelo", *SMALL, ranks=ranks)
    assert [patch["resumed"] for patch in summary["patches"]] == [True, True]
    assert_same_bits(stopped / "out.h5", "zermelo", *RUN)
    assert names_in(stopped) == ["out.h5"]


@pytest.mark.parametrize(
    "name, options",
    [
        ("zermelo", ("--order", 2)),
        pytest.param("zermelo", ("--levels", 3, "--save-control"), marks=pytest.mark.slow),
        pytest.param("zermelo", ("--scheme", "paper", "--no-ao2"), marks=pytest.mark.slow),
        pytest.param("obstacles", ("--ao1", "--boundary", "constraint"), marks=pytest.mark.slow),
        pytest.param("lunar", (), marks=pytest.mark.slow),
        pytest.param("fan", (), marks=pytest.mark.slow),
    ],
)
def test_many_stops_change_no_bit(tmp_path, name, options):
    run = ("--grid", 200, "--coarse", 50, "--patches", 2, *options)
    reference(name, *run)
    step, stops = 8, 0
    while result := run_sabotaged(
        tmp_path, *run, "--resume", ranks=None, fault="SIGTERM", step=step, name=name
    ):
        if result.returncode != 75:
            break
        step, stops = 2 * step, stops + 1
    assert result.returncode == 0 and stops >= 2, result.stderr
    assert_same_bits(tmp_path / "out.h5", name, *run)


@pytest.mark.parametrize(
    "options",
    [
        pytest.param(("--exact",), marks=pytest.mark.slow),
        ("--threads", 2, "--levels", 3),
        pytest.param(("--exact", "--order", 2), marks=pytest.mark.slow),
        pytest.param(("--method", "dd"), marks=pytest.mark.slow),
    ],
)
def test_runs_whose_order_of_work_varies_resume_to_the_tolerance(tmp_path, options):
    run = ("--grid", 120, "--coarse", 30, "--patches", 2, *options)
    reference("zermelo", *run)
    assert len(stop(tmp_path, *run, step=8)) == 2
    assert all(patch["resumed"] for patch in resume(tmp_path, "zermelo", *run)["patches"])
    assert_close(tmp_path / "out.h5", "zermelo", *run)


def test_signal_to_one_rank_stops_all(tmp_path):
    assert len(stop(tmp_path, *SMALL, fault="SIGTERM", rank=1, endless=True)) == 2


def test_signal_to_the_launcher(tmp_path):
    with started(
        "-m", "patchy_mpi", "solve", *sabotage(fault="wait", step=9), *RUN, ranks=2, cwd=tmp_path
    ) as process:
        wait_until(lambda: len(list(tmp_path.glob("waiting-*"))) == 2 or process.poll() is not None)
        process.send_signal(signal.SIGUSR1)
        assert finished(process).returncode == 75
    assert len(list(tmp_path.glob("*/patch-*"))) == 2


def test_signal_in_the_coarse_stage(tmp_path):
    assert stop(tmp_path, *SMALL, stage="coarse", step=2, rank=0) == []
    assert len(resume(tmp_path, "zermelo", *SMALL)["patches"]) == 2


@pytest.mark.slow
def test_signal_in_the_write_lets_it_finish(tmp_path):
    assert run_sabotaged(tmp_path, *SMALL, fault="SIGTERM", stage="write").returncode == 0
    assert_same_bits(tmp_path / "out.h5", "zermelo", *RUN)


def test_periodic_checkpoint_outlives_a_kill(tmp_path):
    run_sabotaged(tmp_path, *RUN, "--checkpoint-every", 1e-6, ranks=None, fault="kill", step=20)
    assert [patch["resumed"] for patch in resume(tmp_path, "zermelo", *RUN)["patches"]] == [True, False]
    assert_same_bits(tmp_path / "out.h5", "zermelo", *RUN)


def test_checkpoint_that_cannot_be_written_is_no_resumable_stop(tmp_path):
    script = (
        "import resource, sys; from patchy_mpi.cli.main import main; from patchy_mpi.run import job; "
        "scatter = job.scatter; "
        "job.scatter = lambda *a: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)) or scatter(*a); "
        "sys.exit(main())"
    )
    with started("-c", script, "solve", *sabotage(fault="SIGUSR1", step=9), *RUN, cwd=tmp_path) as process:
        assert_one_error(finished(process), 1, "checkpoint could not be written", "File too large")
    assert names_in(tmp_path / "out.h5.checkpoint") == ["manifest.json"]


def flip_a_bit(content):
    return (
        content[: len(content) // 2]
        + bytes([content[len(content) // 2] ^ 1])
        + content[len(content) // 2 + 1 :]
    )


@pytest.mark.parametrize(
    "pattern, damage, resumed",
    [
        ("patch-1-*", lambda content: content[: len(content) // 2], [True, False]),
        ("patch-0-*", flip_a_bit, [False, True]),
        ("manifest.json", lambda content: content[:40], [True, True]),
    ],
)
def test_damaged_checkpoint(stopped, pattern, damage, resumed):
    (path,) = stopped.glob(f"*/{pattern}")
    path.write_bytes(damage(path.read_bytes()))
    result = run_command("solve", "zermelo", *RUN, "-o", "out.h5", "--resume", "--json", cwd=stopped)
    assert len(messages(result)) == 1 and "is damaged" in result.stderr
    assert [patch["resumed"] for patch in json.loads(result.stdout)["patches"]] == resumed
    assert_same_bits(stopped / "out.h5", "zermelo", *RUN)


@pytest.mark.parametrize(
    "arguments, words",
    [
        (("zermelo", "--resume", "--set", "current=1.5"), "the problem's dynamics changed"),
        (("zermelo", "--resume", "--order", 2), "order (was 1, now 2)"),
        (("zermelo", "--resume", "--patches", 3), "patches (was 2, now 3)"),
        (("zermelo",), "add --resume"),
    ],
)
def test_refusals_keep_the_checkpoint(stopped, arguments, words):
    before = names_in(stopped / "out.h5.checkpoint")
    assert_one_error(run_command("solve", *arguments, *SMALL, "-o", "out.h5", cwd=stopped), 2, words)
    assert names_in(stopped / "out.h5.checkpoint") == before


@pytest.mark.slow
def test_changed_field_is_refused(tmp_path):
    (tmp_path / "boat.py").write_text(
        "import signal, numpy as np, patchy_mpi as pm\n"
        "def dynamics(x, a, p):\n"
        "    return p[0] * a[0], p[0] * a[1]\n"
        "def problem(corner=1.0):\n"
        "    signal.raise_signal(signal.SIGUSR1)\n"
        "    speed = pm.Field(np.array([[1.0, 1.0], [1.0, corner]]))\n"
        "    box, disc = pm.Domain([0, 0], [1, 1]), pm.Ball([0, 0], 0.2)\n"
        "    return pm.Problem(box, dynamics, pm.Directions(2, 32), disc, fields=[speed])\n"
    )
    assert run_command("solve", "boat.py", cwd=tmp_path).returncode == 75
    result = run_command("solve", "boat.py", "--resume", "--set", "corner=1.0001", cwd=tmp_path)
    assert_one_error(result, 2, "the problem's fields changed")


def test_force_discards_only_our_files_even_of_a_newer_format(stopped):
    folder = stopped / "out.h5.checkpoint"
    (folder / "manifest.json").write_text('{"format_version": 2}')
    (folder / "notes.txt").write_text("mine")
    command = ("solve", "zermelo", *SMALL, "-o", "out.h5")
    assert_one_error(run_command(*command, "--resume", cwd=stopped), 2, "format 2", "newer")
    assert run_command(*command, "--force", cwd=stopped).returncode == 0
    assert names_in(folder) == ["notes.txt"]
