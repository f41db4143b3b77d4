"""Checks that cost milliseconds now, and would cost hours if they failed at the end."""

import math
import os
import resource
import shutil
from collections.abc import Iterator
from typing import NamedTuple

from patchy_mpi.environment import write_timeout
from patchy_mpi.errors import InputError
from patchy_mpi.parallel.emergency import remove_files
from patchy_mpi.parallel.machines import survey
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.plan import Plan
from patchy_mpi.problem.definition import Problem
from patchy_mpi.problem.domain import Grid
from patchy_mpi.reporting import size_text
from patchy_mpi.run import footprint
from patchy_mpi.run.footprint import PROCESS_BYTES
from patchy_mpi.run.settings import Settings
from patchy_mpi.storage.drafts import draft_name
from patchy_mpi.tiles.tiles import TILE_EDGE


class Sizes(NamedTuple):
    """What a solve takes, in bytes."""

    patches: list[footprint.Footprint]
    result: int
    checkpoint: int
    scratch: int = 0
    """On disk beside the result, until that is written."""


class Preflight:
    """Every method is collective, and a check that fails raises InputError on all ranks."""

    def __init__(self, team: Team, problem: Problem, settings: Settings, plan: Plan, output: str) -> None:
        self._team, self._problem, self._settings, self._output = team, problem, settings, output
        self._plan, self._grid = plan, Grid(problem.domain, plan.grid)
        self._folder = os.path.dirname(os.path.realpath(output))
        self.machines = survey(team)
        team.on_first(write_timeout)

    def check_output(self) -> None:
        """That the result may take its name, and that every machine can write beside it."""
        team = self._team
        probe = team.on_first(self._make_probe)
        try:
            with team.together():
                for machine in self.machines:
                    if machine.ranks[0] == team.rank and not os.access(probe, os.W_OK):
                        raise InputError(
                            f"{machine.name} cannot write to rank 0's {self._folder}: the output folder "
                            "must be shared by all machines"
                        )
        finally:
            remove_files([probe] if team.rank == 0 else [])

    def check_least_memory(self, needed: float) -> None:
        """Before anything is compiled or solved: the grid alone must fit into all machines together."""
        if needed > (free := sum(machine.memory for machine in self.machines)):
            raise _out_of_memory(f"the grid needs at least {size_text(needed)} of memory", free)

    def check_memory(self, whole: Decomposition | None, plan: Plan) -> None:
        """Once rank 0 has the patches. They are only measured if the worst conceivable ones would not fit."""
        team, edge = self._team, TILE_EDGE[self._grid.dim]
        stored = math.prod(n + -n % edge for n in self._grid.shape)
        per_node = footprint.bytes_per_node(self._problem, plan, keeps_risk=True)
        per_patch = stored * (per_node + footprint.feedback_bytes(self._problem, plan))
        per_rank = PROCESS_BYTES + -(-plan.patches // team.size) * per_patch
        if all(per_rank * len(machine.ranks) <= machine.memory for machine in self.machines):
            return
        whole = team.share(whole)
        assert whole is not None
        self.check_patches(footprint.footprints(team, whole, self._problem, plan))

    def check_patches(self, patches: list[footprint.Footprint]) -> None:
        by_rank = footprint.rank_memory(patches, self._team.size)
        for machine in self.machines:
            if (needed := sum(by_rank[rank] for rank in machine.ranks)) > machine.memory:
                ranks = f"the {len(machine.ranks)} rank(s) on {machine.name}"
                raise _out_of_memory(f"{ranks} need about {size_text(needed)} of memory", machine.memory)

    def check_disk(self, needed: int, checkpoint: int, scratch: int = 0) -> list[str]:
        """Returns a warning if the result fits, but not together with a checkpoint."""
        settings = self._settings
        total, _, free, largest = self._team.on_first(
            lambda: (*shutil.disk_usage(self._folder), resource.getrlimit(resource.RLIMIT_FSIZE)[0])
        )
        if largest != resource.RLIM_INFINITY and needed > largest:
            raise InputError(
                f"the result takes {size_text(needed)}, but `ulimit -f` limits a file to {size_text(largest)}"
            )
        if not total:  # some file systems do not say
            return []
        if needed + scratch > free:
            meanwhile = f" and {size_text(scratch)} more until it is written" * bool(scratch)
            raise InputError(
                f"the result takes {size_text(needed)}{meanwhile}, but only {size_text(free)} of disk "
                f"space is free in {self._folder}"
            )
        both = needed + scratch + checkpoint
        if both > free and settings.output and not settings.resume:
            return [
                f"the result and a checkpoint take {size_text(both)}, but only {size_text(free)} is "
                f"free in {self._folder}; a run that writes checkpoints will fail"
            ]
        return []

    def thread_warnings(self) -> Iterator[str]:
        """At most one. More ranks than cores is deliberate, but threads that share a core never are."""
        threads = self._settings.threads
        for machine in self.machines if threads > 1 else ():
            cores = min(machine.cores_of_a_rank, machine.cores / len(machine.ranks))
            if threads > cores:
                yield (
                    f"{threads} threads share {cores:.3g} core(s) per rank on {machine.name}, which is slow; "
                    "lower --threads, or give each rank more cores (srun --cpus-per-task, "
                    "mpiexec --bind-to none)"
                )
                return

    def _make_probe(self) -> str:
        output, folder = self._output, self._folder
        if os.path.isdir(output) or output.endswith(os.sep):
            raise InputError(f"the output {output} is a folder; give a file name")
        if not os.path.isdir(folder):
            shown = folder if os.path.islink(output) else os.path.dirname(output)
            raise InputError(f"the output folder {shown} does not exist")
        if os.path.exists(output) and not os.path.isfile(output):
            raise InputError(f"the output {output} is not a regular file")
        if os.path.exists(output) and not self._settings.force:
            raise InputError(f"{output} exists; add --force to replace it")
        longest = os.pathconf(folder, "PC_NAME_MAX") - len(".checkpoint")
        if 0 < longest < len(os.fsencode(os.path.basename(output))):
            raise InputError(f"the output's name is too long; the limit is {longest} bytes")
        probe = draft_name(os.path.realpath(output))
        try:
            with open(probe, "wb") as file:
                file.write(b"\0")
        except OSError as error:
            remove_files([probe])
            raise InputError(f"cannot write in the output folder {folder}: {error.strerror}") from None
        return probe


def _out_of_memory(need: str, free: float) -> InputError:
    return InputError(
        f"{need}, but {size_text(free)} is available: use a smaller grid, or more machines "
        "(--dry-run shows the sizes)"
    )
