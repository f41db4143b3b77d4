"""Two hosts, a full disk and read-only folders, each in Linux namespaces that end with the test."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from cluster.runs import SMALL, assert_same_bits, reference, sabotage
from patchy_mpi.native.cache_folders import cache_folder
from support import MPIEXEC, ROOT, TIMEOUT, assert_one_error, environment, python_command

pytestmark = pytest.mark.namespaces
TWO_HOSTS = (Path(__file__).with_name("two_hosts.sh"), MPIEXEC, sys.executable, "-m", "patchy_mpi")


def isolated(folder, *command, **variables):
    unshare = [
        "unshare",
        "--net",
        "--mount",
        "--uts",
        "--ipc",
        "--pid",
        "--mount-proc",
        "--fork",
        "--kill-child",
    ]
    return subprocess.run(
        [*unshare, *map(str, command)],
        cwd=folder,
        env=environment(**variables),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
    )


def shell(folder, script, **variables):
    return isolated(folder, "bash", "-euc", f"ip link set lo up\n{script}", **variables)


def solve(*arguments, ranks=2):
    return shlex.join(python_command("-m", "patchy_mpi", "solve", *arguments, ranks=ranks))


@pytest.mark.parametrize("options", [(), ("--exact",)])
def test_two_hosts_over_tcp(tmp_path, options):
    run = ("zermelo", "--grid", 400, "--patches", 4, *options)
    reference(*run)
    result = isolated(tmp_path, *TWO_HOSTS, "solve", *run, "--json")
    assert result.returncode == 0, result.stdout + result.stderr
    summary, received = result.stdout.splitlines()[-2:]
    assert json.loads(summary)["ranks"] == 4 and int(received) > 100_000
    assert_same_bits(tmp_path / "zermelo.h5", *run)


def test_doctor_sees_both_hosts(tmp_path):
    assert "4 rank(s) on 2 machine(s)" in isolated(tmp_path, *TWO_HOSTS, "doctor").stdout


def test_output_folder_that_one_host_cannot_see(tmp_path):
    (tmp_path / "local").mkdir()
    result = isolated(tmp_path, *TWO_HOSTS, "-o", "local/out.h5", HIDDEN=str(tmp_path / "local"))
    assert_one_error(result, 2, "far cannot write", "shared by all machines")


def test_disk_too_small_from_the_start(tmp_path):
    result = shell(tmp_path, f"mount -t tmpfs -o size=1M none .; cd $PWD; {solve('zermelo')}")
    assert_one_error(result, 2, "of disk space is free")


@pytest.mark.parametrize("ranks", [None, 2])
@pytest.mark.parametrize("stage, spare", [("between", 0), ("between", 100_000), ("write", 0)])
def test_disk_fills_during_the_run(tmp_path, ranks, stage, spare):
    run = (*SMALL, "--patches", 2, "--force")
    reference("zermelo", *run)
    plan = sabotage(fault="fill", stage=stage, rank=0)
    script = f"""
        mkdir disk; mount -t tmpfs -o size=4M none disk; cd disk
        echo earlier >out.h5; head -c {spare} /dev/zero >spare
        status=0; {solve(*plan, *run, "--checkpoint-every", 0.01, ranks=ranks)} || status=$?
        [ $status = 0 ] || [ "$(cat out.h5)" = earlier ]
        [ -z "$(find . -name '*.partial')" ]
        rm filler; {solve("zermelo", *run, "-o", "out.h5", "--resume", "--quiet")}
        cp out.h5 ..; exit $status
    """
    result = shell(tmp_path, script)
    if result.returncode or stage != "write":  # by then the space is reserved, but for the attributes
        assert_one_error(result, 1, "cannot write out.h5: No space left on device")
    assert_same_bits(tmp_path / "out.h5", "zermelo", *run)


def read_only(*folders):
    return "\n".join(f"mount --bind -o ro {shlex.quote(str(f))} {shlex.quote(str(f))}" for f in folders)


def test_read_only_installation_and_home(tmp_path):
    for name in ("home", "tmp"):
        (tmp_path / name).mkdir()
    script = f"{read_only(ROOT, 'home')}\n{solve('zermelo', *SMALL)}"
    places = dict(HOME=str(tmp_path / "home"), TMPDIR=str(tmp_path / "tmp"))
    result = shell(tmp_path, script, XDG_CACHE_HOME="", PATCHY_MPI_CACHE="", **places)
    assert result.returncode == 0 and list(tmp_path.glob("tmp/patchy_mpi-*/*.bin")), result.stderr
    assert_same_bits(tmp_path / "zermelo.h5", "zermelo", *SMALL, "--patches", 2)


def test_read_only_cache_is_used(tmp_path):
    reference("zermelo", *SMALL, "--patches", 2)
    script = f"{read_only(cache_folder())}\n{solve('zermelo', *SMALL, '--json')}"
    result = shell(tmp_path, script, TMPDIR=str(tmp_path))
    assert json.loads(result.stdout)["compiled"] == 0


def test_read_only_output_folder(tmp_path):
    result = shell(tmp_path, f"{read_only(tmp_path)}\ncd $PWD; {solve('zermelo')}")
    assert_one_error(result, 2, "cannot write in the output folder", "Read-only")
