"""Step 3.2: one patch, solved from the coarse solution alone."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from patchy_mpi.arrays import Ints
from patchy_mpi.iteration.subproblem import Subproblem
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.overlap import patch_marks
from patchy_mpi.problem.domain import Grid
from patchy_mpi.run.settings import Settings
from patchy_mpi.scheme.layout import COMPUTED, FREE, OWNED
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.level import Level
from patchy_mpi.tiles.tiles import Tiles


def patch_tiles(whole: Decomposition, owned: Ints, settings: Settings, grid: Grid) -> Tiles:
    return Tiles(grid, whole.scheme, *patch_marks(whole, owned, settings, grid.shape))


class Patch:
    def __init__(
        self,
        number: int,
        owned: Ints,
        whole: Decomposition,
        model: Model,
        settings: Settings,
        on_pause: Callable[[], None] = lambda: None,
    ) -> None:
        """Lay the patch out on the fine grid, after solving it on any levels in between."""
        began = time.perf_counter()
        self.number, self.settings, self._coarse = number, settings, whole.level
        self.resumed = False
        self.exchanges = settings.exchanges
        # An exchange only ever lowers values, so it has to start from dead boundaries.
        dirichlet = settings.boundary == "coarse" and not self.exchanges
        guide, outside = whole.level, whole.boundaries if dirichlet else ()
        for shape in _shapes_between(settings) if guide else ():
            tiles = patch_tiles(whole, owned, settings, Grid(model.domain, shape))
            step = Subproblem(tiles, model, dataclasses.replace(settings, order=1), guide, outside, True)
            step.converge(on_pause)
            guide = Level.of(tiles)
        self.tiles = patch_tiles(whole, owned, settings, Grid(model.domain, settings.grid))
        self.part = Subproblem(self.tiles, model, settings, guide, outside)
        self.seconds = time.perf_counter() - began

    def solve(self, on_pause: Callable[[], None] = lambda: None) -> None:
        """Iterate to convergence, with no communication."""
        began, part = time.perf_counter(), self.part
        if self.settings.method == "patchy":
            part.converge(on_pause)
        if part.order < self.settings.order and not self.exchanges:
            part.begin_second_order(part.gains())
            part.converge(on_pause)
        if self.settings.boundary == "constraint" and self.settings.patches > 1 and not self.exchanges:
            self._rescue_stranded()
        self.seconds += time.perf_counter() - began

    def _rescue_stranded(self) -> None:
        """Nodes that the constraint leaves with no admissible control take the coarse value."""
        assert self._coarse is not None
        tiles = self.tiles
        free = tiles.select(FREE, FREE)
        stranded = free[np.isinf(tiles.values(free))]
        tiles.put(stranded, *self._coarse.interpolate(tiles.grid, tiles.index(stranded)))

    def report(self) -> dict[str, Any]:
        updates, evaluations = self.part.work()
        counts = {"owned": self.tiles.count(OWNED), "computed": self.tiles.count(COMPUTED)}
        return counts | {
            "seconds": self.seconds,
            "updates": updates,
            "evaluations": evaluations,
            "resumed": self.resumed,
        }


def _shapes_between(settings: Settings) -> list[tuple[int, ...]]:
    steps = np.geomspace(settings.coarse, settings.grid, settings.levels)[1:-1]
    return [tuple(int(n) for n in np.round(shape)) for shape in steps]
