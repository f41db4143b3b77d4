"""The scheme on one set of tiles, from first values to convergence."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from patchy_mpi.arrays import Array, Singles
from patchy_mpi.iteration.correction import cost_gains
from patchy_mpi.iteration.node_kinds import lay_out, start_values
from patchy_mpi.iteration.relaxer import NotEllipsoid, Relaxer, StuckNode
from patchy_mpi.iteration.schedule import causal_schedule, natural_schedule
from patchy_mpi.run.settings import Settings
from patchy_mpi.scheme import layout
from patchy_mpi.scheme.layout import BLOCKED, COMPUTED, FREE, STORED, TARGET
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.rules import nearby_controls
from patchy_mpi.tiles.level import Level
from patchy_mpi.tiles.tiles import Tiles


class Subproblem:
    def __init__(
        self,
        tiles: Tiles,
        model: Model,
        settings: Settings,
        guide: Level | None,
        outside: Sequence[Level] = (),
        keep_policy: bool = False,
        survey: bool = False,
        least_tolerance: float = 0.0,
    ) -> None:
        """`guide` sets the order of work. `outside` has the boundary values by order, or none: dead."""
        self.tiles, self.model, self.settings = tiles, model, settings
        self.guide, self.outside, self.keep_policy = guide, outside, keep_policy
        self._least_tolerance = least_tolerance
        self.surveyed = survey or tiles.scheme.has_risk
        self.updates = self.evaluations = 0
        """Of the relaxations before the current one."""
        lay_out(tiles, model, survey=self.surveyed)
        self._begin()

    @property
    def order(self) -> int:
        return 2 if self.tiles.gain.size else 1

    def boundary(self) -> Array:
        return self.tiles.select(STORED | COMPUTED | BLOCKED | TARGET, STORED)

    def converge(self, on_pause: Callable[[], None] = lambda: None, one_pass: bool = False) -> None:
        try:
            (self.relaxer.run if one_pass else self.relaxer.converge)(on_pause)
        except StuckNode:
            if self.surveyed:
                raise NotEllipsoid from None
            self.surveyed = True
            lay_out(self.tiles, self.model, survey=True)
            self._begin()
            self.converge(on_pause, one_pass)

    def gains(self, trusted_bit: int = COMPUTED) -> Singles:
        return cost_gains(self.tiles, trusted_bit)

    def begin_second_order(self, gains: Singles) -> None:
        self.updates, self.evaluations = self.work()
        self.tiles.gain = gains
        self._begin()

    def work(self) -> tuple[int, int]:
        """Node updates and stencil evaluations so far."""
        tally = self.relaxer.tally
        return self.updates + int(tally(layout.UPDATES)), self.evaluations + int(tally(layout.EVALUATIONS))

    def snapshot(self) -> dict[str, Array]:
        facts = np.array([self.surveyed, self.order, self.updates, self.evaluations])
        return self.relaxer.arrays() | {"facts": facts}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        surveyed, order, *work = snapshot["facts"].tolist()
        if surveyed and not self.surveyed:
            self.surveyed = True
            lay_out(self.tiles, self.model, survey=True)
            self._begin()
        if order == 2:
            self.begin_second_order(np.ones(self.tiles.state.size, np.float32))
        self.updates, self.evaluations = work
        for name, array in self.relaxer.arrays().items():
            array[...] = snapshot[name]

    def _begin(self) -> None:
        tiles, settings, guide = self.tiles, self.settings, self.guide
        tiles.keep_policy(self.keep_policy or self.order < settings.order)
        start_values(tiles, self.model)
        if self.outside:
            boundary = self.boundary()
            tiles.put(boundary, *self.outside[self.order - 1].interpolate(tiles.grid, tiles.index(boundary)))
        if settings.ao2 and settings.method == "patchy":
            schedule = causal_schedule(tiles, guide, settings.max_iterations)
        else:
            schedule = natural_schedule(tiles, settings.max_iterations)
        reduced = None
        if guide and settings.ao1:
            schedule.raise_limit = settings.max_iterations
            for slots in tiles.chunks():
                places = tiles.places(slots)
                places = places[tiles.state[places] & FREE > 0]
                tiles.put(places, *guide.interpolate(tiles.grid, tiles.index(places)))
        if guide and settings.ao3:
            reduced = nearby_controls(self.model.samples, settings.ao3), self._coarse_controls(guide)
        self.relaxer = Relaxer(tiles, self.model, schedule, settings.threads, reduced, self._least_tolerance)
        self.relaxer.mark_all()

    def _coarse_controls(self, guide: Level) -> Array:
        """For each place the number of the guide's control, or -1 where its cell's corners disagree."""
        tiles, dim, directions = self.tiles, self.tiles.grid.dim, self.model.samples
        numbers = np.zeros(tiles.state.size, np.int64)
        for slots in tiles.chunks():
            places = tiles.places(slots)
            nodes, weights = guide.grid.corners(tiles.index(places) * guide.grid.cells / tiles.grid.cells)
            corners = guide.locate(nodes)
            chosen = guide.policy[corners, dim + 1].astype(np.int64) % len(directions)
            nearest = chosen[weights.argmax(axis=0), np.arange(len(places))]
            agree = np.einsum("cnm,nm->cn", directions[chosen], directions[nearest]) >= 0.5
            numbers[places] = np.where((agree & guide.flow(corners).any(axis=-1)).all(axis=0), nearest, -1)
        return numbers
