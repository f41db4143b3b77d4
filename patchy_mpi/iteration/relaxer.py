"""Driving the relaxation kernel over a set of tiles."""

import dataclasses
import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array, Floats, Ints
from patchy_mpi.errors import NotConverged, Restart
from patchy_mpi.native.kernels import run_kernel
from patchy_mpi.scheme import layout, rules
from patchy_mpi.scheme.choice import ELLIPSOID
from patchy_mpi.scheme.layout import DIRTY, FREE, Ellipsoid, Marking, Relaxation, Schedule
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.tiles import SLAB_NODES, Tiles

SECONDS_BETWEEN_PAUSES = 0.2


class NotEllipsoid(Restart):
    """The closed form does not hold at some node, so the whole solve must use the search."""


class StuckNode(Exception):
    """A node cannot move, so the tiles must be surveyed for more such nodes."""


def out_of_iterations(limit: int) -> NotConverged:
    return NotConverged(
        f"not converged within the limit of {limit} iterations; raise --max-iterations or --tol"
    )


@functools.cache
def _pool(threads: int) -> Any:
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(threads)


class Relaxer:
    """Iterates the scheme on the free nodes of `tiles`, on `threads` threads."""

    def __init__(
        self,
        tiles: Tiles,
        model: Model,
        schedule: Schedule,
        threads: int = 1,
        reduced: tuple[Floats, Ints] | None = None,
        least_tolerance: float = 0.0,
    ) -> None:
        self._tolerance = max(tiles.scheme.tolerance, least_tolerance)
        self.tiles, self.model, self.schedule = tiles, model, schedule
        self.rule: Ellipsoid | layout.Search
        if tiles.scheme.rule == ELLIPSOID:
            self.rule = rules.ellipsoid_rule(tiles, model)
            self.kernel = "scheme.kernels.ellipsoid.kernel"
        else:
            self.rule = rules.search_rule(tiles, model, reduced)
            self.kernel = f"scheme.kernels.search.{tiles.scheme.rule}"
        schedule.threaded = threads > 1
        self._scratches = [rules.scratch(tiles, self.rule) for _ in range(threads)]
        self._budget = 4

    def tally(self, counter: int) -> float:
        counts = [scratch.tally[counter] for scratch in self._scratches]
        return float(max(counts) if counter == layout.RESIDUAL else sum(counts))

    @property
    def progress(self) -> float:
        """The share of tiles that have nothing left to do for now."""
        return 1 - np.count_nonzero(self.schedule.pending) / max(self.schedule.count, 1)

    def arrays(self) -> dict[str, Array]:
        """All that changes while iterating. Refilling these continues a paused solve exactly."""
        schedule, tiles = self.schedule, self.tiles
        changing = {
            name: getattr(schedule, name) for name in ("pending", "visits", "sweeps", "raises", "shared")
        }
        changing |= {name: getattr(tiles, name) for name in ("state", "value", "risk", "gain", "policy")}
        changing["tally"] = self._scratches[0].tally
        return changing | ({"margins": self.rule.margins} if isinstance(self.rule, Ellipsoid) else {})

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
        self.run(on_pause)
        while self.schedule.single_pass and self.schedule.pending.any():
            self.mark_all()
            self.run(on_pause)

    def measure(self) -> Floats:
        """Rows (U, F(U) - U, step cost) of the dirty nodes. Records their policy, and changes no value."""
        if not self.schedule.pending.any():
            return np.zeros((0, 3))
        earlier, room, rows = (
            [scratch.tally.copy() for scratch in self._scratches],
            self.tiles.count(DIRTY),
            [],
        )
        for scratch in self._scratches:
            scratch.findings = np.empty((room, 3))
        self.run(lambda: None, dry=True)
        for scratch, tally in zip(self._scratches, earlier, strict=True):
            rows.append(scratch.findings[: int(scratch.tally[layout.FINDINGS])])
            scratch.tally[:], scratch.findings = tally, np.zeros((0, 3))
        return np.concatenate(rows)

    def run(self, on_pause: Callable[[], None], dry: bool = False) -> None:
        """Go on until no tile is pending or, for a single-pass schedule, to the end of the pass."""
        jobs = self.jobs(dry)
        while True:
            began = time.monotonic()
            statuses = self._on_threads(jobs)
            for job, status in zip(jobs, statuses, strict=True):
                if status not in (layout.DONE, layout.PAUSED):
                    raise self._fault(status, int(job.scratch.tally[layout.FAULTY_TILE]))
            if layout.PAUSED not in statuses:
                return
            pace = SECONDS_BETWEEN_PAUSES / max(time.monotonic() - began, 1e-6)
            self._budget = max(1, int(self._budget * min(pace, 8)))
            on_pause()

    def jobs(self, dry: bool = False) -> list[Relaxation]:
        tiles = self.tiles
        data, window = tiles.struct(), rules.window(tiles.grid.dim, tiles.edge)
        schedule = dataclasses.replace(self.schedule, sweep_limit=2**62) if dry else self.schedule
        return [
            Relaxation(
                tiles=data,
                schedule=schedule,
                window=window,
                scratch=scratch,
                rule=self.rule,
                dead=tiles.scheme.dead,
                tolerance=self._tolerance,
                budget=0,
                dry=dry,
            )
            for scratch in self._scratches
        ]

    def _on_threads(self, jobs: list[Relaxation]) -> list[int]:
        def work(job: Relaxation) -> int:
            job.budget = self._budget
            return run_kernel(self.kernel, job)

        if len(jobs) == 1:
            return [work(jobs[0])]
        return list(_pool(len(jobs)).map(work, jobs))

    def _new_pass(self) -> None:
        self.schedule.visits[:] = 0
        self.schedule.shared[:] = 0

    def _fault(self, status: int, slot: int) -> Exception:
        if status == layout.OUT_OF_SWEEPS:
            return out_of_iterations(self.schedule.sweep_limit)
        if status == layout.STUCK_NODE:
            return StuckNode()
        tiles, model = self.tiles, self.model
        places = tiles.places(np.array([slot]))
        places = places[tiles.state[places] & FREE > 0]
        if isinstance(self.rule, Ellipsoid):
            model.evaluate_checked(tiles.points(places), model.samples[None], tiles.fields[places])
            return NotEllipsoid()
        # The search's work array starts with the controls that it last tried.
        rule, tried = self.rule, [model.samples]
        for scratch in self._scratches if rule.rounds else ():
            trials = scratch.work[: rule.move_count * rule.width * layout.LANES]
            tried.append(trials.reshape(-1, rule.width, layout.LANES).swapaxes(1, 2).reshape(-1, rule.width))
        for controls in tried:
            model.evaluate_checked(tiles.points(places), controls[None], tiles.fields[places])
        return RuntimeError("the scheme gave NaN although the problem's functions did not")
