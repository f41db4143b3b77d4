"""The values by which a game's feedback steers."""

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.problem.domain import Grid
from patchy_mpi.tiles.interpolation import Reader, folded


def cautious(grid: Grid, values: Reader) -> Reader:
    """Each value raised to the highest that is a step away along an axis.

    Optimal paths run along jumps and graze the target. The grid places these only to a cell, and the
    disturbance holds a path on the wrong side. So they are moved by a cell; smooth values keep their slope.
    """

    def neighbours(index: Ints) -> Floats:
        inside, outside = folded(grid, index)
        return np.where(outside, np.inf, values(inside))

    def read(index: Ints) -> Floats:
        highest = here = values(index)
        for step in np.eye(grid.dim, dtype=np.int64):
            pair = np.stack([neighbours(index + step), neighbours(index - step)])
            with np.errstate(invalid="ignore"):  # at a wall, or where a patch ends, the slope goes on
                pair = np.where(np.isinf(pair), 2 * here - pair[::-1], pair)
            highest = np.fmax(highest, np.fmax(*pair))
        return highest

    return read
