"""Working out the steps of a grid, where a table of them is both possible and small."""

import math
import weakref

import numpy as np

from patchy_mpi.arrays import strides
from patchy_mpi.native.kernels import run_kernel
from patchy_mpi.native.structs import LANES
from patchy_mpi.problem.controls import ControlBox, Directions
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.search.rule import ALIVE, SIMPLEX
from patchy_mpi.scheme.table.breakpoints import breakpoints
from patchy_mpi.scheme.table.layout import Simplices, StepTable

MOST_STEPS = 1 << 18
"""Every rank holds the whole table. So many steps take about 15 MB, and a tenth of a second."""
LEAST_REUSE = 4
"""Nodes to a row. With fewer, making the table would take longer than it saves."""

_latest: weakref.WeakKeyDictionary[Model, tuple[tuple[object, ...], StepTable | None]] = (
    weakref.WeakKeyDictionary()
)
"""The patches of a rank share one table."""


def step_table(model: Model, scheme: Scheme, grid: Grid, edge: int) -> StepTable | None:
    """For tiles of `edge` nodes per axis; or None if the controls must be searched."""
    if scheme.rule != SIMPLEX or model.problem.fields or isinstance(model.problem.controls, Directions):
        return None
    key = grid.shape, scheme.encoding.dead
    if model not in _latest or _latest[model][0] != key:
        _latest[model] = key, _build(model, scheme, grid, edge)
    return _latest[model][1]


def _build(model: Model, scheme: Scheme, grid: Grid, edge: int) -> StepTable | None:
    is_read = model.read_axes
    shape = [-(-n // edge) * edge if read else 1 for n, read in zip(grid.shape, is_read, strict=True)]
    room = MOST_STEPS // math.prod(shape)
    if np.prod(grid.shape, where=~is_read, dtype=float) < LEAST_REUSE or len(model.samples) > room:
        return None
    points = grid.points(np.minimum(np.indices(shape).reshape(grid.dim, -1).T, np.subtract(grid.shape, 1)))
    box, controls = model.problem.controls, model.samples[None]
    if isinstance(box, ControlBox):
        if (found := breakpoints(model, box, points, grid.spacing, room)) is None:
            return None
        controls = found
    velocity, cost = model.evaluate(points, controls)
    if not (np.isfinite(velocity).all() and (cost >= model.least_cost).all()):
        return None  # the search tells whether that happens at a node that matters
    count, width = controls.shape[1:]
    terms, vertices = np.empty((*cost.shape, grid.dim + 1)), np.zeros((*cost.shape, grid.dim + 1), np.int32)
    terms[..., -1], feet = cost, np.ascontiguousarray(velocity * (1 / grid.spacing)[:, None, None])
    simplices = Simplices(dim=grid.dim, count=cost.size, feet=feet, terms=terms, vertices=vertices)
    run_kernel("scheme.table.simplices.find_simplices", simplices)
    term_strides = strides(shape) * is_read * count * (grid.dim + 1)
    return StepTable(
        count=count,
        strides=term_strides,
        lane_terms=np.outer(term_strides, np.arange(LANES) % edge),
        terms=terms,
        vertices=vertices,
        controls=np.ascontiguousarray(np.broadcast_to(controls, (len(points), count, width)), np.float32),
        width=width,
        ceiling=scheme.encoding.dead * ALIVE,
    )
