"""The optimal control, from a value function."""

from collections.abc import Callable

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.problem.controls import minimise
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.graphs import simplex
from patchy_mpi.scheme.model import Model

Reader = Callable[[Ints], tuple[Floats, Floats]]
"""Gives the values (inf where unreachable) and the risks at grid nodes (..., dim)."""


def feedback_at_nodes(model: Model, scheme: Scheme, grid: Grid, read: Reader, index: Ints) -> Floats:
    """The controls (n, m) at the nodes `index`. Reads only those nodes and their immediate neighbours."""
    points, dead = grid.points(index), scheme.penalty * scheme.cost_scale

    def objective(controls: Floats) -> Floats:
        velocity, cost = model.evaluate(points, controls)
        steps, rates = simplex((velocity / grid.spacing[:, None, None]).reshape(grid.dim, -1).T)
        nodes = np.repeat(index, cost.shape[1], axis=0)[:, None] + steps
        folded = np.stack([grid.fold(nodes[..., axis], axis) for axis in range(grid.dim)], axis=-1)
        values, risks = read(folded)
        outside = ((nodes - folded) % grid.shape).any(axis=-1)
        total = (rates * np.where(outside, dead, np.minimum(values + dead * risks, dead))).sum(axis=1)
        return ((cost.ravel() + total) / (rates.sum(axis=1) + model.problem.discount + 1e-300)).reshape(
            cost.shape
        )

    return minimise(model.problem.controls, len(index), objective)[0]
