"""One solve, from a problem to a result file, on a team of ranks."""

import contextlib
import dataclasses
import platform
import time
from collections.abc import Iterator
from typing import Any

import h5py
import llvmlite
import numpy as np

from patchy_mpi.arrays import Ints, shape_text
from patchy_mpi.errors import InputError, PatchyError, Stopped
from patchy_mpi.native import cache
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches import checkpoints
from patchy_mpi.patches.accuracy import Accuracy, assess
from patchy_mpi.patches.coarse import solve_coarse
from patchy_mpi.patches.decomposition import Decomposition, colour, scatter, slabs
from patchy_mpi.patches.patch import Patch
from patchy_mpi.patches.rounds import exchange_until_settled
from patchy_mpi.preflight import check_resources
from patchy_mpi.problem.definition import Problem, fingerprint
from patchy_mpi.problem.domain import Grid
from patchy_mpi.progress import Progress
from patchy_mpi.results.columns import result_columns
from patchy_mpi.results.writer import write_result
from patchy_mpi.scheme.choice import Scheme, choose_scheme
from patchy_mpi.scheme.layout import TARGET
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.relaxer import NotEllipsoid
from patchy_mpi.settings import Settings, complete
from patchy_mpi.stopping import raise_if_signalled
from patchy_mpi.version import __version__

FINE_HEADROOM = 4.0
DURABLE_AFTER_SECONDS = 10.0


