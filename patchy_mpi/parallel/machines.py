"""The memory and the cores that a job's ranks really have, machine by machine."""

import contextlib
import math
import os
import socket
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from patchy_mpi.environment import positive_variable
from patchy_mpi.parallel.team import Team

CGROUPS = Path("/sys/fs/cgroup")


@dataclass(frozen=True)
class Machine:
    name: str
    ranks: list[int]
    memory: float
    """Bytes that the job may have in all."""
    cores: int
    """That any of its ranks may run on."""
    cores_of_a_rank: int
    """The fewest that one rank is bound to."""


def survey(team: Team) -> list[Machine]:
    """Collective."""
    with team.together():
        stated = 1e9 * positive_variable("PATCHY_MPI_MEMORY_GB", 0.0)
        free, limit = stated or _free_memory(), stated or min(_cgroup_limits(), default=math.inf)
        mine = (socket.gethostname(), free, _own_memory(), limit, _cores())
    reports = team.gather(mine)
    by_name: dict[str, list[int]] = {}
    for rank, (name, *_) in enumerate(reports):
        by_name.setdefault(name, []).append(rank)
    machines = []
    for name, ranks in by_name.items():
        _, frees, own, limits, cores = zip(*(reports[rank] for rank in ranks), strict=True)
        memory = min(max(frees) + sum(own), max(limits))
        machines.append(Machine(name, ranks, memory, len(set().union(*cores)), min(map(len, cores))))
    return machines


def _cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def _own_memory() -> int:
    try:
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0


def _free_memory() -> int:
    try:
        lines = [line.split() for line in Path("/proc/meminfo").read_text().splitlines()]
        kibibytes = {words[0]: int(words[1]) for words in lines}
        return 1024 * (kibibytes["MemAvailable:"] + kibibytes["SwapFree:"])
    except (OSError, KeyError):
        import psutil

        return psutil.virtual_memory().available


def _cgroup_limits(membership: Path = Path("/proc/self/cgroup"), root: Path = CGROUPS) -> Iterator[int]:
    """How SLURM's --mem and containers cap memory. The limit may sit on any ancestor of the group."""
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
                with contextlib.suppress(OSError, ValueError):
                    yield int((root / controllers / folder / name).read_text())
