"""Driving the relaxation kernel over a set of tiles."""

import dataclasses
import time
from collections.abc import Callable

import numpy as np

from patchy_mpi.arrays import Array, Bools, Floats, Ints
from patchy_mpi.errors import NotConverged
from patchy_mpi.iteration.layout import HALTED, HELD, Relaxation, Residuals, Schedule
from patchy_mpi.iteration.policy_evaluation import follow_policy, is_worthwhile, next_stop, period, slow_nodes
from patchy_mpi.iteration.schedule import turn_order
from patchy_mpi.iteration.windows import window, window_scratch
from patchy_mpi.native.kernels import run_kernel
from patchy_mpi.parallel.threads import on_threads
from patchy_mpi.scheme import layout
from patchy_mpi.scheme.layout import DIRTY, FREE, Policy
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.rule import Shortlists
from patchy_mpi.scheme.stencil import make_stencil
from patchy_mpi.scheme.table.building import step_table
from patchy_mpi.tiles.layout import Marking
from patchy_mpi.tiles.tiles import SLAB_NODES, Tiles

SECONDS_BETWEEN_PAUSES = 0.2
VISITS_PER_ROUND = 4
"""Enough to settle a ridge between two tiles. More would mostly refine what the next halo undoes."""
VISITS_PER_PERIOD = 4
"""At least, between steps of policy iteration, so that all the slow tiles improve their policy."""
RESIDUAL_COLUMNS = ("value", "rise", "step_cost", "place", "old_risk", "new_risk")


class StuckNode(Exception):
    """A node cannot move, so the tiles must be searched for more such nodes."""


def out_of_iterations(limit: int) -> NotConverged:
    return NotConverged(
        f"not converged within the limit of {limit} iterations; raise --max-iterations or --tol"
    )


