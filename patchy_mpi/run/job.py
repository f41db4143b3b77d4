"""One solve, from a problem to a result file, on a team of ranks."""

import contextlib
import functools
import os
import time
from collections.abc import Iterable, Iterator
from typing import Any

from patchy_mpi.arrays import Ints, shape_text
from patchy_mpi.errors import InputError, NotConverged, PatchyError, Restart, Stopped
from patchy_mpi.native import cache
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches.accuracy import Accuracy, assess
from patchy_mpi.patches.coarse import Coarse, solve_coarse
from patchy_mpi.patches.decomposition import Decomposition, colour, scatter
from patchy_mpi.patches.discretisation import solve_middle_grid
from patchy_mpi.patches.exchange import exchange_until_settled
from patchy_mpi.patches.patch import Patch
from patchy_mpi.patches.plan import Plan
from patchy_mpi.problem.definition import Problem
from patchy_mpi.problem.domain import Grid
from patchy_mpi.problem.fingerprint import fingerprint
from patchy_mpi.problem.georeference import georeference_of
from patchy_mpi.problem.resolution import data_warnings
from patchy_mpi.run import checkpoints, footprint
from patchy_mpi.run.advice import overlap_advice
from patchy_mpi.run.plan import make_plan
from patchy_mpi.run.preflight import Preflight, Sizes
from patchy_mpi.run.progress import Progress
from patchy_mpi.run.settings import Settings, complete
from patchy_mpi.run.verdict import accuracy_warnings, needs_repair
from patchy_mpi.scheme.choice import Scheme, choose_scheme, under_fitting_scheme
from patchy_mpi.scheme.model import Model
from patchy_mpi.stopping import is_signalled, raise_if_signalled
from patchy_mpi.storage.columns import result_columns
from patchy_mpi.storage.drafts import draft_name, flag_name, remove_stale_drafts
from patchy_mpi.storage.writer import Datasets, prepare_writing, tiled_datasets, write_result

FINE_HEADROOM = 4.0
DURABLE_AFTER_SECONDS = 10.0


