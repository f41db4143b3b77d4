"""A solution on a coarser grid, as a guide for a finer one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from patchy_mpi.arrays import Floats, Ints, Singles
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.tiles import CHUNK_NODES, Tiles


@dataclass(frozen=True)
class Level:
    """Stored values, risks (none for the closed form) and the policy, in the order that `locate` gives."""

    grid: Grid
    scheme: Scheme
    value: Floats
    risk: Floats
    policy: Singles
    sparse: Callable[[Ints], Ints] | None = None

    @classmethod
    def of(cls, tiles: Tiles) -> "Level":
        return cls(tiles.grid, tiles.scheme, tiles.value, tiles.risk, tiles.policy, tiles.locate)

    def dense(self) -> "Level":
        """The same level with one entry per node, in C order."""
        places = self.locate(np.moveaxis(np.indices(self.grid.shape), 0, -1)).ravel()
        risk = self.risk[places] if self.risk.size else self.risk
        policy = self.policy.take(places, axis=0) if self.policy.size else self.policy
        return Level(self.grid, self.scheme, self.value[places], risk, policy)

    def locate(self, index: Ints) -> Ints:
        if self.sparse:
            return self.sparse(index)
        return np.ravel_multi_index(tuple(np.moveaxis(index, -1, 0)), self.grid.shape)

    @cached_property
    def values(self) -> Floats:
        return self.scheme.decode(self.value, self.risk)

    @cached_property
    def typical_step_cost(self) -> float:
        costs = self.policy[:: 1 + len(self.policy) // 4099, self.grid.dim]
        costs = np.sort(costs[costs > 0])
        return float(costs[len(costs) // 2]) if len(costs) else self.scheme.cost_scale

    def flow(self, places: Ints) -> Singles:
        """The optimal step (..., dim) in cells; zero on the target and where there is none."""
        return (
            self.policy.take(places, axis=0)[..., : self.grid.dim]
            * (self.value[places] < self.scheme.dead)[..., None]
        )

    def interpolate(self, grid: Grid, index: Ints) -> tuple[Floats, Floats]:
        """Stored values and risks at the nodes `index` (n, dim) of another grid."""
        value, risk = np.empty(len(index)), np.zeros(len(index))
        step = CHUNK_NODES >> grid.dim
        for start in range(0, len(index), step):
            part = slice(start, start + step)
            nodes, weights = self.grid.corners(index[part] * self.grid.cells / grid.cells)
            places = self.locate(nodes)
            value[part] = (weights * np.where(weights > 0, self.value[places], 0)).sum(axis=0)
            if self.risk.size:
                risk[part] = (weights * self.risk[places]).sum(axis=0)
        return np.minimum(value, self.scheme.dead), np.minimum(risk, 1)