class Job:
    """Collective throughout. `origin` says in the file where the problem came from."""

    def __init__(
        self, team: Team, problem: Problem, settings: Settings, progress: Progress, origin: dict[str, Any]
    ) -> None:
        self.team, self.progress, self._began = team, progress, time.perf_counter()
        self.seconds = dict.fromkeys(("total", "coarse", "colouring", "solve", "check", "write"), 0.0)
        self.warnings: list[str] = []
        self.patches: list[Patch] = []
        self.rounds = 0
        output = settings.output
        self._saved = team.on_first(lambda: checkpoints.read_manifest(output) if output else None)
        with team.together():
            if settings.resume and not output:
                raise InputError("resume needs the output file's name, beside which the checkpoint lies")
            ranks = self._saved["settings"]["patches"] if settings.resume and self._saved else team.size
            self.settings, self.problem = complete(settings, problem, ranks)
            self.model = Model(self.problem)
        self.grid = Grid(problem.domain, self.settings.grid)
        self._origin = origin | {
            "name": problem.name,
            "fingerprint": team.on_first(lambda: fingerprint(problem)),
        }
        self._manifest = checkpoints.describe(self._origin["fingerprint"], self.settings.affecting_result())
        self._checkpoints = checkpoints.Checkpoints(
            output, self._manifest, settings.checkpoint_every, self._warn
        )

    def run(self, output: str) -> dict[str, Any]:
        """Solve, write `output`, and return the summary."""
        check_resources(self.team, self.problem, self.settings, output)
        self.team.on_first(self._claim_checkpoint)
        scheme, settings = self.first_scheme(), self.settings
        try:
            while True:
                try:
                    scheme, accuracy = self._solve(scheme, settings)
                except NotEllipsoid:
                    scheme = scheme.without_closed_form()
                    continue
                if (needed := scheme.widened_for(accuracy.largest_value, FINE_HEADROOM)) != scheme:
                    scheme = needed
                elif accuracy.calls_for_exchange(settings):
                    self.progress.stage("the coarse grid missed a feature; solving again with exchange")
                    settings = dataclasses.replace(settings, exact=True, ao1=False)
                else:
                    return self._write(output, scheme, accuracy, repaired=settings != self.settings)
        except Stopped as stop:
            raise self._saved_after(stop) from None

    def _solve(self, scheme: Scheme, settings: Settings) -> tuple[Scheme, Accuracy]:
        """The paper's Steps 1 to 3, then the check of how well the patches fit."""
        team, self.patches = self.team, []
        with team.together():
            whole = self.decompose(scheme, settings) if team.rank == 0 else None
        with self._timed("solve", f"solving {settings.patches} patch(es) on {shape_text(settings.grid)}"):
            whole, mine = scatter(team, whole, settings.patches)
            with team.together():
                self._solve_own_patches(whole, mine, settings)
            if settings.exact or settings.method == "dd":
                self.rounds = exchange_until_settled(team, whole, self.patches, settings, self._pause)
        with self._timed("check"):
            self._require_target()
            return whole.scheme, assess(team, whole, self.patches, settings)

    def first_scheme(self) -> Scheme:
        settings = self.settings
        with self._timed("coarse", "preparing the problem (a first run compiles)"):
            return self.team.on_first(
                lambda: choose_scheme(
                    self.model,
                    paper=settings.scheme == "paper",
                    closed_form=not settings.ao3,
                    tol=settings.tol,
                )
            )

    def decompose(self, scheme: Scheme, settings: Settings) -> Decomposition:
        """Rank 0's part. It also leaves the kernels in the compile cache for the others."""
        if settings.method == "dd":
            return slabs(scheme, settings)
        with self._timed("coarse", f"coarse solve on {shape_text(settings.coarse)}"):
            coarse = solve_coarse(self.model, scheme, settings, raise_if_signalled)
        with self._timed("colouring"):
            return colour(coarse, self.model, settings)

    def _solve_own_patches(self, whole: Decomposition, mine: dict[int, Ints], settings: Settings) -> None:
        """Makes no MPI call."""
        self._checkpoints.begin_attempt(vars(whole.scheme), settings.exact, whole.owners)
        self._patch_count = len(mine)
        for number, owned in mine.items():
            raise_if_signalled()
            patch = Patch(number, owned, whole, self.model, settings, raise_if_signalled)
            if settings.resume:
                self._checkpoints.restore(patch)
            self.patches.append(patch)
            patch.solve(self._pause)
            if self._checkpoints.is_long_run:
                self._checkpoints.save(self.patches)
        raise_if_signalled()

    def _pause(self) -> None:
        raise_if_signalled()
        if self._checkpoints.is_due:
            self._checkpoints.save(self.patches)
        if self.patches:
            done = len(self.patches) - 1 + self.patches[-1].part.relaxer.progress
            self.progress.advance(done / self._patch_count)

    def _saved_after(self, stop: Stopped) -> PatchyError:
        with self.team.together():
            self._checkpoints.save(self.patches)
        failures = [str(failure) for failure in self.team.gather(self._checkpoints.failure) if failure]
        return (
            PatchyError(f"stopped, and the checkpoint could not be written: {failures[0]}")
            if failures
            else stop
        )

    def _claim_checkpoint(self) -> None:
        output, settings = self.settings.output, self.settings
        if output is None:
            return
        if settings.resume and self._saved:
            checkpoints.check_unchanged(output, self._saved, self._manifest)
        elif settings.resume:
            checkpoints.discard_manifest(output)
            self.progress.stage("no checkpoint to resume from; starting afresh")
        elif self._saved and not settings.force:
            raise InputError(
                f"{checkpoints.folder_for(output)} holds an unfinished run; add --resume to continue it, or "
                "--force to discard it"
            )
        else:
            checkpoints.discard(output)

    def _require_target(self) -> None:
        found = any(len(patch.tiles.seeds) > 1 or patch.tiles.count(TARGET) for patch in self.patches)
        if self.problem.target and not self.team.total(found):
            raise InputError(
                f"the target {self.problem.target} has no free node of the grid in the box {self.problem.domain}: "
                "it lies outside, in an obstacle, or where data is missing"
            )

    def _write(self, output: str, scheme: Scheme, accuracy: Accuracy, repaired: bool) -> dict[str, Any]:
        team, settings, began = self.team, self.settings, time.perf_counter()
        self.progress.stage(f"writing {settings.output or 'a temporary file'}")
        mine = {patch.number: patch.report() for patch in self.patches}
        reports = team.gather((mine, self.warnings, len(cache.compiled)))
        by_number = {number: report for patches, _, _ in reports for number, report in patches.items()}
        summary = {
            "converged": True,
            "residual": accuracy.residual,
            "error_estimate": accuracy.error_estimate,
            "discretisation_error": accuracy.discretisation_error,
            "grid": list(settings.grid),
            "ranks": team.size,
            "rounds": self.rounds,
            "repaired": repaired,
            "compiled": sum(report[2] for report in reports),
            "warnings": [text for report in reports for text in report[1]] + accuracy.warnings(settings),
            "seconds": self.seconds,
            "patches": [by_number[number] for number in sorted(by_number)],
        }

        def attributes() -> dict[str, Any]:
            now = time.perf_counter()
            self.seconds.update(write=now - began, total=now - self._began)
            versions = {
                "patchy_mpi": __version__,
                "python": platform.python_version(),
                "numpy": np.__version__,
            }
            versions |= {"llvmlite": llvmlite.__version__, "hdf5": h5py.version.hdf5_version}
            return {
                "settings": settings.affecting_result() | {"threads": settings.threads},
                "problem": self._origin,
                "scheme": vars(scheme),
                "versions": versions,
                "summary": summary,
            }

        durable = time.perf_counter() - self._began > DURABLE_AFTER_SECONDS
        columns = result_columns(self.model, scheme, settings.save_control)
        try:
            write_result(
                team,
                output,
                self.grid,
                {p.number: p.tiles for p in self.patches},
                columns,
                attributes,
                durable,
            )
        except PatchyError:
            self._checkpoints.save(self.patches)
            raise
        team.on_first(lambda: settings.output and checkpoints.discard(settings.output))
        return team.share(summary)

    def _warn(self, text: str) -> None:
        self.warnings.append(text)

    @contextlib.contextmanager
    def _timed(self, stage: str, text: str | None = None) -> Iterator[None]:
        if text:
            self.progress.stage(text)
        began = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[stage] += time.perf_counter() - began
