"""Turning a search over the controls into one against the worst disturbance, whatever its objective."""

import dataclasses
import math

import numpy as np

from patchy_mpi.arrays import aligned
from patchy_mpi.native.binding import Bound
from patchy_mpi.native.structs import LANES, Callee
from patchy_mpi.scheme.game.layout import Answering, Minimax
from patchy_mpi.scheme.layout import Stencil
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.search.control_sets import in_every_lane, make_search, make_trials
from patchy_mpi.scheme.search.layout import LISTED, Search, Trials
from patchy_mpi.scheme.search.rule import minimiser

FEW_DISTURBANCES = 4
"""Up to so many listed ones, scoring every pair takes no more evaluations than pruning, and one call."""


def pair_trials(model: Model, trials: Trials) -> Trials:
    """Room for pairs of a control and a disturbance, at the points of the controls' `trials`."""
    dim, width = trials.stencil.dim, model.samples.shape[1]
    answers = _disturbance_trials(model, trials.stencil)
    rows = max(FEW_DISTURBANCES * trials.scores.size, answers.scores.size) // LANES
    pairs = dataclasses.replace(
        trials,
        width=width,
        controls=aligned(rows * width * LANES, 0.0),
        motions=aligned(rows * (dim + 1) * LANES, 0.0),
        scores=aligned(rows * LANES, 0.0),
    )
    # A failure is explained by trying all rows again, so even an unused one must hold a proper pair.
    pairs.controls.reshape(rows, width, LANES)[:] = model.samples[0, :, None]
    return pairs


def oppose(model: Model, search: Search, pairs: Trials, objective: Callee) -> None:
    """Make `search` minimise the maximum of an `objective` that scores `pairs`.

    Its `best_control` becomes a pair too. A minimiser must be bound to it afterwards.
    """
    disturbances, rows = model.problem.disturbances, search.trials.scores.size // LANES
    trials, count = _disturbance_trials(model, pairs.stencil), len(model.for_player(disturbances).samples)
    answering = Answering(
        trials=trials, pairs=pairs, objective=objective, control=aligned(model.control_width * LANES, 0.0)
    )
    negated = Bound("scheme.game.minimax.negated_score", answering).callee
    worst = make_search(trials, negated, disturbances, count, math.inf)
    search.best_control = aligned(pairs.width * LANES, 0.0)
    search.has_sides = False  # the control does not decide alone which way the state goes
    job = Minimax(
        search=dataclasses.replace(search),
        answering=answering,
        worst=worst,
        maximise=minimiser(worst),
        listed=count if worst.geometry == LISTED and count <= FEW_DISTURBANCES else 0,
        answers=aligned(rows * trials.width * LANES, 0.0),
        settled=np.zeros(rows + 2 * LANES, np.int64),  # no cache line is shared with another thread
    )
    search.objective = Bound("scheme.game.minimax.worst_score", job).callee


def _disturbance_trials(model: Model, stencil: Stencil) -> Trials:
    disturbances = model.problem.disturbances
    player = model.for_player(disturbances)
    # To the full tolerance: together the two searches would err by more than a node's slack, and not settle.
    exact = aligned(LANES, stencil.tolerance)
    stencil = dataclasses.replace(stencil, wants_step=True, defect_share=0.0, negligible=exact)
    return make_trials(player, stencil, in_every_lane(player.samples), disturbances)