class Job:
    """Collective throughout. `origin` says in the file where the problem came from."""

    checkpoints_type = checkpoints.Checkpoints

    def __init__(
        self, team: Team, problem: Problem, settings: Settings, progress: Progress, origin: dict[str, Any]
    ) -> None:
        self.team, self.progress, self._began = team, progress, time.perf_counter()
        self.seconds = dict.fromkeys(("total", "coarse", "colouring", "solve", "check", "write"), 0.0)
        self.patches: list[Patch] = []
        self.rounds = 0
        self._coarse: Coarse | None = None
        self._saved = team.on_first(lambda: checkpoints.read_manifest(settings))
        with team.together():
            ranks = self._saved["settings"]["patches"] if self._saved else team.size
            self.settings, self.problem = complete(settings, problem, ranks)
            self.plan = make_plan(self.settings, self.problem)
            self.model = Model(self.problem)
        self.grid = Grid(problem.domain, self.settings.grid)
        manifest = team.on_first(lambda: checkpoints.describe(fingerprint(self.problem), self.settings))
        self._origin = origin | {"name": problem.name, "fingerprint": manifest["problem"]}
        self._origin["georeference"] = georeference_of(self.problem)
        self._checkpoints = self.checkpoints_type(self.settings, manifest, progress)

    def run(self, output: str) -> dict[str, Any]:
        """Solve, write `output`, and return the summary."""
        scheme, plan = self._prepare(output), self.plan
        try:
            scheme, accuracy = under_fitting_scheme(scheme, functools.partial(self._solve, plan))
            if repaired := needs_repair(accuracy, plan):
                self.progress.stage("the coarse grid misled the patches; solving again with exchange")
                scheme, accuracy = under_fitting_scheme(
                    scheme, functools.partial(self._solve, plan.repairing())
                )
            columns = result_columns(self.model, scheme, plan.stores_control)
            tiles = {patch.number: patch.tiles for patch in self.patches}
            reports = {patch.number: patch.report() for patch in self.patches}
            datasets = tiled_datasets(self.team, self.grid, tiles, columns)
            return self._write(output, scheme.record(), accuracy, repaired, reports, datasets)
        except Stopped as stop:
            raise self._saved_after(stop) from None

    def sizes(self) -> Sizes:
        """From the coarse solve alone."""
        team, problem, plan, scheme = self.team, self.problem, self.plan, self.first_scheme()
        whole = team.on_first(lambda: under_fitting_scheme(scheme, lambda tried: self.decompose(tried, plan)))
        patches, keeps_risk = (
            footprint.footprints(team, whole, problem, plan),
            whole.scheme.encoding.keeps_risk,
        )
        computed = sum(patch.computed for patch in patches) / self.grid.size
        saved = round(footprint.checkpoint_bytes(problem, plan, keeps_risk) * computed)
        return Sizes(patches, footprint.result_bytes(problem, plan, keeps_risk), saved)

    def _solve(self, plan: Plan, scheme: Scheme) -> tuple[Scheme, Accuracy]:
        """The paper's Steps 1 to 3, then the check of how well the patches fit."""
        team, self.patches = self.team, []
        with team.together():
            whole = self.decompose(scheme, plan) if team.rank == 0 else None
            prepare_writing(team, self.grid, scheme)
        self._preflight.check_memory(whole, plan)
        with (
            self._saving_for_others(),
            self._timed("solve", f"solving {plan.patches} patch(es) on {shape_text(plan.grid)}"),
        ):
            whole, mine = scatter(team, whole, plan.patches)
            with team.together():
                self._solve_own_patches(whole, mine, plan)
            if plan.exchanges:
                self.rounds = exchange_until_settled(team, whole, self.patches, plan, self._pause)
        with self._timed("check"):
            self._require_target(any(patch.tiles.has_target for patch in self.patches))
            with self._saving_for_others():
                middle = solve_middle_grid(team, whole, self.patches, self.model, plan, self._pause)
            accuracy = assess(team, whole, self.patches, plan, self.grid, middle)
        scheme.require_headroom(accuracy.largest_value, FINE_HEADROOM)
        return scheme, accuracy

    def _prepare(self, output: str) -> Scheme:
        """Refuse now what would fail later."""
        problem, plan = self.problem, self.plan
        self._check_first(output, self.grid.size * footprint.bytes_per_node(problem, plan, keeps_risk=False))
        scheme = self.first_scheme()
        self._claim(output)
        sizes = footprint.result_bytes, footprint.checkpoint_bytes
        self._warn(
            self._preflight.check_disk(*(size(problem, plan, scheme.encoding.keeps_risk) for size in sizes))
        )
        return scheme

    def _check_first(self, output: str, least_memory: float) -> None:
        """What can be refused before anything is compiled."""
        self._preflight = preflight = Preflight(self.team, self.problem, self.settings, self.plan, output)
        self.team.on_first(lambda: remove_stale_drafts(os.path.realpath(output)))
        preflight.check_output()
        preflight.check_least_memory(least_memory)

    def _claim(self, output: str) -> str:
        """Take over the checkpoint's folder. Returns the name that this run's drafts derive from."""
        team, draft = self.team, self.team.share(draft_name(os.path.realpath(output)))
        team.on_first(lambda: self._checkpoints.claim(self._saved))
        self._warn(self._preflight.thread_warnings())
        team.stop_request.name = functools.partial(flag_name, draft)
        return draft

    def _warn(self, texts: Iterable[str]) -> None:
        for text in texts if self.team.rank == 0 else ():
            self.progress.warn(text)

    def first_scheme(self) -> Scheme:
        plan = self.plan
        with self._timed("coarse", "preparing the problem (a first run compiles)"):
            return self.team.on_first(
                lambda: choose_scheme(
                    self.model,
                    paper=not plan.is_refined,
                    closed_form=plan.allows_closed_form,
                    tol=plan.tol,
                )
            )

    def decompose(self, scheme: Scheme, plan: Plan) -> Decomposition:
        """Rank 0's part. It also leaves the kernels in the compile cache for the others."""
        if plan.fixed_owners is not None:
            return Decomposition(scheme, plan.fixed_owners)
        if self._coarse is None or self._coarse.level.scheme is not scheme:  # a repair finds it done
            with self._timed("coarse", f"coarse solve on {shape_text(plan.coarse)}"):
                self._coarse = solve_coarse(self.model, scheme, plan, raise_if_signalled)
        with self._timed("colouring"):
            return colour(self._coarse, self.model, plan)

    def _solve_own_patches(self, whole: Decomposition, mine: dict[int, Ints], plan: Plan) -> None:
        """Makes no MPI call."""
        self._checkpoints.begin_attempt(whole.scheme.record(), plan.exchanges, whole.owners)
        self._patch_count = len(mine)
        for number, owned in mine.items():
            self._pause()
            patch = Patch(number, owned, whole, self.model, plan, self._pause)
            if number == 0 and (advice := overlap_advice(patch.report()["computed"], plan)):
                self.progress.advise(advice)
            if self.settings.resume:
                self._checkpoints.restore(patch)
            self.patches.append(patch)
            patch.solve(self._pause)
            if self._checkpoints.is_long_run:
                self._save()
        self._pause()

    def _save(self) -> None:
        self._checkpoints.save(self.patches)

    def _pause(self) -> None:
        if self._checkpoints.is_due or is_signalled():
            self._save()
        raise_if_signalled()
        self.team.stop_request.raise_if_sent()
        if self.patches:
            done = len(self.patches) - 1 + self.patches[-1].part.relaxer.progress
            self.progress.advance(done / self._patch_count)

    def _saved_after(self, stop: Stopped) -> PatchyError:
        with self.team.together():
            self._save() if self.team.is_sound_after(stop) else self._checkpoints.save([])
        failures = [str(failure) for failure in self.team.gather(self._checkpoints.failure) if failure]
        return (
            PatchyError(f"stopped, and the checkpoint could not be written: {failures[0]}")
            if failures
            else stop
        )

    @contextlib.contextmanager
    def _saving_for_others(self) -> Iterator[None]:
        """Keep this rank's work when another rank crashes, unless the input has to change anyway."""
        try:
            yield
        except (InputError, NotConverged, Restart, Stopped):
            raise
        except Exception as error:
            if self.team.is_sound_after(error):
                self._save()
            raise

    def _require_target(self, found: bool) -> None:
        if self.problem.target and not self.team.total(found):
            raise InputError(
                f"the target {self.problem.target} has no free node of the grid in the box "
                f"{self.problem.domain}: it lies outside, in an obstacle, or where data is missing"
            )

    def _write(
        self,
        output: str,
        scheme: dict[str, Any],
        accuracy: Accuracy,
        repaired: bool,
        mine: dict[int, dict[str, Any]],
        datasets: Datasets,
    ) -> dict[str, Any]:
        """`scheme` is a record, and `mine` has the reports of this rank's patches."""
        team, settings, began = self.team, self.settings, time.perf_counter()
        self.progress.stage(f"writing {settings.output or 'a temporary file'}")
        reports = team.gather((mine, len(cache.compiled)))
        by_number = {number: report for patches, _ in reports for number, report in patches.items()}
        summary = {
            "converged": True,
            "residual": accuracy.patchy.residual,
            "error_estimate": accuracy.error_estimate,
            "discretisation_error": accuracy.grid.mean,
            "observed_order": accuracy.grid.order,
            "reachable": accuracy.reachable,
            "borderline_nodes": accuracy.patchy.borderline_nodes,
            "grid": list(settings.grid),
            "ranks": team.size,
            "rounds": self.rounds,
            "repaired": repaired,
            "compiled": sum(report[1] for report in reports),
            "warnings": [*data_warnings(self.problem, self.grid), *accuracy_warnings(accuracy, self.plan)],
            "seconds": self.seconds,
            "patches": [by_number[number] for number in sorted(by_number)],
        }

        def attributes() -> dict[str, Any]:
            now = time.perf_counter()
            self.seconds.update(write=now - began, total=now - self._began)
            return {
                "settings": settings.affecting_result() | {"threads": settings.threads},
                "problem": self._origin,
                "scheme": scheme,
                "summary": summary,
            }

        durable = time.perf_counter() - self._began > DURABLE_AFTER_SECONDS
        # No checkpoint is saved from here on: the check has changed the patches' boundaries.
        write_result(
            team,
            output,
            self.grid,
            datasets,
            accuracy.error_map,
            attributes,
            durable,
            replace=settings.force,
        )
        team.on_first(self._checkpoints.discard)
        return team.share(summary)

    @contextlib.contextmanager
    def _timed(self, stage: str, text: str | None = None) -> Iterator[None]:
        if text:
            self.progress.stage(text)
        began = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[stage] += time.perf_counter() - began
