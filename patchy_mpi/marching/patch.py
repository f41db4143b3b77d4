"""One patch of a march: a box of space at all times."""

import time
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array
from patchy_mpi.marching import overtime
from patchy_mpi.marching.boxes import Box
from patchy_mpi.marching.coarse import CoarseFeed, CoarseSolution
from patchy_mpi.marching.course import Course, Marcher
from patchy_mpi.marching.frame import Frame, clock_of, space_of
from patchy_mpi.marching.layout import RISK
from patchy_mpi.marching.pace import Step
from patchy_mpi.marching.spool import Spool


class MarchedPatch(Marcher):
    """Its halo comes from the `coarse` solution on its course, or else from `marching.halos`."""

    def __init__(
        self,
        number: int,
        course: Course,
        computed: Box,
        spool: Spool,
        threads: int,
        coarse: tuple[Course, CoarseSolution] | None,
    ) -> None:
        is_fed = computed.size < space_of(course.grid).size
        frame = Frame(course.grid, computed, course.pace.halo, is_fed)
        self._keeps_control = "control" in (spool.dtype.names or ())
        super().__init__(course, frame, threads, self._keeps_control)
        self.number, self.spool, self.resumed, self._seconds = number, spool, False, 0.0
        self.census = np.zeros((spool.count, 3), np.int64)
        """By stored time, of the owned nodes: the free, the finite among those, and the infinite."""
        self._feed = None
        if coarse and is_fed:
            self._halo = np.flatnonzero(frame.present & ~frame.in_core)
            position = frame.nodes(self._halo) * (space_of(coarse[0].grid).cells / frame.space.cells)
            self._feed = CoarseFeed(*coarse, position)

    def take(self, number: int) -> None:
        began = time.perf_counter()
        super().take(number)
        self._seconds += time.perf_counter() - began

    def state(self) -> dict[str, Array]:
        return super().state() | {"census": self.census, "has_met_target": self.march.has_met_target}

    def report(self) -> dict[str, Any]:
        updates, evaluations = self.march.stepper.work()
        return {
            "owned": self.spool.owned.size * self.spool.count,
            "computed": self.frame.core.size * self.spool.count,
            "seconds": self._seconds,
            "updates": updates,
            "evaluations": evaluations,
            "first_order_nodes": 0,
            "resumed": self.resumed,
        }

    def _after(self, step: Step) -> None:
        self.course.pace.require_speed(self.march.top_speed)
        if self._feed:
            self.march.feed(self._halo, *self._feed.at(step.start))

    def _store(self, number: int) -> None:
        march, frame, kept = self.march, self.frame, self.spool.kept
        values, nodes = march.values(), np.empty(kept.shape, self.spool.dtype)
        if deadline := self.course.pace.deadline:
            nodes[overtime.DATASET] = frame.part(values, kept)
            values = deadline.cut(values, self.course.grid.axes[clock_of(frame.grid.domain)][number])
        is_free = ~march.scene.blocked
        is_free[march.scene.target] = False
        is_steered = is_free & np.isfinite(values)
        nodes["value"], nodes["risk"] = frame.part(values, kept), frame.part(march.now[RISK], kept)
        if self._keeps_control:
            controls = march.stepper.choices[frame.space.dim :][: march.model.control_width]
            nodes["control"] = np.moveaxis(frame.part(np.where(is_steered, controls, np.nan), kept), 0, -1)
        self.spool.write(number, nodes)
        counted = is_free, is_steered, np.isinf(values)
        self.census[number] = [np.count_nonzero(frame.part(marks, self.spool.owned)) for marks in counted]
