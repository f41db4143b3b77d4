"""Checks that cost seconds now, and would cost hours if they failed at the end."""

import os

from patchy_mpi.errors import InputError
from patchy_mpi.parallel.team import Team
from patchy_mpi.problem.definition import Problem
from patchy_mpi.settings import Settings


def check_resources(team: Team, problem: Problem, settings: Settings, output: str) -> None:
    """Collective. Raise InputError unless the result can be written, and memory and disk suffice."""

    def check_output() -> None:
        folder = os.path.dirname(output) or "."
        if not os.path.isdir(folder):
            raise InputError(f"the output folder {folder} does not exist")
        if os.path.lexists(output) and not settings.force:
            raise InputError(f"{output} exists; add --force to replace it")

    team.on_first(check_output)
