"""Driving the kernel that takes one step, on some threads."""

import math

import numpy as np

from patchy_mpi.arrays import Bytes, Floats, offsets
from patchy_mpi.marching.frame import Frame, padded
from patchy_mpi.marching.layout import TERMS, Step
from patchy_mpi.marching.pace import Pace
from patchy_mpi.marching.scenery import Scenery
from patchy_mpi.marching.searches import Searcher, make_lattice, make_stepping
from patchy_mpi.native.binding import Bound
from patchy_mpi.native.structs import LANES
from patchy_mpi.parallel.threads import on_threads
from patchy_mpi.problem.domain import has_last_time
from patchy_mpi.scheme.encoding import HOPELESS_RISK
from patchy_mpi.scheme.layout import DONE, EVALUATIONS, UPDATES
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.search.rule import minimiser

LEAST_HOPE = 1e-4
"""Cutting off the blur ahead of a front slows it by about this share. A periodic march has no deadline to
miss, and cuts where the stationary scheme does, to keep traps shut."""
STEEPEST = 4.0
"""A value that changes faster than so many cost scales across the domain is taken to jump."""


class Stepper:
    """Fill in `tasks` and `walls`, and then `run`."""

    def __init__(
        self,
        model: Model,
        frame: Frame,
        pace: Pace,
        scenery: Scenery,
        slices: Floats,
        threads: int,
        keeps_choices: bool,
    ) -> None:
        dim, width = frame.space.dim, model.samples.shape[1]
        self._discount, self._scenery, self._terms = model.problem.discount, scenery, np.zeros(TERMS)
        self.tasks: Bytes = padded((frame.size,), 0, np.uint8)
        self.walls: Bytes = padded((frame.size,), 0, np.uint8)
        self.choices = padded(((dim + width) * keeps_choices, frame.size), 0.0)
        """Each node's last velocity in cells, and then its control."""
        lattice, steps = make_lattice(frame, scenery.fields, scenery.trends), offsets(dim, -1, 1)
        self._searchers, self._jobs = [Searcher(model, pace, frame) for _ in range(threads)], []
        for thread, searcher in enumerate(self._searchers):
            stepping = make_stepping(model, lattice, searcher.trials, self._terms, slices)
            search = searcher.search(Bound("marching.kernels.objective.at_nodes", stepping).callee)
            job = Step(
                stepping=stepping,
                search=search,
                minimise=minimiser(search),
                order=pace.order,
                first_row=thread,
                row_step=threads,
                tasks=self.tasks,
                walls=self.walls,
                steps=steps,
                nearest_first=np.argsort(np.count_nonzero(steps, axis=1), kind="stable"),
                shut=np.zeros(len(steps) + LANES, np.int64),
                dead=pace.dead,
                least_hope=LEAST_HOPE if has_last_time(model.domain) else 1 - HOPELESS_RISK,
                cell_cost=STEEPEST * pace.cell_cost(frame.grid),
                search_share=pace.search_share(frame.grid),
                choice_width=width * keeps_choices,
                choices=self.choices,
            )
            self._jobs.append(job)
        self._kernels = [Bound("marching.kernels.step.step_back", job) for job in self._jobs]

    def run(self, middle: float, duration: float, reach: int, source: int, destination: int) -> float:
        """From the slice numbered `source` to an earlier one. Returns the top speed, in cells per time."""
        discount = self._discount
        weight = -math.expm1(-discount * duration) / discount if discount else duration
        lag = middle - self._scenery.field_time
        self._terms[:] = middle, duration, math.exp(-discount * duration), weight, lag, reach
        for job in self._jobs:
            job.stepping.farthest[:] = 0
        statuses = on_threads(lambda kernel: kernel(source, destination), self._kernels)
        for searcher, status in zip(self._searchers, statuses, strict=True):
            if status != DONE:
                raise searcher.fault()
        return max(float(job.stepping.farthest.max()) for job in self._jobs) / duration

    def work(self) -> tuple[int, int]:
        """Node updates and evaluations so far."""
        tally = np.sum([job.search.trials.stencil.tally for job in self._jobs], axis=0)
        return int(tally[UPDATES]), int(tally[EVALUATIONS])
