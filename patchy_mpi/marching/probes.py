"""The nodes at which grids are compared, one in each cell of the error map."""

from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.marching.frame import clock_of, space_of
from patchy_mpi.patches import discretisation
from patchy_mpi.problem.domain import Grid, space_axes


@dataclass(frozen=True)
class Probes:
    space: Grid
    """The fine grid at one time."""
    cells: Grid
    """Of the error map, with time."""
    times: Ints
    """Numbers of stored times."""
    nodes: Ints
    """(times, count, space axes)"""

    @classmethod
    def within(cls, fine: Grid) -> "Probes":
        plain, clock = discretisation.Probes.within(fine), clock_of(fine.domain)
        count, nodes = plain.cells.shape[clock], fine.nearest(plain.lattice, plain.index)
        nodes = np.moveaxis(nodes[:, space_axes(fine.domain)].reshape(*plain.cells.shape, -1), clock, 0)
        # Rounded down, since the last time has no error to tell.
        times = (2 * np.arange(count) + 1) * fine.cells[clock] // (2 * count)
        times, first = np.unique(times, return_index=True)
        shape = (*plain.cells.shape[:clock], len(times), *plain.cells.shape[clock + 1 :])
        return cls(
            space_of(fine),
            Grid(fine.domain, shape),
            times,
            nodes[first].reshape(len(times), -1, fine.dim - 1),
        )

    def as_map(self, samples: Floats) -> Floats:
        """From (times, count) to the order of `cells`."""
        by_time = samples.reshape(len(self.times), *space_of(self.cells).shape)
        return np.ascontiguousarray(np.moveaxis(by_time, 0, clock_of(self.cells.domain)))
