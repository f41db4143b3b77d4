"""The best constant control for a short way: to a plane, or along a heading."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from patchy_mpi.arrays import Floats, aligned
from patchy_mpi.native.binding import Bound
from patchy_mpi.native.kernels import run_kernel
from patchy_mpi.native.structs import LANES
from patchy_mpi.problem.domain import Grid, confine
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.game.opposing import oppose, pair_trials
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.search.control_sets import in_every_lane, make_search, make_trials
from patchy_mpi.scheme.search.layout import Batch, Rays
from patchy_mpi.scheme.search.rule import minimiser
from patchy_mpi.scheme.stencil import make_stencil


class Aim(NamedTuple):
    controls: Floats
    scores: Floats
    """inf where no control will do."""
    times: Floats


def aim_at_planes(
    model: Model, scheme: Scheme, grid: Grid, points: Floats, normals: Floats, heights: Floats, longest: float
) -> Aim:
    """The least cost, target value included, of going to where heights + normals . (x - points) = 0.

    A ray is at most `longest` cells long. In a game, it runs under the worst constant disturbance.
    """
    return _search(model, scheme, grid, points, normals, heights, None, longest)


def aim_along(model: Model, scheme: Scheme, grid: Grid, points: Floats, headings: Floats) -> Aim:
    """The fastest motion along `headings`, in cells and of length 1, or as nearly so as can be."""
    return _search(model, scheme, grid, points, headings, np.zeros(len(points)), headings, 0.0)


def _search(
    model: Model,
    scheme: Scheme,
    grid: Grid,
    points: Floats,
    normals: Floats,
    heights: Floats,
    headings: Floats | None,
    longest: float,
) -> Aim:
    count, dim, domain, controls = len(points), grid.dim, grid.domain, scheme.rule.controls(model)
    found = Aim(np.empty((count, model.samples.shape[1])), np.empty(count), np.empty(count))
    if not count:
        return found
    stencil = make_stencil(
        model, scheme, grid, scheme.tolerance if headings is None else 0.0, wants_step=True
    )
    player = model.for_player(controls) if model.is_game else model
    trials = make_trials(
        player, dataclasses.replace(stencil, multilinear=False), in_every_lane(player.samples), controls
    )
    value = model.problem.target_value
    rays = Rays(
        trials=pair_trials(model, trials) if model.is_game else trials,
        normal=aligned(dim * LANES, 0.0),
        height=aligned(LANES, 0.0),
        heading=aligned(dim * LANES, 0.0),
        has_heading=headings is not None,
        longest=longest,
        lo=np.array(domain.lo),
        hi=np.array(domain.hi),
        periodic=grid.periodic,
        target_value=0.0 if callable(value) else value,
        target_loop=model.target_loop().address if callable(value) else 0,
        times=aligned(LANES, 0.0),
    )
    objective = Bound("scheme.search.ray_scores.score", rays).callee
    search = make_search(trials, objective, controls, len(player.samples), math.inf)
    if model.is_game:
        oppose(model, search, rays.trials, objective)
    batch = Batch(
        rays=rays,
        search=dataclasses.replace(search, objective=objective),  # which also gives the best ray's time
        minimise=minimiser(search),
        count=count,
        field_count=len(model.problem.fields),
        points=np.ascontiguousarray(confine(domain, points)),
        fields=model.fields_at(points),
        normals=np.ascontiguousarray(normals),
        heights=np.ascontiguousarray(heights),
        headings=np.ascontiguousarray(normals if headings is None else headings),
        controls=found.controls,
        scores=found.scores,
        times=found.times,
    )
    run_kernel("scheme.search.ray_scores.search_all", batch)
    return found
