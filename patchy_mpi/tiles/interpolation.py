"""A value function between its nodes, some of which are infinite."""

from collections.abc import Callable

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints, offsets
from patchy_mpi.problem.domain import Grid

Reader = Callable[[Ints], Floats]
"""Gives a dataset's entries at the grid nodes (..., dim)."""


def round_off(grid: Grid) -> Floats:
    """How far a position may be off, in cells along each axis."""
    return 1e-9 + 2e-15 * np.maximum(np.abs(grid.domain.lo), np.abs(grid.domain.hi)) / grid.spacing


def in_cells(grid: Grid, points: Floats) -> Floats:
    """Positions in cells from lo; whole numbers for points that are on a node up to round-off."""
    position = (points - grid.domain.lo) / grid.spacing
    nearest = np.rint(position)
    return np.where(np.abs(position - nearest) <= round_off(grid), nearest, position)


def nearest_node(position: Floats) -> Ints:
    # The nudge settles ties the same way in any units.
    return np.floor(position + (0.5 + 1e-6)).astype(np.int64)


def folded(grid: Grid, nodes: Ints) -> tuple[Ints, Bools]:
    """`nodes` wrapped or clipped into the grid, and which of them lay outside the box."""
    inside, outside = np.empty_like(nodes), np.zeros(nodes.shape[:-1], bool)
    for axis, count in enumerate(grid.shape):
        along = nodes[..., axis]
        if axis in grid.domain.periodic:
            inside[..., axis] = along % count
        else:
            inside[..., axis] = np.minimum(np.maximum(along, 0), count - 1)
            outside |= inside[..., axis] != along
    return inside, outside


def cell_of(position: Floats) -> tuple[Ints, Floats, Ints]:
    """Per position: its cell's corners (n, 2^dim, dim), their weights, and the number of the nearest."""
    dim = position.shape[1]
    base, corners = np.floor(position).astype(np.int64), offsets(dim, 0, 1)
    fraction = (position - base)[:, None]
    weights = np.where(corners, fraction, 1 - fraction).prod(axis=2)
    return base[:, None] + corners, weights, (nearest_node(position) - base) @ (1 << np.arange(dim)[::-1])


def blend(values: Floats, weights: Floats, anchors: Ints) -> Floats:
    """The weighted mean over the last axis, a cell's corners, of those joined to the anchor by finite ones.

    So nothing is averaged across a diagonal wall. The result is inf where the anchor is.
    """
    finite = np.isfinite(values)
    if finite.all():
        return (values * weights).sum(axis=-1)
    numbers = np.arange(values.shape[-1])
    joined, flips = finite & (numbers == anchors[..., None]), 1 << np.arange(len(numbers).bit_length() - 1)
    for flip in np.tile(flips, len(flips)):
        joined |= joined[..., numbers ^ flip] & finite
    total = (joined * weights).sum(axis=-1)
    mean = (np.where(joined, values, 0) * weights).sum(axis=-1) / np.where(total > 0, total, 1)
    return np.where(total > 0, mean, np.inf)
