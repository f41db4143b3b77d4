"""The rules that search the controls: on Kuhn's simplices, and the paper's."""

from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats, aligned
from patchy_mpi.native.binding import Bound
from patchy_mpi.native.structs import LANES, Callee, Struct
from patchy_mpi.problem.controls import Controls
from patchy_mpi.scheme.encoding import Encoding, Kruzhkov
from patchy_mpi.scheme.layout import Stencil, TileData
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.rule import Rule, Shortlists
from patchy_mpi.scheme.search.control_sets import across_lanes, in_every_lane, make_search, make_trials
from patchy_mpi.scheme.search.layout import NodeSearch, Search
from patchy_mpi.scheme.tolls.samples import samples_with_neighbours

ALIVE = 1 - 1e-14
"""Of `dead`. A mean of dead values may round to just below them."""


def bellman_search(
    model: Model, stencil: Stencil, samples: Floats, controls: Controls, shortlist_rows: int = 0
) -> Search:
    """The search for the least Bellman quotient. `samples` are (rows, width, LANES)."""
    trials = make_trials(model, stencil, samples, controls, shortlist_rows)
    objective = Bound("scheme.search.bellman.score", trials).callee
    return make_search(
        trials, objective, controls, len(samples), stencil.dead * ALIVE, shortlist_rows, is_bellman=True
    )


def minimiser(search: Search) -> Callee:
    return Bound("scheme.search.minimiser.minimise", search).callee


@dataclass(frozen=True)
class Searching(Rule):
    def encoding(self, dead: float) -> Encoding:
        return Kruzhkov(dead)

    def scratch(
        self, model: Model, tiles: TileData, stencils: list[Stencil], shortlists: Shortlists | None
    ) -> list[Struct]:
        shortlists = shortlists or Shortlists(model.samples[None, :0], np.zeros(0, np.int64))
        samples, lists = in_every_lane(model.samples), np.ascontiguousarray(shortlists.lists)
        if not self.is_refined:
            samples, lists = across_lanes(model.samples[None])[0], across_lanes(lists)
        elif tiles.dim > 2:  # in the plane, the samples must stay in order, and the dips are searched
            samples = in_every_lane(samples_with_neighbours(model, stencils[0]))
        searches = [
            bellman_search(model, stencil, samples, self.controls(model), lists.shape[1])
            for stencil in stencils
        ]
        return [
            NodeSearch(
                search=search,
                minimise=minimiser(search),
                lists=lists,
                list_of=shortlists.list_of,
                vector_values=aligned(3**tiles.dim * LANES, 0.0),
                vector_risks=aligned(3**tiles.dim * LANES, 0.0),
            )
            for search in searches
        ]

    def tried_controls(self, scratch: Struct) -> Floats | None:
        assert isinstance(scratch, NodeSearch)
        search, width = scratch.search, scratch.search.trials.width
        rows = search.trials.controls.reshape(-1, width, LANES)[search.sample_rows :]
        return rows.swapaxes(1, 2).reshape(-1, width)


SIMPLEX = Searching("simplex", moves_every_way=False)
MULTILINEAR = Searching("multilinear", moves_every_way=False, is_refined=False)
