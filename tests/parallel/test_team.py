"""What the team asks of MPI: small counts, no call from a thread that may not, no message left behind."""

import pytest

from support import run_python

LIMITED = """
import numpy as np
from mpi4py import MPI
from patchy_mpi.parallel import transfers
from patchy_mpi.parallel.team import join

transfers.MESSAGE_BYTES = 256

class Limited(MPI.Intracomm):
    def Bcast(self, buffer, root):
        assert memoryview(buffer).nbytes <= 256
        super().Bcast(buffer, root)

    def Alltoallv(self, sent, received):
        assert max(sent[0].nbytes, received[0].nbytes) <= 256
        super().Alltoallv(sent, received)

team = join(Limited(MPI.COMM_WORLD))
whole = {"strided": np.arange(999.0)[::3], "plain": np.arange(1001), "empty": np.zeros(0)}
shared = team.share(whole if team.rank == 1 else None, root=1)
assert all(np.array_equal(shared[name], whole[name]) for name in whole)
for seed in range(20):
    random = np.random.default_rng(seed)
    counts = random.integers(0, 3 + 4 * seed, (3, 3)) * (random.random((3, 3)) < 0.6)
    parts = [[random.random((count, 1 + seed % 3)) for count in row] for row in counts]
    rows, incoming = team.exchange(np.concatenate(parts[team.rank]), counts[team.rank])
    assert np.array_equal(rows, np.concatenate([row[team.rank] for row in parts]))
    assert np.array_equal(incoming, counts[:, team.rank])
"""

LATE_RANK = """
import os, time
from mpi4py import MPI
from patchy_mpi.parallel import team as teams

teams.GRACE_SECONDS, sleep_until = 0.05, teams.sleep_until
teams.sleep_until = lambda done, limit: sleep_until(done, None if limit == 1.0 else limit)  # never abort
team, sent = teams.join(impatient=True), []
send = teams.FailureNotices.send
teams.FailureNotices.send = lambda self: (send(self), sent.append(open("sent", "w").close()))
try:
    with team.guarded(), team.together():
        if team.rank == 0:
            raise KeyError
        while not os.path.exists("sent"):
            time.sleep(0.01)
except KeyError:
    later = MPI.COMM_WORLD.Dup()
    assert not any(comm.Iprobe() for comm in (MPI.COMM_WORLD, later) for _ in range(100))
    assert len(sent) == (team.rank == 0)
    print("clean")
"""

STALLED = """
import time, mpi4py
mpi4py.rc.thread_level = "funneled"
from mpi4py import MPI
from patchy_mpi.errors import PatchyError
from patchy_mpi.parallel.team import join

class Watched(MPI.Intracomm):
    def Abort(self, status):
        print("Abort from the watchdog", flush=True)
        super().Abort(status)

with join(Watched(MPI.COMM_WORLD)).watched(0.25, PatchyError("stalled"), "draft"):
    time.sleep(60)
"""


def test_transfers_beyond_the_limit_of_a_message_go_in_pieces():
    result = run_python("-m", "mpi4py", "-c", LIMITED, ranks=3)
    assert result.returncode == 0, result.stderr


def test_failure_leaves_no_message_for_the_user_to_receive(tmp_path):
    result = run_python("-m", "mpi4py", "-c", LATE_RANK, ranks=2, cwd=tmp_path)
    assert result.stdout.count("clean") == 2, result.stderr


def test_watchdog_ends_the_job_without_mpi_where_threads_may_not_call_it(tmp_path):
    result = run_python("-c", STALLED, ranks=2, cwd=tmp_path)
    assert result.returncode != 0 and "error: stalled" in result.stderr and "Abort from" not in result.stdout


@pytest.mark.huge
def test_broadcast_of_over_two_gibibytes():
    script = (
        "import numpy as np; from patchy_mpi.parallel.team import join; team = join(); n = 2**28 + 5; "
        "assert team.share(np.ones(n) if team.rank == 0 else None).sum() == n"
    )
    result = run_python("-m", "mpi4py", "-c", script, ranks=2)
    assert result.returncode == 0, result.stderr
