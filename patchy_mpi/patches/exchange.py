"""Halo exchange as the front advances: the exact solve, and the classical domain decomposition.

In a round, each patch passes once over those of its tiles whose band has come, and then tells its neighbours
what has changed. So the values depend on the patches, but not on the ranks or on their pace.
"""

import itertools
import time
from collections.abc import Callable

import numpy as np

from patchy_mpi.arrays import Ints
from patchy_mpi.errors import Restart
from patchy_mpi.iteration.relaxer import out_of_iterations
from patchy_mpi.parallel.neighbours import Neighbours, rounds_with
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches import borders
from patchy_mpi.patches.bands import band_limits, tile_bands
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.halo import Halo
from patchy_mpi.patches.patch import Patch
from patchy_mpi.patches.plan import Plan
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.layout import STORED


class _FoundStuckNode(Restart):
    """Paths may have squeezed past it, and their values have spread, so all patches must begin again."""


def exchange_until_settled(
    team: Team, whole: Decomposition, patches: list[Patch], plan: Plan, on_pause: Callable[[], None]
) -> int:
    """Collective. Bring all patches to the undivided solution. Returns the number of rounds."""
    # Patches that were resumed may have been saved before and after such a new beginning.
    if not team.total(any(patch.part.knows_stuck_nodes for patch in patches)):
        try:
            return Exchange(team, whole, patches, plan, on_pause).solve()
        except _FoundStuckNode:
            pass
    with team.together():
        for patch in patches:
            patch.part.block_stuck_nodes()
    return Exchange(team, whole, patches, plan, on_pause).solve()


class Exchange:
    """Collective throughout."""

    def __init__(
        self, team: Team, whole: Decomposition, patches: list[Patch], plan: Plan, on_pause: Callable[[], None]
    ) -> None:
        self._team, self._whole, self._plan, self._on_pause = team, whole, plan, on_pause
        self._patches = {patch.number: patch for patch in patches}
        outboxes, self._partners = borders.outboxes(team, whole, patches)
        self._outboxes = dict(zip(self._patches, outboxes, strict=True))
        level = whole.level if plan.iteration.is_causal and plan.patches > 1 else None
        with team.together():
            limits = band_limits(level, Grid(level.grid.domain, plan.grid)) if level else np.zeros(0)
            self._bands = {patch.number: tile_bands(patch.tiles, level, limits) for patch in patches}
        self._last_band, self._width = len(limits), 2 + whole.scheme.encoding.keeps_risk

    def solve(self) -> int:
        rounds = self._settle(is_fresh=not self._team.total(any(p.resumed for p in self._patches.values())))
        if self._plan.order == 2:
            self._begin_second_order()
            rounds += self._settle(is_fresh=True)
        return rounds

    def _begin_second_order(self) -> None:
        patches = list(self._patches.values())
        # Second differences reach one node further than steps do.
        halo = Halo(self._team, self._whole, patches, [patch.part.boundary() for patch in patches])
        fetched = halo.fetch()
        with self._team.together():
            for patch, places, theirs in zip(patches, halo.wanted, fetched, strict=True):
                patch.tiles.put(places, *theirs.T)
                patch.part.begin_second_order(patch.part.cost_factors(trusted_bit=STORED))

    def _settle(self, is_fresh: bool) -> int:
        """`is_fresh` says that all free nodes are dead, as the halos are."""
        with rounds_with(self._team, self._partners, self._on_pause) as neighbours:
            for outbox in self._outboxes.values():
                outbox.begin(is_known=is_fresh)
            for round_ in itertools.count():
                is_busy = self._play(round_, neighbours)
                if is_busy and round_ + 1 - self._last_band >= self._plan.iteration.sweep_limit:
                    raise out_of_iterations(self._plan.iteration.sweep_limit)
                if round_ >= self._last_band and (ago := neighbours.quiet_since(is_busy)) is not None:
                    rounds = round_ + 1 - ago
                    break
        return rounds

    def _play(self, round_: int, neighbours: Neighbours) -> bool:
        """One round. Returns whether this rank has had news, or has work left."""
        self._on_pause()
        none = np.zeros((0, self._width), np.int64)
        news = np.concatenate([none, *(self.advance(patch, round_) for patch in self._patches.values())])
        parcels = borders.grouped(news, borders.addressees(news) % self._team.size)
        arrived = neighbours.swap({rank: rows.ravel() for rank, rows in parcels.items()})
        theirs = np.concatenate([none.ravel(), *arrived]).reshape(-1, self._width)
        for number, rows in borders.grouped(theirs, borders.addressees(theirs)).items():
            self.deliver(self._patches[number], rows)
        return len(news) > 0 or any(p.part.relaxer.schedule.pending.any() for p in self._patches.values())

    def advance(self, patch: Patch, round_: int) -> Ints:
        """A patch's work in a round. Returns its news."""
        began = time.perf_counter()
        if not patch.part.advance(self._bands[patch.number] <= round_, self._on_pause):
            raise _FoundStuckNode
        news = self._outboxes[patch.number].news()
        patch.seconds += time.perf_counter() - began
        return news

    def deliver(self, patch: Patch, news: Ints) -> None:
        began = time.perf_counter()
        borders.deliver(patch, news)
        patch.seconds += time.perf_counter() - began
