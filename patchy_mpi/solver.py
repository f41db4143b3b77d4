"""The library's entry point."""

import atexit
import contextlib
import os
import socket
import tempfile
import warnings
from collections.abc import Mapping
from typing import Any

from patchy_mpi.errors import AccuracyWarning
from patchy_mpi.job import Job
from patchy_mpi.parallel.team import Team, join
from patchy_mpi.problem.sources import ProblemSource, find_problem, origin_of
from patchy_mpi.progress import progress_for
from patchy_mpi.results.solution import Solution
from patchy_mpi.settings import read_settings
from patchy_mpi.stopping import STOP_SIGNALS, stopping_on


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
    """
    team = join(comm)
    with team.together():
        settings, found = read_settings(options), find_problem(problem, parameters)
    path = settings.output or _temporary_name(team)
    signals = STOP_SIGNALS if settings.output else ()
    with contextlib.closing(progress_for(team.rank, quiet)) as progress, stopping_on(signals):
        job = Job(team, found, settings, progress, origin_of(problem, parameters))
        summary = job.run(path)
    with team.together():
        solution = Solution(path, job.problem)
    if settings.output is None and team.rank == 0:
        # An open file outlives its name, but only on the machine that removes it.
        os.unlink(path) if os.path.dirname(path) == tempfile.gettempdir() else atexit.register(
            os.unlink, path
        )
    for text in summary["warnings"] if team.rank == 0 else ():
        warnings.warn(text, AccuracyWarning, stacklevel=2)
    return solution


def _temporary_name(team: Team) -> str:
    """In the temporary folder, or in the working folder if the ranks are on several machines."""
    folder = tempfile.gettempdir() if len(set(team.gather(socket.gethostname()))) == 1 else os.getcwd()
    return team.share(os.path.join(folder, f".patchy_mpi-{os.urandom(8).hex()}.h5"))
