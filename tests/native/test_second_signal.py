"""A second SIGTERM or Ctrl-C ends a solve that is stuck, and an echo of the first does not."""

import signal
import time

import pytest

from cluster.runs import SMALL, finished, names_in, sabotage, started, wait_until

STUCK = """
import ctypes, pathlib, patchy_mpi as pm

def problem():
    pathlib.Path("stuck").touch()
    libc = ctypes.PyDLL(None)  # keeps the interpreter's lock, so that no thread can help either
    mutex = ctypes.create_string_buffer(256)
    libc.pthread_mutex_lock(mutex)
    libc.pthread_mutex_lock(mutex)
"""
COMMAND = ("-m", "patchy_mpi", "solve", "stuck.py")
LIBRARY = ("-c", "import patchy_mpi as pm; pm.solve('stuck.py')")
WITH_OUTPUT = ("-c", "import patchy_mpi as pm; pm.solve('stuck.py', output='out.h5')")


@pytest.mark.parametrize(
    "arguments, first, second",
    [
        (COMMAND, signal.SIGTERM, signal.SIGTERM),
        (COMMAND, signal.SIGTERM, signal.SIGINT),
        (WITH_OUTPUT, signal.SIGTERM, signal.SIGTERM),
        (LIBRARY, signal.SIGINT, signal.SIGINT),
    ],
)
def test_second_signal_ends_a_stuck_process(tmp_path, arguments, first, second):
    (tmp_path / "stuck.py").write_text(STUCK)
    # A shell starts background jobs with Ctrl-C ignored, and Python then sets no handler.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with started(*arguments, cwd=tmp_path) as process:
        signal.signal(signal.SIGINT, before)
        wait_until(lambda: (tmp_path / "stuck").exists() or process.poll() is not None)
        time.sleep(0.5)
        process.send_signal(first)
        time.sleep(0.7)
        assert process.poll() is None
        process.send_signal(second)
        assert finished(process).returncode == -second


def test_an_echo_still_lets_the_run_save(tmp_path):
    script = (
        "import signal, sys; from patchy_mpi.cli.main import main; once = signal.raise_signal\n"
        "signal.raise_signal = lambda number: (once(number), once(number))\n"
        "sys.exit(main())"
    )
    with started("-c", script, "solve", *sabotage(fault="SIGTERM", step=9), *SMALL, cwd=tmp_path) as process:
        assert finished(process, 240).returncode == 75
    assert len(names_in(tmp_path / "out.h5.checkpoint")) == 2
