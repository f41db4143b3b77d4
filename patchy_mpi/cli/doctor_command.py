"""patchy-mpi doctor"""

import argparse
import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass

import h5py

from patchy_mpi.cli.summary import table
from patchy_mpi.errors import InputError
from patchy_mpi.native.cache_folders import cache_folder, refusals
from patchy_mpi.parallel.launcher import launched_rank, load_library
from patchy_mpi.parallel.machines import Machine, survey
from patchy_mpi.parallel.team import Team, join
from patchy_mpi.reporting import size_text
from patchy_mpi.storage.format import to_json
from patchy_mpi.storage.mpio import has_mpio
from patchy_mpi.version import __version__

LAUNCHER_FAMILIES = {"HYDRA": "MPICH", "Intel(R) MPI": "MPICH", "OpenRTE": "Open MPI", "Open MPI": "Open MPI"}
"""By what `mpiexec --version` prints."""


@dataclass(frozen=True)
class Finding:
    subject: str
    state: str
    advice: str | None = None
    is_fault: bool = False


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Run it under your job's mpiexec or srun to check that too. Exit status 1 means a fault."
    parser.add_argument("--json", action="store_true", help="print the findings as one JSON object")


def run(arguments: argparse.Namespace) -> int:
    try:
        team, faults = join(), []
    except InputError as error:
        team, faults = Team(), [Finding("launch", "failed", str(error), is_fault=True)]
    machines = survey(team)
    if team.rank or launched_rank():
        return 0
    python = Finding("patchy_mpi", f"{__version__}, on Python {platform.python_version()} ({sys.executable})")
    findings = [python, *_mpi(team), *faults, _hdf5(), _cache(), *map(_machine, machines[:8])]
    advice = [finding.advice for finding in findings if finding.advice]
    rows = {finding.subject: finding.state for finding in findings}
    if arguments.json:
        print(to_json(rows | {"ranks": team.size, "advice": advice}))
    else:
        print(table(f"{team.size} rank(s) on {len(machines)} machine(s)", rows))
        print("\n  - ".join(["To change:", *advice]) if advice else "Nothing to change.")
    return int(any(finding.is_fault for finding in findings))


def _mpi(team: Team) -> Iterator[Finding]:
    try:
        mpi = load_library()
    except InputError:
        remedy = "One process works. For more, load your site's MPI module, or pip install mpich."
        yield Finding("MPI", "no library found", remedy)
        return
    vendor, version = mpi.get_vendor()
    advice = None
    if "SLURM_JOB_ID" in os.environ and os.path.exists(os.path.join(sys.prefix, "lib", "mpich")):
        advice = "The mpich wheel hides the site's MPI and its fast network: pip uninstall mpich to use that."
    yield Finding("MPI", f"{vendor} {'.'.join(map(str, version))}", advice)
    if team.size == 1:
        yield _launcher(vendor)


def _launcher(vendor: str) -> Finding:
    """Judged by the launcher's own words, since a login node may forbid starting ranks."""
    path = shutil.which("mpiexec")
    if path is None:
        advice = f"Put the folder of {vendor}'s mpiexec on the PATH, or launch with srun."
        return Finding("mpiexec", "not on the PATH", advice)
    try:
        words = subprocess.run(
            [path, "--version"], stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=20
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        words = ""
    family = next((family for sign, family in LAUNCHER_FAMILIES.items() if sign in words), None)
    if family and (family == "Open MPI") != (vendor == "Open MPI"):
        advice = f"{path} cannot launch {vendor}: put that library's mpiexec first on the PATH."
        return Finding("mpiexec", f"{path}, from {family}", advice, is_fault=True)
    return Finding("mpiexec", f"{path}, from {family or 'an unknown library'}")


def _hdf5() -> Finding:
    way = "its mpio driver" if has_mpio() else "MPI-IO (this h5py has no mpio driver, and needs none)"
    versions = f"{h5py.version.hdf5_version}, h5py {h5py.__version__}"
    return Finding("HDF5", f"{versions}; several machines write through {way}")


def _cache() -> Finding:
    folder, chosen = cache_folder(), os.environ.get("PATCHY_MPI_CACHE")
    advice = None
    if folder is None:
        advice = "Every rank compiles on every run: set PATCHY_MPI_CACHE to a writable folder."
        return Finding("compile cache", "no writable folder", advice, is_fault=True)
    sizes = [path.stat().st_size for path in folder.glob("*.bin")]
    if refused := refusals():
        advice = f"{refused[0][0].upper()}{refused[0][1:]}."
    elif chosen and not os.access(os.path.expanduser(chosen), os.W_OK):
        advice = f"PATCHY_MPI_CACHE={chosen} is not writable, so new code goes to {folder}."
    elif not chosen and folder.name != "patchy_mpi":
        advice = "The home folder is not writable: set PATCHY_MPI_CACHE to a folder that outlives the job."
    return Finding("compile cache", f"{folder}, {len(sizes)} functions, {size_text(sum(sizes))}", advice)


def _machine(machine: Machine) -> Finding:
    ranks = len(machine.ranks)
    advice = f"Start at most {machine.cores} rank(s) on {machine.name}: more are no faster."
    return Finding(
        f"rank {machine.ranks[0]}",
        f"{machine.name}: {ranks} rank(s), {machine.cores} core(s), {size_text(machine.memory)} available",
        advice if ranks > machine.cores else None,
    )
