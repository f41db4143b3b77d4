"""The rule for games."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

from patchy_mpi.arrays import Floats
from patchy_mpi.native.binding import Bound
from patchy_mpi.native.structs import LANES, Callee, Struct
from patchy_mpi.scheme.game.opposing import oppose, pair_trials
from patchy_mpi.scheme.layout import Stencil, TileData
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.rule import Rule, Shortlists
from patchy_mpi.scheme.search.control_sets import in_every_lane
from patchy_mpi.scheme.search.layout import NodeSearch, Search, Trials
from patchy_mpi.scheme.search.rule import Searching, bellman_search, minimiser


def _bellman_score(trials: Trials) -> Callee:
    return Bound("scheme.search.bellman.score", trials).callee


def search_at_points(
    model: Model,
    rule: Rule,
    stencil: Stencil,
    adapted: Callable[[Trials, Callee], Callee] = lambda trials, objective: objective,
) -> Search:
    """The search for the least Bellman quotient, which may be `adapted`; in a game, for the least maximum."""
    controls = rule.controls(model)
    player = model.for_player(controls) if model.is_game else model
    search = bellman_search(player, stencil, in_every_lane(player.samples), controls)
    if model.is_game:
        pairs = pair_trials(model, search.trials)
        oppose(model, search, pairs, adapted(pairs, _bellman_score(pairs)))
    else:
        search.objective = adapted(search.trials, search.objective)
    return search


class NodeGame(NodeSearch):
    pairs: Trials  # those last tried


@dataclass(frozen=True)
class Opposed(Searching):
    def scratch(
        self, model: Model, tiles: TileData, stencils: list[Stencil], shortlists: Shortlists | None
    ) -> list[Struct]:
        games: list[Struct] = []
        for alone in super().scratch(model.for_player(self.controls(model)), tiles, stencils, shortlists):
            assert isinstance(alone, NodeSearch)
            pairs = pair_trials(model, alone.search.trials)
            oppose(model, alone.search, pairs, _bellman_score(pairs))
            games.append(
                NodeGame(**vars(dataclasses.replace(alone, minimise=minimiser(alone.search))), pairs=pairs)
            )
        return games

    def tried_controls(self, scratch: Struct) -> Floats | None:
        assert isinstance(scratch, NodeGame)
        width = scratch.pairs.width
        return scratch.pairs.controls.reshape(-1, width, LANES).swapaxes(1, 2).reshape(-1, width)


MINIMAX = Opposed("minimax", moves_every_way=False, has_opponent=True)
