"""The compile cache when it is shared, not shared, damaged or not writable."""

import fcntl
import json
import os

import pytest

from cluster.runs import SMALL, assert_same_bits, finished, started
from patchy_mpi.native import cache, cache_folders
from support import TIMEOUT, run_python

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


def test_stuck_builder_is_not_waited_for_forever(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "LOCK_SECONDS", 0.2)
    with open(tmp_path / "key.lock", "w") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with cache._only_builder(tmp_path, "key"):
            pass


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
