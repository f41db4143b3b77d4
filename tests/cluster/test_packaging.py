"""The main job from a fresh installation of the committed source, far from the checkout."""

import json
import subprocess
import sys

import pytest

from closed_forms import errors
from cluster.runs import datasets
from support import ROOT, environment

pytestmark = pytest.mark.packaging


def run(*command, cwd, **variables):
    result = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=environment(**variables),
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def install(folder, requirement):
    """The new environment's folder of programs."""
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    run("venv/bin/pip", "install", "--quiet", "--no-compile", requirement, cwd=folder)
    where = run("venv/bin/python", "-c", "import patchy_mpi; print(patchy_mpi.__file__)", cwd=folder)
    assert where.startswith(str(folder))
    return folder / "venv/bin"


def check_main_job(folder, *command, ranks, **variables):
    assert json.loads(run(*command, "--json", cwd=folder, **variables))["ranks"] == ranks
    values = datasets(folder / "zermelo.h5")["value"]
    assert values.shape == (800, 800) and errors("zermelo", values).mean() < 5e-3


def test_wheel(tmp_path):
    run("git", "clone", "--quiet", ROOT, "source", cwd=tmp_path)
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "./source", cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    programs = install(tmp_path, wheel)
    assert list(tmp_path.glob("venv/lib/*/site-packages/patchy_mpi-*/licenses/LICENSE"))

    # The machine may have a system MPI, so tell mpi4py to look for a library that is not there.
    no_library = {"MPI4PY_LIBMPI": "no-such-libmpi.so", "PATH": str(programs)}
    assert "no library found" in run("patchy-mpi", "doctor", cwd=tmp_path, **no_library)
    check_main_job(tmp_path, "patchy-mpi", ranks=1, **no_library)

    run(programs / "pip", "install", "--quiet", f"{wheel}[mpich]", cwd=tmp_path)
    check_main_job(tmp_path, programs / "mpiexec", "-n", 8, programs / "patchy-mpi", ranks=8)


def test_git_url(tmp_path):
    # Older pips refuse a URL that names no host.
    url = ROOT.resolve().as_uri().replace("file://", "git+file://localhost")
    programs = install(tmp_path, f"patchy-mpi[mpich] @ {url}")
    check_main_job(tmp_path, programs / "mpiexec", "-n", 8, programs / "python", "-m", "patchy_mpi", ranks=8)