class Relaxer:
    """Iterates the scheme on the free nodes of `tiles`, on `threads` threads."""

    def __init__(
        self,
        tiles: Tiles,
        model: Model,
        schedule: Schedule,
        threads: int = 1,
        shortlists: Shortlists | None = None,
        least_tolerance: float = 0.0,
        order: int = 1,
    ) -> None:
        self.slack = tiles.scheme.slack(tiles.grid, order)
        self.tiles, self.model, self.schedule = tiles, model, schedule
        self._shortlists, self._tolerance = shortlists, max(tiles.scheme.tolerance, least_tolerance)
        schedule.threaded = threads > 1
        self._table = None if shortlists else step_table(model, tiles.scheme, tiles.grid, tiles.edge)
        self._jobs = self._make_jobs(threads, dry=False)
        self._budget = 4
        # For policy iteration. They are arrays so that a checkpoint can refill them.
        self._sweeps_at_stop = np.array([period(tiles.scheme) or 0])
        self._updates_at_step = np.zeros(1)

    def tally(self, counter: int) -> float:
        counts = [job.stencil.tally[counter] for job in self._jobs]
        return float(max(counts) if counter == layout.RESIDUAL else sum(counts))

    @property
    def progress(self) -> float:
        """The share of tiles that have nothing left to do for now."""
        return 1 - np.count_nonzero(self.schedule.pending) / max(self.schedule.count, 1)

    def arrays(self) -> dict[str, Array]:
        """All that changes while iterating. Refilling these continues a paused solve exactly."""
        schedule, tiles = self.schedule, self.tiles
        changing = {
            name: getattr(schedule, name)
            for name in ("pending", "visits", "sweeps", "raises", "shared", "passes")
        }
        changing |= {name: getattr(tiles, name) for name in ("state", "value", "risk", "cost_factor")}
        changing |= {name: getattr(tiles.policy, name) for name in ("foot", "step_cost", "control")}
        changing |= {"sweeps_at_stop": self._sweeps_at_stop, "updates_at_step": self._updates_at_step}
        return changing | {"tally": self._jobs[0].stencil.tally} | tiles.scheme.rule.state(self._jobs[0].rule)

    def mark_all(self) -> None:
        """Make every free node dirty, and start a new pass."""
        tiles, schedule = self.tiles, self.schedule
        for start in range(0, tiles.state.size, SLAB_NODES):
            state = tiles.state[start : start + SLAB_NODES]
            state |= (state & FREE) * np.uint8(DIRTY // FREE)
        schedule.pending[:] = tiles.having(FREE)[schedule.order]
        self._new_pass()

    def unmark_all(self) -> None:
        self.tiles.state &= ~np.uint8(DIRTY)
        self.schedule.pending[:] = 0

    def mark_around(self, places: Ints, bits: int = FREE) -> None:
        """Make dirty the nodes next to `places` that have all the state `bits`, and start a new pass."""
        schedule = self.schedule
        job = Marking(
            tiles=self.tiles.struct(),
            count=len(places),
            places=places,
            bits=bits,
            position=schedule.position,
            pending=schedule.pending,
        )
        run_kernel("tiles.kernels.lookup.mark_around", job)
        self._new_pass()

    def converge(self, on_pause: Callable[[], None] = lambda: None) -> None:
        """Iterate until no node is dirty. `on_pause` is called a few times a second."""
        if not self.schedule.single_pass:
            while not self._converges_soon(on_pause):
                self._evaluate_policy()
            return
        self.run(on_pause)
        while self.schedule.single_pass and self.schedule.pending.any():
            self.mark_all()
            self.run(on_pause)

    def advance(self, released: Bools, on_pause: Callable[[], None]) -> None:
        """One pass over the `released` slots, for when the boundary is still changing."""
        schedule = self.schedule
        is_released = released[schedule.order]
        if not (schedule.pending & is_released).any():
            return
        if schedule.single_pass:
            self.mark_all()
            self.run(on_pause)
            return
        self._new_pass()
        schedule.visits[:] = HELD * ~is_released
        visits, schedule.single_pass = schedule.visits_per_pass, True
        schedule.visits_per_pass = min(visits, VISITS_PER_ROUND)
        try:
            is_slow = not self._converges_soon(on_pause)
        finally:
            schedule.visits_per_pass, schedule.single_pass = visits, False
        if is_slow:
            self._evaluate_policy()
        turn_order(schedule)

    def measure(self, columns: tuple[str, ...] = RESIDUAL_COLUMNS) -> Floats:
        """For each dirty node a row of fields of `Residuals`. Records the policy, changes no value."""
        if not self.schedule.pending.any():
            return np.zeros((0, len(columns)))
        jobs, rule = self._make_jobs(len(self._jobs), dry=True), self.tiles.scheme.rule
        for name, array in rule.state(jobs[0].rule).items():
            array[...] = rule.state(self._jobs[0].rule)[name]
        self._run(jobs, lambda: None)
        found = [(job.residuals, int(job.stencil.tally[layout.MEASURED])) for job in jobs]
        return np.concatenate([np.column_stack([getattr(r, name)[:n] for name in columns]) for r, n in found])

    def run(self, on_pause: Callable[[], None]) -> None:
        """Go on until no tile is pending or, for a single-pass schedule, to the end of the pass."""
        self._run(self._jobs, on_pause)

    def _converges_soon(self, on_pause: Callable[[], None]) -> bool:
        """Run, but stop when a step of policy iteration is due."""
        schedule, limit, every = self.schedule, self.schedule.sweep_limit, period(self.tiles.scheme)
        updates_at_last = self._updates_at_step[0]
        if every and updates_at_last:  # cycles span tiles, so settling one before moving on is wasted
            schedule.visits_per_pass = 1
            schedule.sweeps_per_visit = min(schedule.sweeps_per_visit, every // VISITS_PER_PERIOD)
        while True:
            if every:
                schedule.sweep_limit = min(limit, int(self._sweeps_at_stop[0]))
            try:
                self.run(on_pause)
                return True
            except NotConverged:
                if not every or schedule.sweep_limit == limit:
                    raise
            finally:
                schedule.sweep_limit = limit
            self._sweeps_at_stop[0] = next_stop(int(schedule.sweeps.max()), every)
            if is_worthwhile(self.tiles, schedule.sweeps, self.tally(layout.UPDATES), updates_at_last):
                return False
            schedule.shared[HALTED] = 0

    def _evaluate_policy(self) -> None:
        """Give the slow tiles the values of their current policy."""
        tiles, policy, unfinished = self.tiles, self.tiles.policy, self.tiles.select(DIRTY, DIRTY)
        self._updates_at_step[0] = self.tally(layout.UPDATES)
        self.unmark_all()
        self._mark(slow_nodes(tiles, self.schedule.sweeps))
        tiles.policy = policy if policy.count else Policy.blank(tiles.state.size, tiles.grid.dim)
        found = self.measure(("place", "leak", "stored_rise", "risk_rise"))
        found = found[np.argsort(found[:, 0])]
        measured, rows = found[:, 0].astype(np.int64), np.isfinite(found).all(axis=1)
        places = measured[rows]
        if len(places):
            places = follow_policy(tiles, places, found[rows, 2:], found[rows, 1])
        if tiles.scheme.is_discounted:  # order 2's limit is not linear, so values may have fallen too far
            self.schedule.raises[:] = 0
        tiles.policy = policy
        self.mark_around(places)
        self._mark(np.concatenate([unfinished, measured]))

    def _mark(self, places: Ints) -> None:
        self.tiles.state[places] |= DIRTY
        self.schedule.pending[self.schedule.position[places // self.tiles.nodes]] = 1
        self._new_pass()

    def _run(self, jobs: list[Relaxation], on_pause: Callable[[], None]) -> None:
        while True:
            began = time.monotonic()
            statuses = self._on_threads(jobs)
            for job, status in zip(jobs, statuses, strict=True):
                if status not in (layout.DONE, layout.PAUSED):
                    raise self._fault(status, job)
            if layout.PAUSED not in statuses:
                return
            pace = SECONDS_BETWEEN_PAUSES / max(time.monotonic() - began, 1e-6)
            self._budget = max(1, int(self._budget * min(pace, 8)))
            on_pause()

    def _make_jobs(self, threads: int, dry: bool) -> list[Relaxation]:
        tiles, dim, data = self.tiles, self.tiles.grid.dim, self.tiles.struct()
        wants_step, room = dry or tiles.policy.count > 0, tiles.count(DIRTY) if dry else 0
        stencils = [
            make_stencil(self.model, tiles.scheme, tiles.grid, self._tolerance, wants_step)
            for _ in range(threads)
        ]
        for stencil in stencils:
            stencil.defect_share, stencil.cost_share = self.slack
        scratches = (
            [self._table] * threads
            if self._table
            else tiles.scheme.rule.scratch(self.model, data, stencils, self._shortlists)
        )
        return [
            Relaxation(
                tiles=data,
                window=window(dim, tiles.edge),
                stencil=stencil,
                neighbours=np.zeros(3**dim, np.int64),
                margin=np.zeros(3**dim),
                dry=dry,
                schedule=dataclasses.replace(self.schedule, sweep_limit=2**62) if dry else self.schedule,
                scratch=window_scratch(dim, tiles.edge),
                rule=scratch,
                residuals=Residuals(value=np.empty(room), rise=np.empty(room), step_cost=np.empty(room)),
                budget=0,
            )
            for stencil, scratch in zip(stencils, scratches, strict=True)
        ]

    def _on_threads(self, jobs: list[Relaxation]) -> list[int]:
        kernel = "tabulated.relax" if self._table else f"rules.{self.tiles.scheme.rule.name}"

        def work(job: Relaxation) -> int:
            job.budget = self._budget
            return run_kernel(f"iteration.kernels.{kernel}", job)

        return on_threads(work, jobs)

    def _new_pass(self) -> None:
        schedule = self.schedule
        schedule.visits[:] = HELD * (schedule.opening[schedule.order] > schedule.passes)
        schedule.shared[:] = 0

    def _fault(self, status: int, job: Relaxation) -> Exception:
        if status == layout.OUT_OF_SWEEPS:
            return out_of_iterations(self.schedule.sweep_limit)
        if status == layout.STUCK_NODE:
            return StuckNode()
        tiles, model = self.tiles, self.model
        places = tiles.places(np.array([int(job.stencil.tally[layout.FAULTY_TILE])]))
        places = places[tiles.state[places] & FREE > 0]
        for controls in (model.samples, tiles.scheme.rule.tried_controls(job.rule)):
            if controls is not None:
                model.evaluate_checked(tiles.points(places), controls[None], tiles.fields[places])
        if tiles.scheme.rule.moves_every_way:
            return tiles.scheme.misfit_of_closed_form()
        return RuntimeError("the scheme gave NaN although the problem's functions did not")
