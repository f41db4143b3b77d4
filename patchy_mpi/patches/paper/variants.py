"""The paper's add-ons, its colouring, its state constraint and its baseline, as changes to a plan."""

import dataclasses
import functools
import math

import numpy as np

from patchy_mpi.arrays import Floats, Ints, Singles
from patchy_mpi.errors import InputError
from patchy_mpi.patches.chain import Chain
from patchy_mpi.patches.paper.colouring import interpolated_level, paper_colouring
from patchy_mpi.patches.plan import Plan
from patchy_mpi.problem.controls import Controls, Directions
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.layout import FREE
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.rule import Shortlists
from patchy_mpi.tiles.level import Level
from patchy_mpi.tiles.tiles import SLAB_NODES, Tiles
from patchy_mpi.tiles.transfer import stencils

MOST_DIRECTIONS = 4096
"""AO3 compares every direction with every other."""
AGREEING_COSINE = 0.5
"""The controls at a coarse cell's corners agree if they are within 60 degrees; beyond, a ridge crosses it."""


def with_variants(
    plan: Plan,
    controls: Controls,
    *,
    ao1: bool,
    ao2: bool,
    ao3: float | None,
    method: str,
    colouring: str,
    boundary: str,
) -> Plan:
    if ao3 and not (isinstance(controls, Directions) and controls.n <= MOST_DIRECTIONS):
        raise InputError(
            f"ao3 compares directions, so it needs controls=Directions(...), "
            f"at most {MOST_DIRECTIONS} of them"
        )
    if ao1 and plan.exchanges:
        raise InputError("exact iterates down from above, so it cannot start from the coarse values (ao1)")
    classical, constrained = method == "dd", boundary == "constraint"
    iteration = dataclasses.replace(
        plan.iteration,
        is_causal=ao2 and not classical,
        first_guess=_start_from_guide if ao1 else None,
        shortlists=functools.partial(_near_coarse_controls, factor=ao3) if ao3 else None,
    )
    strands = constrained and plan.patches > 1 and not (plan.exchanges or classical)
    return dataclasses.replace(
        plan,
        iteration=iteration,
        exchanges=plan.exchanges or classical,
        allows_closed_form=not ao3,
        has_coarse_boundary=not constrained,
        fixed_owners=_slabs(plan) if classical else None,
        fine_colouring=_colour_fine_grid if colouring == "paper" else None,
        after_solve=_rescue_stranded if strands else None,
        caveats=("ao3 leaves controls out, and the error estimate does not cover that",) if ao3 else (),
    )


def _slabs(plan: Plan) -> Ints:
    """The classical decomposition: equal slices across the first axis."""
    rows = plan.grid[0]
    return (np.arange(rows) * plan.patches // rows).reshape(-1, *[1] * (len(plan.grid) - 1))


def _colour_fine_grid(coarse: Level, model: Model, fine: Grid, count: int) -> tuple[Level, Chain, Ints]:
    level = interpolated_level(coarse, model, fine)
    chain = Chain.of(level)
    return level, chain, paper_colouring(level, chain, count)


def _start_from_guide(tiles: Tiles, guide: Level) -> None:
    """AO1."""
    for slots in tiles.chunks():
        places = tiles.places(slots)
        places = places[tiles.state[places] & FREE > 0]
        tiles.put(places, *guide.interpolate(tiles.grid, tiles.index(places)))


def _near_coarse_controls(tiles: Tiles, model: Model, guide: Level, factor: float) -> Shortlists:
    """AO3: a node scans the directions within pi / factor of the guide's, unless it is on a ridge."""
    directions, list_of = model.samples, np.zeros(tiles.state.size, np.int64)
    sampled = _nearest_samples(directions, guide.policy.control)
    for slots in tiles.chunks():
        places = tiles.places(slots)
        index = np.minimum(tiles.index(places), np.subtract(tiles.grid.shape, 1))
        corners, weights = stencils(guide.grid, guide.tiles, tiles.grid, index)
        chosen = sampled[corners]
        nearest = chosen[np.arange(len(places)), weights.argmax(axis=1)]
        agree = np.einsum("ncm,nm->nc", directions[chosen], directions[nearest]) >= AGREEING_COSINE
        list_of[places] = np.where((agree & guide.flow(corners).any(axis=-1)).all(axis=1), nearest, -1)
    return Shortlists(_nearby(directions, factor), list_of)


def _nearest_samples(directions: Floats, controls: Singles) -> Ints:
    parts = np.array_split(controls, 1 + len(controls) * len(directions) // SLAB_NODES)
    return np.concatenate([(part @ directions.T).argmax(axis=1) for part in parts])


def _nearby(directions: Floats, factor: float) -> Floats:
    """For each direction, those within pi / factor of it, (count, most, width)."""
    cosines = directions @ directions.T
    ranked = np.argsort(-cosines, axis=1, kind="stable")
    counts = (cosines >= math.cos(math.pi / factor) - 1e-12).sum(axis=1, keepdims=True)
    return directions[np.take_along_axis(ranked, np.arange(counts.max()) % counts, axis=1)]


def _rescue_stranded(tiles: Tiles, coarse: Level) -> None:
    """Nodes that the state constraint leaves with no admissible control take the coarse value."""
    free = tiles.select(FREE, FREE)
    stranded = free[np.isinf(tiles.values(free))]
    tiles.put(stranded, *coarse.interpolate(tiles.grid, tiles.index(stranded)))
