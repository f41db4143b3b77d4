"""The stencil of a scheme on a grid."""

import numpy as np

from patchy_mpi.arrays import aligned, offsets
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.layout import LANES, Stencil
from patchy_mpi.scheme.model import Model


def make_stencil(
    model: Model, scheme: Scheme, grid: Grid, tolerance: float, wants_step: bool = False
) -> Stencil:
    """With room for one thread's work."""
    dim, steps = grid.dim, offsets(grid.dim, -1, 1)
    return Stencil(
        dim=dim,
        multilinear=not scheme.rule.is_refined,
        steps=steps,
        strides=3 ** np.arange(dim - 1, -1, -1),
        nearest_first=np.argsort(np.count_nonzero(steps, axis=1), kind="stable"),
        inverse_spacing=1 / grid.spacing,
        step_length=float(grid.spacing.min()),
        discount=model.problem.discount,
        cost_offset=model.problem.discount * scheme.origin,
        dead=scheme.encoding.dead,
        tolerance=tolerance,
        negligible=aligned(LANES, tolerance),
        least_speed=scheme.least_speed * float(grid.cells.min()),
        values=aligned(len(steps) * LANES, 0.0),
        risks=aligned(len(steps) * LANES, 0.0),
        wants_step=wants_step,
        foot=aligned(dim * LANES, 0.0),
        step_cost=aligned(LANES, 0.0),
        leak=aligned(LANES, 0.0),
        control=aligned(model.samples.shape[1] * LANES, 0.0),
        tally=aligned(LANES, 0.0),  # a cache line to each thread
    )
