"""The scheme on one set of tiles, from first values to convergence."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Array, Bools, Singles
from patchy_mpi.iteration.correction import measure_corrections
from patchy_mpi.iteration.node_kinds import lay_out, start_values
from patchy_mpi.iteration.point_sources import find_cones, point_sources
from patchy_mpi.iteration.relaxer import Relaxer, StuckNode
from patchy_mpi.iteration.schedule import causal_schedule, natural_schedule
from patchy_mpi.iteration.sight import Sight
from patchy_mpi.iteration.tolls import find_tolls
from patchy_mpi.scheme import layout
from patchy_mpi.scheme.layout import BLOCKED, COMPUTED, STORED, TARGET, Policy
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.rule import Shortlists
from patchy_mpi.tiles.level import Level
from patchy_mpi.tiles.tiles import Tiles


@dataclass(frozen=True)
class Iteration:
    """How to iterate on a set of tiles."""

    sweep_limit: int
    order: int = 1
    threads: int = 1
    is_causal: bool = True
    """Tiles are visited along the guide's flow, and only after a change nearby."""
    least_tolerance: float = 0.0
    first_guess: Callable[[Tiles, Level], None] | None = None
    """Gives the free nodes values from the guide. Otherwise they start dead."""
    shortlists: Callable[[Tiles, Model, Level], Shortlists] | None = None
    """Chooses from the guide the controls that each node scans."""
    finest: tuple[int, ...] | None = None
    """The shape of the solve's last grid, which decides for all levels whether the target is small."""


class Subproblem:
    def __init__(
        self,
        tiles: Tiles,
        model: Model,
        iteration: Iteration,
        guide: Level | None,
        outside: Sequence[Level] = (),
        keep_policy: bool = False,
    ) -> None:
        """`guide` sets the order of work. `outside` has the boundary values by order, or none: dead."""
        self.tiles, self.model, self.iteration = tiles, model, iteration
        self.guide, self.outside, self.keep_policy = guide, outside, keep_policy
        self.updates = self.evaluations = 0
        """Of the relaxations before the current one."""
        self.first_order_nodes = 0
        """Owned nodes that order 2 leaves uncorrected, because the correction would do harm there."""
        self._lay_out(find_stuck=not tiles.scheme.rule.reports_stuck_nodes)

    @property
    def order(self) -> int:
        return 2 if self.tiles.cost_factor.size else 1

    def boundary(self, near: int = STORED) -> Array:
        """The places with the state bit `near` whose values come from outside."""
        return self.tiles.select(near | COMPUTED | BLOCKED | TARGET, near)

    def converge(self, on_pause: Callable[[], None] = lambda: None) -> None:
        while not self._runs_through(lambda: self.relaxer.converge(on_pause)):
            self.block_stuck_nodes()

    def advance(self, released: Bools, on_pause: Callable[[], None]) -> bool:
        """One pass over the `released` slots. False if `block_stuck_nodes` is needed first."""
        return self._runs_through(lambda: self.relaxer.advance(released, on_pause))

    def _runs_through(self, work: Callable[[], None]) -> bool:
        try:
            work()
        except StuckNode:
            if self.knows_stuck_nodes:
                raise self.tiles.scheme.misfit_of_closed_form() from None
            return False
        return True

    def block_stuck_nodes(self) -> None:
        """Look everywhere for nodes that cannot move, unless that is done, and begin again without them."""
        if not self.knows_stuck_nodes:
            self._lay_out(find_stuck=True)

    def cost_factors(self, trusted_bit: int = COMPUTED) -> Singles:
        corrections, self.first_order_nodes = measure_corrections(self.tiles, self.model, trusted_bit)
        return corrections

    def begin_second_order(self, factors: Singles) -> None:
        self.updates, self.evaluations = self.work()
        self.tiles.cost_factor = factors
        self._begin()

    def work(self) -> tuple[int, int]:
        """Node updates and stencil evaluations so far."""
        tally = self.relaxer.tally
        return self.updates + int(tally(layout.UPDATES)), self.evaluations + int(tally(layout.EVALUATIONS))

    def snapshot(self) -> dict[str, Array]:
        facts = np.array(
            [self.knows_stuck_nodes, self.order, self.first_order_nodes, self.updates, self.evaluations]
        )
        return self.relaxer.arrays() | {"facts": facts}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        found_stuck, order, self.first_order_nodes, *work = snapshot["facts"].tolist()
        if found_stuck:
            self.block_stuck_nodes()
        if order == 2:
            self.begin_second_order(np.ones(self.tiles.state.size, np.float32))
        self.updates, self.evaluations = work
        for name, array in self.relaxer.arrays().items():
            array[...] = snapshot[name]

    def _lay_out(self, find_stuck: bool) -> None:
        self.knows_stuck_nodes = find_stuck
        tiles, model = self.tiles, self.model
        is_factored = self.iteration.order == 2 and tiles.scheme.rule.moves_every_way and model.problem.target
        sources = point_sources(Sight(model, tiles.scheme, tiles.grid)) if is_factored else None
        lay_out(tiles, model, find_stuck=find_stuck, finest=self.iteration.finest, sources=sources)
        tiles.tolls = find_tolls(tiles, model)
        if sources:
            tiles.cones = find_cones(tiles, model, sources)
        self._begin()

    def _begin(self) -> None:
        tiles, iteration, guide = self.tiles, self.iteration, self.guide
        is_kept = self.keep_policy or self.order < iteration.order
        width = self.model.samples.shape[1] * (self.keep_policy and tiles.scheme.rule.finds_controls)
        tiles.policy = Policy.blank(tiles.state.size * is_kept, tiles.grid.dim, width)
        start_values(tiles, self.model)
        if self.outside:
            boundary = self.boundary()
            tiles.put(boundary, *self.outside[self.order - 1].interpolate(tiles.grid, tiles.index(boundary)))
        if iteration.is_causal:
            schedule = causal_schedule(tiles, guide, iteration.sweep_limit)
        else:
            schedule = natural_schedule(tiles, iteration.sweep_limit)
        if guide and iteration.first_guess:
            schedule.raise_limit = iteration.sweep_limit
            iteration.first_guess(tiles, guide)
        shortlists = (
            iteration.shortlists(tiles, self.model, guide) if guide and iteration.shortlists else None
        )
        order = max(self.order, iteration.order)
        self.relaxer = Relaxer(
            tiles, self.model, schedule, iteration.threads, shortlists, iteration.least_tolerance, order
        )
        self.relaxer.mark_all()


def solve_level(
    tiles: Tiles,
    model: Model,
    iteration: Iteration,
    guide: Level | None,
    on_pause: Callable[[], None],
    outside: Sequence[Level] = (),
    stand_in: Callable[[], Model] | None = None,
) -> Subproblem:
    """Solve on a grid coarser than the final one, with the policy that guides the next.

    `stand_in` gives a model with a target that this grid can see, in case it misses the real one.
    """
    part = Subproblem(tiles, model, iteration, guide, outside, keep_policy=True)
    if stand_in and model.problem.target and not tiles.has_target:
        part = Subproblem(tiles, stand_in(), iteration, guide, outside, keep_policy=True)
    part.converge(on_pause)
    return part
