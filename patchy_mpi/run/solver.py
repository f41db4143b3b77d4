"""The library's entry point."""

import atexit
import contextlib
import os
import signal
import socket
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from patchy_mpi.errors import AccuracyWarning, PatchyError
from patchy_mpi.native import cache
from patchy_mpi.native.second_signal import ending_on_second_signal
from patchy_mpi.parallel.emergency import remove_files
from patchy_mpi.parallel.launcher import launched_rank
from patchy_mpi.parallel.team import Team, join
from patchy_mpi.problem.sources import ProblemSource, find_problem, origin_of
from patchy_mpi.reporting import report_if_uncaught
from patchy_mpi.results.solution import Solution
from patchy_mpi.run.jobs import job_for
from patchy_mpi.run.progress import progress_for
from patchy_mpi.run.settings import read_settings
from patchy_mpi.stopping import STOP_SIGNALS, Interrupted, stopping_on


def solve(
    problem: ProblemSource,
    *,
    parameters: Mapping[str, Any] | None = None,
    comm: Any = None,
    quiet: bool = True,
    **options: Any,
) -> Solution:
    """Solve a Problem, a built-in problem's name or a .py file, and return the result on every rank.

    Every rank of `comm` (default: all launched processes) must make the same call. `options` are those of
    the solve command, with _ for -: grid, patches, order, exact, output and so on. `parameters` is --set.
    Without `output` the result lives in a temporary file. With quiet=False, progress goes to stderr.
    A failure is raised on every rank; if the script does not catch it, it ends with one message.
    """
    rank = launched_rank()
    cache.compiled.clear()  # the summary counts this solve's
    try:
        team = join(comm)
        rank = team.rank
        with _stopping(team, has_output=options.get("output") is not None), team.guarded():
            solution = _solve(team, problem, parameters, quiet, options)
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, PatchyError) or rank:
            report_if_uncaught(error, rank)
        raise
    for text in solution.summary["warnings"] if rank == 0 else ():
        warnings.warn(text, AccuracyWarning, stacklevel=2)
    return solution


def _solve(
    team: Team,
    problem: ProblemSource,
    parameters: Mapping[str, Any] | None,
    quiet: bool,
    options: dict[str, Any],
) -> Solution:
    with team.together():
        settings, found = read_settings(options), find_problem(problem, parameters)
    path = settings.output or _temporary_name(team)
    with contextlib.closing(progress_for(team.rank, quiet)) as progress:
        job = job_for(found)(team, found, settings, progress, origin_of(problem, parameters))
        job.run(path)
    with team.together():
        solution = Solution(path, job.problem)
    if settings.output is None and team.rank == 0:
        # An open file outlives its name, but only on the machine that removes it.
        if os.path.dirname(path) == tempfile.gettempdir():
            os.unlink(path)
        else:
            atexit.register(remove_files, [path])
    return solution


@contextlib.contextmanager
def _stopping(team: Team, has_output: bool) -> Iterator[None]:
    """Ctrl-C stays a KeyboardInterrupt, but waits until the checkpoint is saved and all ranks agree."""
    signals = [*STOP_SIGNALS] * has_output + [signal.SIGINT] * (has_output or team.size > 1)
    try:
        with stopping_on(signals), ending_on_second_signal():
            yield
    except Interrupted:
        raise KeyboardInterrupt from None


def _temporary_name(team: Team) -> str:
    """In the temporary folder, or in the working folder if the ranks are on several machines."""
    folder = tempfile.gettempdir() if len(set(team.gather(socket.gethostname()))) == 1 else os.getcwd()
    return team.share(os.path.join(folder, f".patchy_mpi-{os.urandom(8).hex()}.h5"))
