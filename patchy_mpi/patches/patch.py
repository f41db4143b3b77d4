"""Step 3.2: one patch, solved from the coarse solution alone."""

import time
from collections.abc import Callable
from typing import Any

from patchy_mpi.arrays import Ints
from patchy_mpi.iteration.subproblem import Subproblem, solve_level
from patchy_mpi.patches.coarse import LEAST_RATIO
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.narrowing import narrow
from patchy_mpi.patches.overlap import patch_marks
from patchy_mpi.patches.plan import Plan
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.layout import COMPUTED, OWNED
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.level import Level
from patchy_mpi.tiles.tiles import Tiles


def patch_tiles(whole: Decomposition, owned: Ints, plan: Plan, grid: Grid) -> Tiles:
    return Tiles(grid, whole.scheme, *patch_marks(whole, owned, plan, grid.shape), whole.cuts, plan.halo)


class Patch:
    def __init__(
        self,
        number: int,
        owned: Ints,
        whole: Decomposition,
        model: Model,
        plan: Plan,
        on_pause: Callable[[], None] = lambda: None,
    ) -> None:
        """Lay the patch out on the fine grid, after solving it on any levels in between."""
        began = time.perf_counter()
        self.number, self.owned, self.plan, self._coarse = number, owned, plan, whole.level
        self.resumed = False
        self.exchanges = plan.exchanges
        # An exchange only ever lowers values, so it has to start from dead boundaries.
        guide, outside = (
            whole.level,
            whole.boundaries if plan.has_coarse_boundary and not plan.exchanges else (),
        )
        fine = Grid(model.domain, plan.grid)
        for shape in plan.between if guide and not plan.exchanges else ():
            if plan.narrows_overlap and plan.middle and LEAST_RATIO * shape[0] > plan.middle[0]:
                break
            tiles = patch_tiles(whole, owned, plan, Grid(model.domain, shape))
            solve_level(tiles, model, plan.iteration, guide, on_pause, outside)
            guide = Level.of(tiles)
        narrowed = narrow(whole, owned, model, plan, guide, on_pause) if plan.narrows_overlap else None
        self.middle: Tiles | None = None
        """The patch solved on the middle grid, if that has set its overlap."""
        if narrowed:
            self.tiles, self.middle, guide, outside = narrowed
        else:
            self.tiles = patch_tiles(whole, owned, plan, fine)
        self.part = Subproblem(self.tiles, model, plan.iteration, guide, outside)
        self.seconds = time.perf_counter() - began

    def solve(self, on_pause: Callable[[], None] = lambda: None) -> None:
        """Iterate to convergence, with no communication. A patch of an exchange waits for that."""
        began, part = time.perf_counter(), self.part
        if self.exchanges:
            return
        part.converge(on_pause)
        if part.order < self.plan.order:
            part.begin_second_order(part.cost_factors())
            part.converge(on_pause)
        if self.plan.after_solve and self._coarse:
            self.plan.after_solve(self.tiles, self._coarse)
        self.seconds += time.perf_counter() - began

    def report(self) -> dict[str, Any]:
        updates, evaluations = self.part.work()
        counts = {"owned": self.tiles.count(OWNED), "computed": self.tiles.count(COMPUTED)}
        return counts | {
            "seconds": self.seconds,
            "updates": updates,
            "evaluations": evaluations,
            "first_order_nodes": self.part.first_order_nodes,
            "resumed": self.resumed,
        }
