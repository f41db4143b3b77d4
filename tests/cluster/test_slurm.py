"""The scripts in jobs/, under the private SLURM that scripts/with-slurm starts."""

import json
import os
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

from cluster.runs import SMALL, assert_close, assert_same_bits, reference, sabotage, wait_until
from support import ROOT, TIMEOUT, assert_one_error, environment

pytestmark = pytest.mark.slurm
IS_OPEN_MPI = os.environ.get("SLURM_MPI_TYPE") == "pmix"


@pytest.fixture(autouse=True)
def private_slurm():
    if "PRIVATE_SLURM" not in os.environ:
        pytest.fail("these tests submit and cancel jobs, so run them through scripts/test-slurm")
    yield
    slurm("scancel", "--user=root")


def slurm(*command, cwd=None, check=True):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    result = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=environment(PATH=path),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
    )
    assert result.returncode == 0 or not check, result.stderr
    return result


def submit(folder, script, *arguments):
    return slurm("sbatch", "--parsable", ROOT / "jobs" / script, *arguments, cwd=folder).stdout.strip()


def facts(job, name):
    """One of the job's fields, for each task of an array."""
    words = slurm("scontrol", "--oneliner", "show", "job", job).stdout.split()
    return [word.partition("=")[2] for word in words if word.startswith(f"{name}=")]


def logs(folder):
    return "".join(path.read_text() for path in sorted(folder.glob("slurm-*.out")))


def wait_for_end(folder, job, state="COMPLETED"):
    wait_until(lambda: not {"PENDING", "RUNNING", "COMPLETING"} & set(facts(job, "JobState")))
    assert set(facts(job, "JobState")) == {state}, logs(folder)


def section(path, name):
    with h5py.File(path) as file:
        return json.loads(file.attrs[name])


def test_solve_on_two_nodes(tmp_path):
    job = submit(tmp_path, "solve.sbatch", "zermelo", *SMALL)
    wait_for_end(tmp_path, job)
    assert facts(job, "NumNodes") == ["2"] and section(tmp_path / "zermelo.h5", "summary")["ranks"] == 8
    assert_same_bits(tmp_path / "zermelo.h5", "zermelo", *SMALL, "--patches", 8)


def test_ranks_times_threads(tmp_path):
    wait_for_end(tmp_path, submit(tmp_path, "threads.sbatch", "zermelo", *SMALL))
    assert section(tmp_path / "zermelo.h5", "settings")["threads"] == 4
    assert_close(tmp_path / "zermelo.h5", "zermelo", *SMALL, "--patches", 2)


def test_sweep(tmp_path):
    wait_for_end(tmp_path, submit(tmp_path, "sweep.sbatch", *SMALL))
    for current in (0.5, 1.0, 1.5, 2.0):
        run = ("zermelo", "--set", f"current={current}", *SMALL, "--patches", 2)
        assert_same_bits(tmp_path / f"sweep/current-{current}.h5", *run)
    (tmp_path / "sweep/current-1.5.h5").unlink()
    wait_for_end(tmp_path, submit(tmp_path, "sweep.sbatch", *SMALL))
    assert logs(tmp_path).count("exists already") == 3 and (tmp_path / "sweep/current-1.5.h5").exists()


def submit_long_job(folder):
    """Returns once all four ranks are in the middle of their patches, where they wait for a signal."""
    reference("zermelo", *SMALL, "--patches", 4)
    job = submit(folder, "requeue.sbatch", *sabotage(fault="wait", step=10), *SMALL)
    wait_until(lambda: len(list(folder.glob("waiting-*"))) == 4 or facts(job, "JobState") == ["FAILED"])
    return job


def test_requeue_at_the_time_limit(tmp_path):
    job = submit_long_job(tmp_path)
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=5")  # so near that SLURM sends its signal
    wait_until(lambda: facts(job, "Restarts") == ["1"] or facts(job, "JobState") == ["FAILED"])
    assert facts(job, "Restarts") == ["1"], logs(tmp_path)
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=60")
    wait_for_end(tmp_path, job)
    assert "stopped by SIGUSR1" in logs(tmp_path)
    assert [patch["resumed"] for patch in section(tmp_path / "out.h5", "summary")["patches"]] == [True] * 4
    assert_same_bits(tmp_path / "out.h5", "zermelo", *SMALL, "--patches", 4)
    assert not (tmp_path / "out.h5.checkpoint").exists()


def test_cancelled_job_saves_its_work_and_stays_cancelled(tmp_path):
    job = submit_long_job(tmp_path)
    slurm("scancel", job)
    wait_for_end(tmp_path, job, "CANCELLED")
    assert facts(job, "Restarts") == ["0"] and len(list(tmp_path.glob("out.h5.checkpoint/patch-*"))) == 4


def test_killed_rank_fails_the_job(tmp_path):
    job = submit(tmp_path, "requeue.sbatch", *sabotage(fault="kill", rank=1, step=10), *SMALL)
    wait_until(lambda: not {"PENDING", "RUNNING", "COMPLETING"} & set(facts(job, "JobState")))
    assert facts(job, "JobState") != ["COMPLETED"] and facts(job, "Restarts") == ["0"]
    assert not (tmp_path / "out.h5").exists()


@pytest.mark.parametrize("plugin", ["none"] if IS_OPEN_MPI else ["none", "pmix"])
def test_wrong_plugin(tmp_path, plugin):
    command = ("srun", f"--mpi={plugin}", "--ntasks=3", sys.executable, "-m", "patchy_mpi")
    assert_one_error(slurm(*command, cwd=tmp_path, check=False), 2, "does not match the MPI library")
    assert not list(tmp_path.iterdir())


def test_batch_script_may_start_a_lone_process(tmp_path):
    command = f"python -m patchy_mpi solve zermelo {' '.join(map(str, SMALL))}"
    slurm("sbatch", "--wait", "--ntasks=4", "--wrap", command, cwd=tmp_path)
    assert section(tmp_path / "zermelo.h5", "summary")["ranks"] == 1
