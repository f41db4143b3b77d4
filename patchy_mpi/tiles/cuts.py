"""Cutting a grid into boxes at chosen nodes, so that a patch's borders can suit its tiles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Ints
from patchy_mpi.problem.domain import Grid


@dataclass(frozen=True)
class Cuts(Grid):
    """A coarse grid with a node for each box. The nearest node to a point is that of the box around it."""

    fine: Grid
    firsts: tuple[tuple[int, ...], ...]
    """Along each axis, the fine nodes at which a box begins; 0 is the first."""

    @classmethod
    def of(cls, fine: Grid, firsts: Sequence[Ints]) -> "Cuts":
        listed = tuple(tuple(nodes.tolist()) for nodes in firsts)
        return cls(fine.domain, tuple(map(len, listed)), fine, listed)

    def nearest_unfolded(self, other: Grid, index: Ints, axis: int) -> Ints:
        index = self.fine.nearest_unfolded(other, index, axis)
        turns = np.zeros_like(index)
        if axis in self.domain.periodic:
            turns, index = np.divmod(index, self.fine.shape[axis])
        return np.searchsorted(self.firsts[axis], index, "right") - 1 + turns * self.shape[axis]
