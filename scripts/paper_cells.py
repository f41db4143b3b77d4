"""Running one cell of a table through the command, and keeping what it measured."""

import dataclasses
import hashlib
import json
import math
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

import closed_forms
import patchy_mpi
from pages import machine
from patchy_mpi.problem.sources import find_problem
from patchy_mpi.results.compare import compare


@dataclass(frozen=True)
class Cell:
    problem: str
    grid: int
    options: str
    ranks: int = 1
    undivided: str | None = None
    """The options of the one-patch solve to measure the patchy error against, if that is wanted."""
    repeats: int = 1
    """The run with the median time counts."""

    @property
    def words(self):
        return [self.problem, "--grid", str(self.grid), *self.options.split()]

    @property
    def nodes(self):
        return self.grid ** find_problem(self.problem).domain.dim

    @property
    def is_slow(self):
        """Whether it sweeps in natural order, so that the sweeps grow in number with the grid."""
        return "--no-ao2" in self.options or "--method dd" in self.options

    def __str__(self):
        return " ".join(self.words) + f" on {self.ranks} rank(s)"


class Failed(Exception):
    """The command ended with an error."""


class Records:
    """One JSON file per cell. Those from other source code or another machine count only if `reuse_old`."""

    def __init__(self, folder, reuse_old):
        self.folder, self.reuse_old = folder, reuse_old
        folder.mkdir(parents=True, exist_ok=True)
        sources = sorted(Path(patchy_mpi.__file__).parent.rglob("*.py"))
        self.origin = {
            "source": hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16],
            "version": patchy_mpi.__version__,
            "machine": machine(),
        }

    def read(self, cell):
        try:
            record = json.loads(self._path(cell).read_text())
        except (OSError, ValueError):  # also one that an interruption cut short
            return None
        return record if self.reuse_old or record["origin"] == self.origin else None

    def write(self, cell, facts):
        record = {"cell": dataclasses.asdict(cell), "origin": self.origin} | facts
        self._path(cell).write_text(json.dumps(record, indent=1))

    def _path(self, cell):
        digest = hashlib.sha256(repr(cell).encode()).hexdigest()[:12]
        return self.folder / f"{Path(cell.problem).stem}-{digest}.json"


class Runner:
    """Solves in `scratch`, where each undivided solution stays for the cells that share it."""

    def __init__(self, scratch):
        self.scratch, self._undivided = Path(scratch), {}

    def measure(self, cell, seconds):
        """The cell's figures. Raises TimeoutExpired if its solves together take more than `seconds`."""
        deadline, output = time.monotonic() + seconds, self.scratch / "cell.h5"
        summaries = []
        while len(summaries) < cell.repeats:
            summary = _solve(cell, output, deadline)
            # A time that includes compilation says nothing about the method; the next run finds the cache.
            summaries.append(_solve(cell, output, deadline) if summary["compiled"] else summary)
        summary = sorted(summaries, key=lambda each: each["seconds"]["total"])[cell.repeats // 2]
        owned = [patch["owned"] for patch in summary["patches"]]
        facts = {
            "seconds": summary["seconds"],
            "balance": max(owned) / np.mean(owned),
            "computed": sum(patch["computed"] for patch in summary["patches"]) / sum(owned),
            "repaired": summary["repaired"],
        }
        if cell.undivided is not None:
            difference = compare(output, self._undivided_file(cell, deadline))
            unmatched = difference.inf_only_in_first + difference.inf_only_in_second
            facts |= {"E1": difference.mean, "Einf": difference.largest, "inf_in_one": unmatched}
        return facts | _against_closed_form(cell.problem, output)

    def _undivided_file(self, cell, deadline):
        whole = Cell(cell.problem, cell.grid, f"--patches 1 {cell.undivided}")
        if whole not in self._undivided:
            path = self.scratch / f"undivided-{len(self._undivided)}.h5"
            _solve(whole, path, deadline)
            self._undivided[whole] = path
        return self._undivided[whole]


def _solve(cell, output, deadline):
    seconds = max(deadline - time.monotonic(), 0.0)
    command = [sys.executable, "-m", "patchy_mpi", "solve", *cell.words]
    command += ["-o", str(output), "--force", "--json", "--quiet"]
    if cell.ranks > 1:
        launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
        if launcher is None:
            raise Failed("there is no mpiexec on the PATH")
        command = [launcher, "-n", str(cell.ranks), *command]
    # The launcher's own limit ends the ranks even if this script is killed first.
    environment = os.environ | {"MPIEXEC_TIMEOUT": str(math.ceil(seconds) + 15)}
    pipes = dict(stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    with subprocess.Popen(command, env=environment, **pipes) as process:
        try:
            printed, errors = process.communicate(timeout=seconds)
        except BaseException:
            _stop(process)
            raise
    if process.returncode:
        raise Failed(errors.strip() or f"exit status {process.returncode}")
    return json.loads(printed)


def _stop(process):
    """Gently first: a launcher passes that on to its ranks, which would otherwise spoil the next timing."""
    process.terminate()
    try:
        process.communicate(timeout=10)
    except subprocess.TimeoutExpired:
        process.kill()


def _against_closed_form(problem, path):
    if problem not in ("lunar", "lqr"):
        return {}
    with h5py.File(path) as file:
        values, x, y = file["value"][...], file["x1"][...], file["x2"][...]
    errors = closed_forms.errors(problem, values)
    if problem == "lqr":
        return {"mean_error": errors.mean()}
    beyond = np.abs(closed_forms.lunar_switch(x[:, None], y)) > 2.2
    return {"share_off": (errors > 1).mean(), "share_inf": np.isinf(values[beyond]).mean()}
