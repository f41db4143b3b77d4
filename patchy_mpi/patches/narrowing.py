"""A leaner overlap: each patch is solved on the middle grid first, and follows the flow there."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from patchy_mpi.arrays import Bools, Bytes, Ints
from patchy_mpi.errors import InputError, NotConverged
from patchy_mpi.iteration.subproblem import solve_level
from patchy_mpi.patches.chain import Chain, largest_around
from patchy_mpi.patches.coarse import at_second_order, extrapolated
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.overlap import much_visited, one_cell, patch_marks
from patchy_mpi.patches.plan import Plan
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.layout import BESIDE, COMPUTED, OWNED
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.cuts import Cuts
from patchy_mpi.tiles.level import Level
from patchy_mpi.tiles.tiles import Tiles

MIDDLE_HALO = 4
"""Layers of coarse values around the middle patch. The fine boundary may lie two cells beyond its nodes."""


class Narrowed(NamedTuple):
    fine: Tiles
    middle: Tiles
    """Solved, at the plan's order."""
    guide: Level
    boundaries: tuple[Level, ...]


def narrow(
    whole: Decomposition,
    owned: Ints,
    model: Model,
    plan: Plan,
    guide: Level | None,
    on_pause: Callable[[], None],
) -> Narrowed | None:
    """None if the middle grid cannot be solved, which the result does not need."""
    assert plan.middle is not None
    fine, grid = Grid(model.domain, plan.grid), Grid(model.domain, plan.middle)
    marks, rim = patch_marks(whole, owned, plan, grid.shape)
    middle = Tiles(grid, whole.scheme, marks, rim, halo=MIDDLE_HALO)
    # On one thread, or the overlap would differ from run to run, and no checkpoint would fit it.
    iteration = dataclasses.replace(plan.iteration, threads=1)
    extrapolates = whole.scheme.rule.moves_every_way
    try:
        part = solve_level(middle, model, iteration, guide, on_pause, whole.boundaries)
        first = Level.of(middle)
        second = at_second_order(part, on_pause) if plan.order == 2 or extrapolates else first
    except (InputError, NotConverged):
        return None
    if plan.order == 1:
        middle.value, middle.risk = first.value, first.risk
    nearer = extrapolated(first, second, min(fine.cells / grid.cells)) if extrapolates else first
    followed = _followed(whole, first)
    cuts, marks = _joined(fine, Grid(model.domain, marks.shape), marks & OWNED > 0, grid, followed)
    tiles = Tiles(fine, whole.scheme, marks, one_cell(fine.shape, grid.shape), cuts)
    return Narrowed(tiles, middle, first, (nearer, second))


def _followed(whole: Decomposition, level: Level) -> Ints:
    """The nodes (n, dim) of the middle grid, beyond the patch, that its paths pass through."""
    tiles, coarse = level.tiles, whole.level
    assert tiles is not None and coarse is not None and whole.error_indicator is not None
    places = tiles.select(COMPUTED | OWNED, COMPUTED)
    index, indicator = tiles.index(places), np.zeros(tiles.state.size, np.float32)
    # The worst nearby: along a wall, where paths crowd and errors grow, the coarse nodes have no indicator.
    around = largest_around(whole.error_indicator, coarse.grid)
    indicator[places] = around[coarse.locate(coarse.grid.nearest(level.grid, index))]
    mine, beside = tiles.state & OWNED > 0, tiles.state & BESIDE > 0
    return index[much_visited(Chain.of(level), mine, beside, indicator)[places]]


def _joined(fine: Grid, coarse: Grid, owned: Bools, middle: Grid, followed: Ints) -> tuple[Cuts, Bytes]:
    """Marks for the `owned` coarse cells and the `followed` middle ones, cut finely only where those lie."""
    firsts, coarse_rows, middle_rows, index = [], [], [], []
    for axis, n in enumerate(fine.shape):
        is_used = np.logical_or.reduce(owned, axis=tuple(set(range(fine.dim)) - {axis}))
        in_coarse = coarse.nearest_along(fine, np.arange(n), axis)
        is_followed = np.bincount(followed[:, axis], minlength=middle.shape[axis]) > 0
        row = np.cumsum(is_followed) * is_followed  # all other layers share row 0
        in_middle = row[middle.nearest_along(fine, np.arange(n), axis)]
        layers = [in_middle, np.where(is_used[in_coarse], in_coarse, -1)]
        is_new = np.diff(layers, prepend=-2).any(axis=0)
        firsts.append(np.flatnonzero(is_new))
        coarse_rows.append(in_coarse[is_new])
        middle_rows.append(in_middle[is_new])
        index.append(row[followed[:, axis]])
    computed = np.zeros([rows.max(initial=0) + 1 for rows in index], np.uint8)
    computed[tuple(index)] = COMPUTED
    mine = np.where(owned, np.uint8(OWNED | COMPUTED), np.uint8(0))
    return Cuts.of(fine, firsts), computed[np.ix_(*middle_rows)] | mine[np.ix_(*coarse_rows)]
