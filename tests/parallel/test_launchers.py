"""Launchers that do not match the library, a missing library, start-up cost, and `doctor`."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cluster.runs import SMALL, names_in, reference
from support import MPIEXEC, ROOT, TIMEOUT, assert_one_error, environment, run_command, run_python, solve_json

NO_LIBRARY = {"MPI4PY_LIBMPI": "no-such-libmpi.so"}


def test_processes_that_cannot_find_each_other(tmp_path):
    step = dict(cwd=tmp_path, SLURM_STEP_NUM_TASKS="2")
    assert_one_error(run_command(SLURM_PROCID="0", **step), 2, "does not match the MPI library")
    second = run_command(SLURM_PROCID="1", **step)
    assert (second.returncode, second.stderr) == (2, "") and not names_in(tmp_path)


@pytest.mark.slow
def test_the_other_librarys_mpiexec(tmp_path):
    launchers = {shutil.which("mpiexec.openmpi"), shutil.which("mpiexec.hydra", path=ROOT / ".venv/bin")}
    others = [path for path in launchers if path and not os.path.samefile(path, MPIEXEC)]
    is_hydra = Path(MPIEXEC).with_name("mpiexec.hydra").exists()
    others = [path for path in others if ("hydra" in path) != is_hydra]
    if not others:
        pytest.skip("needs both MPICH and Open MPI")
    open_mpi = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    open_mpi |= {"OMPI_MCA_rmaps_base_oversubscribe": "1", "OMPI_MCA_oob_tcp_if_include": "lo"}
    command = [others[0], "-n", "2", sys.executable, "-m", "patchy_mpi"]
    result = subprocess.run(
        command, cwd=tmp_path, env=environment(**open_mpi), capture_output=True, text=True, timeout=TIMEOUT
    )
    assert_one_error(result, 2, "does not match the MPI library")
    assert not names_in(tmp_path)


def test_lone_process_in_an_allocation_needs_no_library(tmp_path):
    allocation = {"SLURM_NTASKS": "8", "SLURM_PROCID": "3"}
    assert solve_json("zermelo", *SMALL, cwd=tmp_path, **allocation, **NO_LIBRARY)["ranks"] == 1


def test_launcher_that_gives_only_a_port_and_an_id(tmp_path):
    if not Path(MPIEXEC).with_name("mpiexec.hydra").exists():
        pytest.skip("needs MPICH's launcher")
    launcher = [MPIEXEC, "-pmi-port", "-iface", "lo", "-n", "2"]
    command = [*launcher, sys.executable, "-m", "patchy_mpi", "doctor", "--json"]
    variables = environment(SLURM_STEP_NUM_TASKS="1", SLURM_PROCID="0")  # as when srun starts its proxy
    result = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=TIMEOUT)
    assert json.loads(result.stdout)["ranks"] == 2, result.stderr


def test_several_processes_without_a_library(tmp_path):
    assert_one_error(run_command(ranks=2, cwd=tmp_path, **NO_LIBRARY), 2, "no MPI library")


def test_each_rank_may_solve_its_own_problem():
    script = (
        "from mpi4py import MPI; import patchy_mpi as pm; n = 40 + MPI.COMM_WORLD.rank; "
        "assert pm.solve('zermelo', grid=n, comm=MPI.COMM_SELF).values.shape == (n, n); "
        "assert pm.solve('zermelo', grid=40).summary['ranks'] == 2"
    )
    result = run_python("-m", "mpi4py", "-c", script, ranks=2)
    assert result.returncode == 0, result.stderr


def test_warm_run_imports_nothing_heavy_and_starts_no_thread_pools(tmp_path):
    reference("zermelo", *SMALL, "--patches", 2)
    script = (
        "import os, sys; from patchy_mpi.cli.main import main; assert main() == 0; "
        "heavy = {'numba', 'scipy', 'xarray', 'netCDF4', 'matplotlib', 'rich', 'psutil', 'mpi4py'}; "
        "print(heavy & set(sys.modules), len(os.listdir('/proc/self/task')))"
    )
    result = run_python("-c", script, *SMALL, "--patches", 2, "--quiet", cwd=tmp_path)
    assert result.stdout == "set() 1\n", result.stderr


def doctor(status=0, **keywords):
    result = run_command("doctor", "--json", **keywords)
    assert result.returncode == status, result.stdout + result.stderr
    return json.loads(result.stdout)


def test_doctor_under_a_launcher():
    report = doctor(ranks=2)
    assert report["ranks"] == 2 and {"MPI", "HDF5", "compile cache"} <= set(report)


def test_doctor_finds_nothing_to_change():
    result = run_command("doctor", PATH=str(Path(MPIEXEC).parent))
    assert result.returncode == 0 and result.stdout.endswith("Nothing to change.\n"), result.stdout


def test_doctor_without_a_library():
    assert "pip install mpich" in doctor(**NO_LIBRARY)["advice"][0]


@pytest.mark.slow
def test_doctor_sees_a_foreign_mpiexec(tmp_path):
    foreign = "HYDRA build details" if "Open MPI" in doctor()["MPI"] else "mpiexec (OpenRTE) 4.1.4"
    (tmp_path / "mpiexec").write_text(f"#!/bin/sh\necho '{foreign}'\n")
    (tmp_path / "mpiexec").chmod(0o755)
    assert "cannot launch" in doctor(1, PATH=str(tmp_path))["advice"][0]


def test_doctor_sees_a_mismatch_and_an_unusable_cache():
    advice = " ".join(doctor(1, SLURM_STEP_NUM_TASKS="2", PATCHY_MPI_CACHE="/proc/cache")["advice"])
    assert "does not match" in advice and "/proc/cache is not writable" in advice
