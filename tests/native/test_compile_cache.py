"""The compile cache when it is shared, not shared, damaged or not writable."""

import fcntl
import json
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import pytest

import patchy_mpi as pm
from cluster.runs import SMALL, assert_same_bits, finished, started
from patchy_mpi.native import cache, cache_folders
from patchy_mpi.native.target import ObjectCode
from support import TIMEOUT, assert_one_error, run_command, run_python

ONE_FUNCTION = """
import numpy as np
from patchy_mpi.native import cache
from patchy_mpi.problem.functions import ScalarFunction
assert ScalarFunction(lambda x: 2 * x[0], "test")(np.ones((1, 1))) == [2]
print(len(cache.compiled))
"""


def compilations(**variables):
    result = run_python("-c", ONE_FUNCTION, **variables)
    assert result.returncode == 0, result.stderr
    return int(result.stdout)


@pytest.mark.slow
def test_many_processes_compile_once_and_survive_damage(tmp_path):
    result = run_python("-c", ONE_FUNCTION, ranks=4, PATCHY_MPI_CACHE=str(tmp_path))
    assert sorted("".join(result.stdout.split())) == ["0", "0", "0", "1"], result.stderr
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-50])
    assert [compilations(PATCHY_MPI_CACHE=str(tmp_path)) for _ in range(2)] == [1, 0]


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PATCHY_MPI_CACHE", str(tmp_path / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(cache, "_known", {})
    return tmp_path / "chosen"


def builds():
    """How often a new process would have to build one and the same piece of code."""
    calls = []
    cache._known.clear()
    cache.cached_code("test", "", lambda: calls.append(1) or ObjectCode(b"code", ()))
    return len(calls)


@pytest.fixture
def homeless(tmp_path, monkeypatch):
    """Not even root can make a folder in /proc."""
    monkeypatch.setenv("PATCHY_MPI_CACHE", "/proc/chosen")
    monkeypatch.setenv("XDG_CACHE_HOME", "/proc/home")
    monkeypatch.setattr(cache_folders.tempfile, "tempdir", str(tmp_path))
    return tmp_path / f"patchy_mpi-{os.getuid()}"


def test_falls_back_to_a_private_folder(homeless):
    assert cache.cache_folder() == homeless and homeless.stat().st_mode & 0o777 == 0o700


@pytest.mark.slow
def test_folder_that_others_can_write_is_not_trusted(homeless):
    homeless.mkdir()
    homeless.chmod(0o777)
    assert cache.cache_folder() is None
    assert compilations(TMPDIR=str(homeless.parent)) == 1 and not list(homeless.iterdir())


def test_stuck_builder_is_not_waited_for_forever(own_cache, monkeypatch):
    """Its lock is held throughout. We wait for the limit, build the code ourselves, and store it."""
    assert builds() == 1
    (entry,) = own_cache.iterdir()
    entry.unlink()
    monkeypatch.setattr(cache, "LOCK_SECONDS", 0.3)
    with open(entry.with_suffix(".lock"), "w") as held, ThreadPoolExecutor() as pool:
        fcntl.flock(held, fcntl.LOCK_EX)
        began, waiter = time.monotonic(), pool.submit(builds)
        try:
            assert waiter.result(timeout=30) == 1
        finally:
            fcntl.flock(held, fcntl.LOCK_UN)
    assert time.monotonic() - began >= 0.3 and list(own_cache.iterdir()) == [entry]


@pytest.mark.parametrize("mode", [0o777, 0o775, 0o1777], ids=oct)
def test_chosen_folder_that_others_can_write_is_refused(own_cache, capsys, mode):
    builds()
    own_cache.chmod(mode)
    cache.compiled.clear()
    assert builds() == 1 and f"{own_cache} is not used, since others can write" in capsys.readouterr().err
    assert cache.cache_folder() == own_cache.parent / "home/patchy_mpi" and builds() == 0


def test_entry_that_others_can_write_is_replaced(own_cache):
    builds()
    next(own_cache.iterdir()).chmod(0o666)
    assert [builds(), builds()] == [1, 0]


def test_a_lax_umask_does_not_spoil_the_cache(own_cache):
    before = os.umask(0)
    try:
        assert [builds(), builds()] == [1, 0] and cache.cache_folder() == own_cache
    finally:
        os.umask(before)


def test_numbas_settings_are_in_the_key(own_cache, monkeypatch):
    monkeypatch.chdir(own_cache.parent)
    assert builds() == 1
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert builds() == 0
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "0")
    assert [builds(), builds()] == [1, 0]
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    assert builds() == 1
    Path(".numba_config.yaml").write_text("opt: 1")
    assert builds() == 1


def test_disabled_jit_is_one_message(tmp_path):
    result = run_command(cwd=tmp_path, PATCHY_MPI_CACHE=str(tmp_path), NUMBA_DISABLE_JIT="1")
    assert_one_error(result, 2, "NUMBA_DISABLE_JIT")


def test_a_later_numba_that_differs_is_one_message(own_cache, monkeypatch):
    def build():
        raise AttributeError("module 'numba.core' has no attribute 'ir'")

    monkeypatch.setattr(cache, "NEWEST_TESTED_NUMBA", (0, 1))
    with pytest.raises(pm.PatchyError, match=r"cannot compile test .*no attribute 'ir'.*numba==0\.1\.\*"):
        cache.cached_code("test", "", build)


def test_kernels_compile_without_numbas_private_methods(tmp_path):
    script = """
import numpy as np
from numba.core import codegen, compiler as ordinary, registry
registry.cpu_target.target_context.refresh()
del codegen.JITCodeLibrary
from patchy_mpi.native import cache, compiler
from patchy_mpi.storage.shares import _copy
to = np.zeros((4, 1))
_copy(np.arange(4.0), np.array([1]), to, np.array([2]), np.array([2]))
print(compiler.KERNEL_PIPELINE is ordinary.Compiler, len(cache.compiled), to.ravel().tolist())
"""
    result = run_python("-c", script, PATCHY_MPI_CACHE=str(tmp_path))
    assert result.stdout == "True 1 [0.0, 0.0, 1.0, 2.0]\n", result.stderr


@pytest.mark.slow
def test_array_tasks_share_a_cold_cache(tmp_path):
    command = ("-m", "patchy_mpi", "solve", "zermelo", *SMALL, "--json", "-o")
    shared = dict(ranks=2, cwd=tmp_path, PATCHY_MPI_CACHE=str(tmp_path / "cache"))
    with started(*command, "a.h5", **shared) as first, started(*command, "b.h5", **shared) as second:
        summaries = [json.loads(finished(task, TIMEOUT).stdout) for task in (first, second)]
    assert sum(summary["compiled"] for summary in summaries) == len(list((tmp_path / "cache").iterdir()))
    for name in ("a.h5", "b.h5"):
        assert_same_bits(tmp_path / name, "zermelo", *SMALL, "--patches", 2)


@pytest.mark.slow
def test_ranks_that_share_no_cache(tmp_path):
    script = (
        "import os, sys; from patchy_mpi.cli.main import main, launched_rank\n"
        "if launched_rank(): os.environ['PATCHY_MPI_CACHE'] = 'cold'\n"
        "sys.exit(main())"
    )
    result = run_python("-c", script, *SMALL, ranks=2, cwd=tmp_path)
    assert result.returncode == 0 and list((tmp_path / "cold").iterdir()), result.stderr
    assert_same_bits(tmp_path / "zermelo.h5", "zermelo", *SMALL, "--patches", 2)
