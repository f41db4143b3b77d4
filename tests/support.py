"""Running the command as a user would."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
MPIEXEC = shutil.which(
    "mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
)
TIMEOUT = 240


def python_command(*arguments, ranks=None):
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks else []
    return [*launcher, sys.executable, *map(str, arguments)]


def environment(**extra):
    return os.environ | {"MPIEXEC_TIMEOUT": str(TIMEOUT), "UCX_TLS": "self,sm"} | extra


def run_python(*arguments, ranks=None, cwd=None, **variables):
    command = python_command(*arguments, ranks=ranks)
    return subprocess.run(
        command, cwd=cwd, env=environment(**variables), capture_output=True, text=True, timeout=TIMEOUT + 10
    )


def run_command(*arguments, **keywords):
    return run_python("-m", "patchy_mpi", *arguments, **keywords)


def solve_json(*arguments, **keywords):
    """The summary of a solve that must succeed."""
    result = run_command("solve", *arguments, "--json", "--quiet", **keywords)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def assert_one_error(result, status, *words):
    errors = [line for line in result.stderr.splitlines() if line.startswith("patchy-mpi: error:")]
    assert result.returncode == status, result.stderr
    assert len(errors) == 1 and "Traceback" not in result.stderr, result.stderr
    assert all(word in errors[0] for word in words), errors[0]
