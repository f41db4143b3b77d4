"""The error at the edge of the finite values, which is too thin for the error map."""

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.encoding import REACHABLE_RISK
from patchy_mpi.tiles.interpolation import Reader, cell_of, folded, in_cells


def edge_errors(grid: Grid, risks: Reader, points: Floats, gradients: Floats) -> Floats:
    """The value's change across a cell on the edge itself, and less in proportion to the risk.

    A value is the cost given success, and at the edge the paths that succeed are those that the interpolation
    has moved inwards. A true path stays on the edge, where it costs more.
    """
    nodes, weights, _ = cell_of(in_cells(grid, points))
    risk = (weights * risks(folded(grid, nodes)[0])).sum(axis=1)
    return np.minimum(risk / REACHABLE_RISK, 1) * (np.abs(gradients) @ grid.spacing)
