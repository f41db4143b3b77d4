"""Multilinear interpolation from one grid at the nodes of another."""

import math
from typing import Any

import numpy as np

from patchy_mpi.arrays import Floats, Ints, strides
from patchy_mpi.native.kernels import run_kernel
from patchy_mpi.problem.domain import Grid
from patchy_mpi.tiles.layout import Stencils
from patchy_mpi.tiles.tiles import Tiles


def addressing(grid: Grid, tiles: Tiles | None) -> dict[str, Any]:
    """The fields with which a kernel finds a node's place. Without `tiles`, the grid is one large tile."""
    counts, sides = (tiles.counts, (tiles.edge,) * grid.dim) if tiles else ((1,) * grid.dim, grid.shape)
    return dict(
        dim=grid.dim,
        shape=np.array(grid.shape),
        edge_bits=(max(sides) - 1).bit_length(),
        nodes=math.prod(sides),
        table=tiles.table if tiles else np.zeros(1, np.int64),
        table_stride=strides(counts),
        node_stride=strides(sides),
    )


def stencils(grid: Grid, tiles: Tiles | None, other: Grid, index: Ints) -> tuple[Ints, Floats]:
    """Places and multilinear weights (n, 2^dim) on `grid` of the nodes `index` (n, dim) of `other`.

    Without `tiles`, the places are in C order.
    """
    job = Stencils(
        **addressing(grid, tiles),
        count=len(index),
        index=np.ascontiguousarray(index),
        their_cells=other.cells,
        cells=grid.cells,
        places=np.empty((len(index), 2**grid.dim), np.int64),
        weights=np.empty((len(index), 2**grid.dim)),
    )
    run_kernel("tiles.kernels.lookup.fill_stencils", job)
    return job.places, job.weights


def finite_mean(weights: Floats, values: Floats, least_weight: float) -> Floats:
    """The weighted means of the finite entries in each row; inf where they weigh under `least_weight`."""
    weights = weights * np.isfinite(values)
    total = weights @ np.ones(weights.shape[1])
    return np.divide(
        blend(weights, values), total, out=np.full(len(total), np.inf), where=total >= least_weight
    )


def blend(weights: Floats, values: Floats) -> Floats:
    """The weighted sums of the rows of `values`, in which infinity does not count at weight 0."""
    return np.einsum("nc,nc->n", weights, np.where(weights > 0, values, 0))
