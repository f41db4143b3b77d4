"""Starting runs that go wrong, and looking at what they leave behind."""

import contextlib
import functools
import subprocess
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import psutil

from support import TIMEOUT, environment, python_command, run_command, solve_json

SABOTEUR = Path(__file__).with_name("saboteur.py")
SMALL = ("--grid", 200, "--coarse", 50)
PROMPTLY = 30
"""Seconds in which a fault must end the job."""


def datasets(path):
    with h5py.File(path) as file:
        return {name: file[name][...] for name in file if isinstance(file[name], h5py.Dataset)}


@functools.cache
def reference(*arguments):
    """The summary and the datasets of an undisturbed run in one process. It also warms the compile cache."""
    with tempfile.TemporaryDirectory() as folder:
        return solve_json(*arguments, "-o", "out.h5", cwd=folder), datasets(Path(folder, "out.h5"))


def assert_same_bits(path, *arguments):
    found, (_, expected) = datasets(path), reference(*arguments)
    assert found.keys() == expected.keys()
    for name, array in expected.items():
        assert found[name].dtype == array.dtype and found[name].tobytes() == array.tobytes(), name


def assert_close(path, *arguments):
    np.testing.assert_allclose(datasets(path)["value"], reference(*arguments)[1]["value"], rtol=0, atol=1e-6)


def sabotage(**plan):
    """The arguments of `solve` for a run into out.h5 that follows the saboteur's `plan`."""
    return [SABOTEUR, *(f"--set={name}={value}" for name, value in plan.items()), "-o", "out.h5"]


def run_sabotaged(folder, *options, ranks=2, variables=None, **plan):
    began = time.monotonic()
    result = run_command("solve", *sabotage(**plan), *options, ranks=ranks, cwd=folder, **(variables or {}))
    assert time.monotonic() - began < PROMPTLY, result.stderr
    return result


def resume(folder, *arguments, ranks=None):
    return solve_json(*arguments, "-o", "out.h5", "--resume", ranks=ranks, cwd=folder)


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def messages(result):
    return [line for line in result.stderr.splitlines() if line.startswith("patchy-mpi:")]


def wait_until(condition, limit=TIMEOUT):
    deadline = time.monotonic() + limit
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


@contextlib.contextmanager
def started(*arguments, ranks=None, cwd=None, **variables):
    """A Python process in a session of its own, which does not outlive the block."""
    process = subprocess.Popen(
        python_command(*arguments, ranks=ranks),
        cwd=cwd,
        env=environment(**variables),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        if process.poll() is None:
            kill_tree(process.pid)
        process.wait()


def kill_tree(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        for member in [*psutil.Process(pid).children(recursive=True), psutil.Process(pid)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()


def finished(process, limit=PROMPTLY):
    output, errors = process.communicate(timeout=limit)
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)
