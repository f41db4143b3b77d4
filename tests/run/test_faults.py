"""Whatever fails, the job ends promptly, an earlier result stays whole, and the run can be resumed."""

import os
import random
import signal

import pytest

from cluster.runs import (
    SABOTEUR,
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
from support import assert_one_error, run_python

RUN = (*SMALL, "--patches", 4)
COLLECTIVE = {"PATCHY_MPI_COLLECTIVE_WRITE": "1"}
EARLIER = b"an earlier result"
SEED = int(os.environ.get("FAULT_SEED", 0))


@pytest.fixture
def folder(tmp_path):
    """Holds an earlier result. The test must leave it whole, and a run that resumes to the right one."""
    reference("zermelo", *RUN)
    (tmp_path / "out.h5").write_bytes(EARLIER)
    return tmp_path


def assert_recovers(folder):
    assert (folder / "out.h5").read_bytes() == EARLIER
    summary = resume(folder, "zermelo", *RUN, "--force")
    assert_same_bits(folder / "out.h5", "zermelo", *RUN)
    assert summary["error_estimate"] == reference("zermelo", *RUN)[0]["error_estimate"]
    assert [name for name in names_in(folder) if "out.h5" in name] == ["out.h5"]
    return [patch["resumed"] for patch in summary["patches"]]


@pytest.mark.parametrize(
    "stage, ranks, steps",
    [("coarse", [0], 10), ("solve", [0, 1], 30), ("write", [0, 1], 2), ("finish", [1], 1)],
)
def test_killed_rank(folder, stage, ranks, steps):
    dice = random.Random(f"{SEED} {stage}")
    plan = dict(fault="kill", stage=stage, rank=dice.choice(ranks), step=dice.randrange(steps))
    result = run_sabotaged(folder, *RUN, "--force", "--checkpoint-every", 0.01, **plan)
    assert result.returncode != 0
    resumed = assert_recovers(folder)
    assert all(resumed) or stage in ("coarse", "solve")


def test_exception_on_one_rank_keeps_the_others_work(folder):
    result = run_sabotaged(folder, *RUN, "--force", fault="bug", rank=1, step=5, endless=True)
    assert result.returncode == 1
    assert messages(result) == ["patchy-mpi: error: unexpected ZeroDivisionError: planted"]
    assert "Raised on rank 1" in result.stderr and "saboteur.py" in result.stderr
    assert assert_recovers(folder) == [True, False, False, False]


@pytest.mark.slow
def test_one_rank_runs_out_of_memory(folder):
    result = run_sabotaged(folder, *RUN, "--force", ranks=3, fault="memory", rank=2, step=3)
    assert_one_error(result, 1, "out of memory")
    assert_recovers(folder)


@pytest.mark.slow
def test_exception_on_one_rank_between_stages(folder):
    result = run_sabotaged(folder, *RUN, "--force", fault="memory", stage="between", rank=1)
    assert_one_error(result, 1, "out of memory")
    assert_recovers(folder)


@pytest.mark.parametrize(
    "fault, status",
    [("bug", 1), ("SIGUSR1", 75), pytest.param("kill", None, marks=pytest.mark.slow)],
)
def test_fault_in_the_middle_of_an_exchange(tmp_path, fault, status):
    run = (*RUN, "--exact")
    reference("zermelo", *run)
    result = run_sabotaged(tmp_path, *run, ranks=3, fault=fault, stage="exchange", rank=1, step=4)
    assert result.returncode != 0
    if status:
        assert result.returncode == status and len(messages(result)) == 1, result.stderr
    resumed = [patch["resumed"] for patch in resume(tmp_path, "zermelo", *run)["patches"]]
    assert any(resumed) or fault == "kill"
    assert_close(tmp_path / "out.h5", "zermelo", *run)


def test_ctrl_c(folder):
    arguments = ("-m", "patchy_mpi", "solve", *sabotage(fault="wait", step=10), *RUN, "--force")
    with started(*arguments, ranks=2, cwd=folder) as process:
        wait_until(lambda: len(list(folder.glob("waiting-*"))) == 2 or process.poll() is not None)
        os.killpg(process.pid, signal.SIGINT)
        result = finished(process)
    assert result.returncode != 0 and "Traceback" not in result.stderr, result.stderr
    assert any(assert_recovers(folder))


@pytest.mark.parametrize(
    "ranks, stage",
    [
        (2, "create"),
        pytest.param(2, "finish", marks=pytest.mark.slow),
        pytest.param(None, "create", marks=pytest.mark.slow),
        pytest.param(None, "write", marks=pytest.mark.slow),
    ],
)
def test_file_cannot_grow(folder, ranks, stage):
    result = run_sabotaged(folder, *RUN, "--force", ranks=ranks, fault="full", stage=stage)
    assert_one_error(result, 1, "cannot write out.h5", "File too large")
    assert names_in(folder) == ["out.h5"]
    assert_recovers(folder)


@pytest.mark.slow
@pytest.mark.parametrize("variables", [{}, COLLECTIVE], ids=["direct", "collective"])
def test_file_cannot_grow_inside_the_parallel_write(folder, variables):
    result = run_sabotaged(folder, *RUN, "--force", variables=variables, fault="full", stage="write")
    assert_one_error(result, 1, "cannot write out.h5")
    assert_recovers(folder)


def test_data_lost_in_the_write_is_noticed(folder):
    result = run_sabotaged(folder, *RUN, "--force", variables=COLLECTIVE, fault="lose", rank=1)
    assert_one_error(result, 1, "does not hold what the ranks wrote")
    assert names_in(folder) == ["out.h5"] and (folder / "out.h5").read_bytes() == EARLIER


@pytest.mark.slow
def test_rank_fails_while_the_others_are_in_the_collective_write(folder):
    result = run_sabotaged(folder, *RUN, "--force", variables=COLLECTIVE, fault="skip", rank=1)
    assert_one_error(result, 1, "planted")
    assert names_in(folder) == ["out.h5"]
    assert_recovers(folder)


@pytest.mark.slow
@pytest.mark.parametrize("rank", [0, 1])
def test_rank_hangs_in_the_write(folder, rank):
    limit = {"PATCHY_MPI_WRITE_TIMEOUT": "5"}
    result = run_sabotaged(folder, *RUN, "--force", variables=limit, fault="freeze", stage="write", rank=rank)
    assert_one_error(result, 1, "has not answered for 5 s")
    assert names_in(folder) == ["out.h5"]
    assert_recovers(folder)


def test_result_that_appears_meanwhile_is_not_replaced(tmp_path):
    result = run_sabotaged(tmp_path, *RUN, ranks=None, fault="rival", stage="write")
    (ours,) = tmp_path.glob("out-*.h5")
    assert_one_error(result, 1, "another run", ours.name)
    assert (tmp_path / "out.h5").read_text() == "another run's result"
    assert_same_bits(ours, "zermelo", *RUN)


def run_script(folder, plan, ranks=2, catch=False):
    options = dict(parameters=plan, grid=200, coarse=50, patches=4, output="out.h5", force=True)
    call = f"pm.solve({str(SABOTEUR)!r}, **{options})"
    caught = f"try:\n    {call}\nexcept BaseException as error:\n    print(type(error).__name__)"
    with started(
        "-c", f"import patchy_mpi as pm\n{caught if catch else call}", ranks=ranks, cwd=folder
    ) as process:
        return finished(process)


@pytest.mark.parametrize("ranks", [None, 3])
def test_script_ends_with_one_message(ranks):
    result = run_python("-c", "import patchy_mpi as pm; pm.solve('zermelo', grid=1)", ranks=ranks)
    assert_one_error(result, 2, "at least 2 nodes")


def test_script_keeps_its_own_tracebacks():
    script = "import patchy_mpi as pm\ntry: pm.solve('zermelo', grid=1)\nexcept pm.InputError: pass\n1 / 0"
    result = run_python("-c", script)
    assert result.returncode == 1 and "Traceback" in result.stderr and not messages(result)


@pytest.mark.parametrize("fault, raised", [("bug", "ZeroDivisionError"), ("SIGINT", "KeyboardInterrupt")])
def test_script_can_catch_one_ranks_failure_on_all(folder, fault, raised):
    result = run_script(folder, dict(fault=fault, rank=1, step=5, endless=True), catch=True)
    assert result.returncode == 0 and result.stdout.count(raised) == 2, result.stderr
    assert assert_recovers(folder)[0]


@pytest.mark.slow
def test_script_stopped_by_a_signal(folder):
    result = run_script(folder, dict(fault="SIGTERM", step=5))
    assert result.returncode == 75 and len(messages(result)) == 1 and "Traceback" not in result.stderr


@pytest.mark.slow
def test_script_gets_a_signal_that_came_too_late(folder):
    result = run_script(folder, dict(fault="SIGTERM", stage="write"), ranks=None)
    assert result.returncode == -signal.SIGTERM
    assert_same_bits(folder / "out.h5", "zermelo", *RUN)


@pytest.mark.slow
def test_script_does_not_hang_in_the_write(folder, monkeypatch):
    monkeypatch.setenv("PATCHY_MPI_COLLECTIVE_WRITE", "1")
    assert_one_error(run_script(folder, dict(fault="skip", rank=1)), 1, "planted")
