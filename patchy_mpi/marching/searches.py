"""Setting up the rule's search over the controls for the march's objectives."""

import math

import numpy as np

from patchy_mpi.arrays import Floats, aligned, strides
from patchy_mpi.marching.frame import Frame, clock_of
from patchy_mpi.marching.layout import Lattice, Stepping
from patchy_mpi.marching.pace import Pace
from patchy_mpi.native.structs import LANES, Callee
from patchy_mpi.scheme.game.opposing import oppose, pair_trials
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.search.control_sets import in_every_lane, make_search, make_trials
from patchy_mpi.scheme.search.layout import Search, Trials
from patchy_mpi.scheme.stencil import make_stencil


def make_lattice(frame: Frame, fields: Floats, trends: Floats) -> Lattice:
    space, longest = frame.space, max(frame.shape) + LANES
    coordinates = [
        np.resize(axis[numbers], longest) for axis, numbers in zip(space.axes, frame.numbers, strict=True)
    ]
    return Lattice(
        dim=space.dim,
        clock=clock_of(frame.grid.domain),
        size=frame.size,
        shape=np.array(frame.shape),
        strides=frame.strides.astype(np.float64),
        coordinates=np.array(coordinates),
        longest=longest,
        inverse_spacing=1 / space.spacing,
        lo=np.array(space.domain.lo),
        hi=np.array(space.domain.hi),
        periodic=space.periodic,
        field_count=len(fields),
        fields=fields,
        trends=trends,
    )


def make_stepping(model: Model, lattice: Lattice, trials: Trials, terms: Floats, slices: Floats) -> Stepping:
    return Stepping(
        lattice=lattice,
        trials=trials,
        terms=terms,
        least_cost=model.least_cost,
        slices=slices,
        place=np.zeros(2 * LANES, np.int64),  # a cache line to each thread
        around=aligned(2 * 3**lattice.dim * LANES, 0.0),
        around_strides=(strides([3] * lattice.dim) * LANES).astype(np.float64),
        farthest=aligned(LANES, 0.0),
    )


class Searcher:
    """One thread's search. An objective scores the `trials`, which in a game are pairs."""

    def __init__(self, model: Model, pace: Pace, frame: Frame, at_one_time: bool = True) -> None:
        self._model, controls = model, model.problem.controls
        self._player = model.for_player(controls) if model.is_game else model
        stencil = make_stencil(model, pace.scheme, frame.grid, pace.scheme.tolerance, wants_step=True)
        self._own = make_trials(self._player, stencil, in_every_lane(self._player.samples), controls)
        if at_one_time:
            self._own.model = model.loop("lanes_at_one_time").address
        self.trials = pair_trials(model, self._own) if model.is_game else self._own

    def search(self, objective: Callee) -> Search:
        model, count = self._model, len(self._player.samples)
        search = make_search(self._own, objective, model.problem.controls, count, math.inf)
        if model.is_game:
            oppose(model, search, self.trials, objective)
        return search

    def fault(self) -> Exception:
        """Raises InputError if the user's functions fail at the points and controls last tried."""
        trials, model = self.trials, self._model
        points, fields = (array.reshape(-1, LANES).T for array in (trials.points, trials.fields))
        for controls in (
            model.samples[None],
            trials.controls.reshape(-1, trials.width, LANES).transpose(2, 0, 1),
        ):
            model.evaluate_checked(points, controls, fields)
        return RuntimeError("the march gave NaN although the problem's functions did not")
