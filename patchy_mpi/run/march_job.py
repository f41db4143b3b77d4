"""One solve of a problem with a time axis, on a team of ranks."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from patchy_mpi.arrays import shape_text
from patchy_mpi.errors import Stopped
from patchy_mpi.marching.accuracy import assess
from patchy_mpi.marching.boxes import Box, even_boxes
from patchy_mpi.marching.choice import first_pace, keeping_up_with, top_speed
from patchy_mpi.marching.coarse import CoarseSolution, coarser_course, solve_coarse, thinned
from patchy_mpi.marching.course import Course, Lockstep
from patchy_mpi.marching.frame import Frame, clock_of, space_of
from patchy_mpi.marching.halos import Halos
from patchy_mpi.marching.pace import Pace, PaceMisfit
from patchy_mpi.marching.patch import MarchedPatch
from patchy_mpi.marching.probes import Probes
from patchy_mpi.marching.spool import Spool, node_type
from patchy_mpi.parallel.emergency import remove_files
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches.accuracy import Accuracy
from patchy_mpi.patches.plan import Plan
from patchy_mpi.problem.domain import Grid
from patchy_mpi.run import footprint, march_footprint
from patchy_mpi.run.job import Job
from patchy_mpi.run.march_checkpoints import MarchCheckpoints
from patchy_mpi.run.preflight import Sizes
from patchy_mpi.run.verdict import needs_repair
from patchy_mpi.stopping import is_signalled, raise_if_signalled
from patchy_mpi.storage.assembly import fill_from_spools, spooled_kinds
from patchy_mpi.storage.drafts import spool_name
from patchy_mpi.storage.writer import Datasets

T = TypeVar("T")


class Division(NamedTuple):
    """What all ranks know before the patches march."""

    plan: Plan
    course: Course
    probes: Probes
    coarse_course: Course
    coarse: CoarseSolution
    computed: list[Box]
    spools: list[Spool]


class MarchJob(Job):
    checkpoints_type = MarchCheckpoints
    _checkpoints: MarchCheckpoints
    _draft = ""
    _marched: Sequence[tuple[list[MarchedPatch], Lockstep]] = ()

    def run(self, output: str) -> dict[str, Any]:
        self._check_first(output, space_of(self.grid).size * march_footprint.LEAST_BYTES)
        pace = self._first_pace(self.grid)
        self._draft = self._claim(output)
        try:
            division, accuracy = _at_fitting_pace(pace, functools.partial(self._march, self.plan))
            if repaired := needs_repair(accuracy, self.plan):
                self.progress.stage("the coarse grid misled the patches; solving again with exchange")
                again = functools.partial(self._march, self.plan.repairing())
                division, accuracy = _at_fitting_pace(division.course.pace, again)
            fill = functools.partial(fill_from_spools, self.team, self.grid, division.spools)
            datasets = Datasets(spooled_kinds(division.spools[0]), fill)
            reports = {patch.number: patch.report() for patch in self._own_patches()}
            return self._write(output, division.course.pace.record(), accuracy, repaired, reports, datasets)
        except Stopped as stop:
            raise self._saved_after(stop) from None
        finally:
            self._remove_spools()

    def sizes(self) -> Sizes:
        """The top speed is that on the coarse grid, since the fine one may not fit here."""
        coarse = Grid(self.grid.domain, self.plan.coarse)
        division = _at_fitting_pace(self._first_pace(coarse), functools.partial(self._divide, self.plan))
        return self._sizes_of(division)

    def _march(self, plan: Plan, pace: Pace) -> tuple[Division, Accuracy]:
        self._marched = ()
        self._remove_spools()
        team, division = self.team, self._divide(plan, pace)
        self._preflight.check_patches((sizes := self._sizes_of(division)).patches)
        self._warn(self._preflight.check_disk(sizes.result, sizes.checkpoint, sizes.scratch))
        self._checkpoints.begin_attempt(pace.record(), plan.exchanges)
        mine = list(range(team.rank, len(division.spools), team.size))
        with self._timed("solve", f"marching {len(division.spools)} patch(es) on {shape_text(plan.grid)}"):
            if plan.exchanges:
                self._march_together(division, mine, team)
            else:
                with self._saving_for_others(), team.together():
                    for number in mine:
                        self._march_together(division, [number], Team())
        with self._timed("check"):
            return division, self._assess(division)

    def _assess(self, division: Division) -> Accuracy:
        team, probes, patches = self.team, division.probes, self._own_patches()
        self._require_target(any(patch.march.has_met_target for patch in patches))
        coarsest = coarser_course(division.course, thinned(division.coarse.grid, 2), probes)
        coarse = [
            division.coarse,
            team.on_first(lambda: solve_coarse(coarsest, probes, False, raise_if_signalled)),
        ]
        census = sum((patch.census.sum(axis=0) for patch in patches), np.zeros(3, np.int64))
        return assess(team, division.course, division.spools, census, probes, coarse)

    def _own_patches(self) -> list[MarchedPatch]:
        return [patch for patches, _ in self._marched for patch in patches]

    def _first_pace(self, surveyed: Grid) -> Pace:
        team, plan = self.team, self.plan
        with self._timed("coarse", "preparing the problem (a first run compiles)"):
            pace = team.on_first(lambda: first_pace(self.model, self.grid, plan.order, plan.tol))
            with team.together():
                boxes = even_boxes(Box.whole(space_of(surveyed)), plan.patches)[team.rank :: team.size]
                speeds = [top_speed(self.model, surveyed, box, pace, raise_if_signalled) for box in boxes]
            finer = float((space_of(surveyed).spacing / space_of(self.grid).spacing).max())
            return keeping_up_with(self.model, pace, finer * max(team.gather(max(speeds, default=0.0))))

    def _divide(self, plan: Plan, pace: Pace) -> Division:
        team, grid, space = self.team, self.grid, space_of(self.grid)
        with team.together():
            stored, owned, probes = (
                grid.axes[clock_of(grid.domain)],
                even_boxes(Box.whole(space), plan.patches),
                Probes.within(grid),
            )
            course = Course(self.model, grid, pace, stored, plan.iteration.sweep_limit)
            coarse_course = coarser_course(course, Grid(grid.domain, plan.coarse), probes)
        overlaps = len(owned) > 1 and not plan.exchanges
        follows_paths = overlaps and plan.overlap is None
        with self._timed("coarse", f"coarse march on {shape_text(space_of(coarse_course.grid).shape)}"):
            coarse = team.on_first(
                lambda: solve_coarse(coarse_course, probes, follows_paths, raise_if_signalled)
            )
        with self._timed("colouring"):
            if follows_paths:
                computed = [coarse.visited_from(box, grid) for box in owned]
            else:
                computed = [box.grown(space, (plan.overlap or 0) * overlaps) for box in owned]
        dtype = node_type(pace.deadline is not None, self.model.control_width * plan.stores_control)
        spools = [
            Spool(spool_name(self._draft, number), box, box.grown(space, int(overlaps)), dtype, len(stored))
            for number, box in enumerate(owned)
        ]
        return Division(plan, course, probes, coarse_course, coarse, computed, spools)

    def _march_together(self, division: Division, numbers: list[int], team: Team) -> None:
        """Collective over `team`. That of one patch makes no MPI call."""
        plan, course = division.plan, division.course
        coarse = None if plan.exchanges else (division.coarse_course, division.coarse)
        with team.together():
            patches = [
                MarchedPatch(
                    n, course, division.computed[n], division.spools[n], self.settings.threads, coarse
                )
                for n in numbers
            ]
            frames = [
                Frame(self.grid, box, course.pace.halo, True) for box in division.computed * plan.exchanges
            ]
            halos, lockstep = Halos(team, frames, patches), Lockstep(course, patches, team)
        if self.settings.resume:
            self._resume(patches, lockstep, team)

        def between_steps() -> None:
            # Patches that exchange can only go on from the same step, so they all save at once.
            if team.total(self._checkpoints.is_due):
                with team.together():
                    self._save()
            halos.exchange()

        self._marched = [*self._marched, (patches, lockstep)]
        lockstep.run(self._pause, between_steps)
        with team.together():
            if self._checkpoints.is_long_run:
                self._save()
        self.rounds = (lockstep.periods + 1) * len(course.steps) * (len(frames) > 1)

    def _resume(self, patches: list[MarchedPatch], lockstep: Lockstep, team: Team) -> None:
        with team.together():
            mine = {self._checkpoints.position(patch) for patch in patches}
        positions = set().union(*team.gather(mine))
        if len(positions) > 1 and team.rank == 0:
            self.progress.warn("the patches' checkpoints are from different steps, so all are computed again")
        if len(positions) == 1 and any(position := positions.pop()):
            lockstep.periods, lockstep.steps = position
            with team.together():
                for patch in patches:
                    self._checkpoints.restore_march(patch)

    def _save(self) -> None:
        for patches, lockstep in self._marched:
            self._checkpoints.save_march(patches, lockstep)

    def _pause(self) -> None:
        if is_signalled():
            self._save()
        raise_if_signalled()
        self.team.stop_request.raise_if_sent()
        self.progress.advance(self._marched[-1][1].progress)

    def _sizes_of(self, division: Division) -> Sizes:
        plan, pace = division.plan, division.course.pace
        plan = dataclasses.replace(plan, patches=len(division.spools))
        patches = [
            march_footprint.of_patch(self.model, pace, plan, box, spool, self.team.size)
            for box, spool in zip(division.computed, division.spools, strict=True)
        ]
        spooled = march_footprint.spool_bytes(division.spools)
        saved = spooled + march_footprint.STATE_BYTES * sum(box.size for box in division.computed)
        result = footprint.result_bytes(self.problem, plan, keeps_risk=True) + 8 * self.grid.size * bool(
            pace.deadline
        )
        return Sizes(patches, result, saved, spooled)

    def _remove_spools(self) -> None:
        numbers = range(self.team.rank, self.plan.patches, self.team.size)
        remove_files([spool_name(self._draft, number) for number in numbers])


def _at_fitting_pace(pace: Pace, attempt: Callable[[Pace], T]) -> T:
    while True:
        try:
            return attempt(pace)
        except PaceMisfit as misfit:
            pace = misfit.mended(pace)
