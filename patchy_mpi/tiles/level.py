"""A solution on a coarser grid, as a guide for a finer one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from patchy_mpi.arrays import Floats, Ints, Singles
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.tiles.tiles import CHUNK_NODES, Tiles
from patchy_mpi.tiles.transfer import blend, stencils


@dataclass(frozen=True)
class Level:
    """Stored values, risks (none for the closed form) and the policy, in the order that `locate` gives."""

    grid: Grid
    scheme: Scheme
    value: Floats
    risk: Floats
    policy: Singles
    tiles: Tiles | None = None
    """Where the entries are; without it, in C order."""

    @classmethod
    def of(cls, tiles: Tiles) -> "Level":
        return cls(tiles.grid, tiles.scheme, tiles.value, tiles.risk, tiles.policy, tiles)

    def dense(self) -> "Level":
        """The same level with one entry per node, in C order."""
        if self.tiles is None:
            return self
        places = self.tiles.locate_all()
        risk = self.risk[places] if self.risk.size else self.risk
        policy = self.policy.take(places, axis=0) if self.policy.size else self.policy
        return Level(self.grid, self.scheme, self.value[places], risk, policy)

    def locate(self, index: Ints) -> Ints:
        if self.tiles:
            return self.tiles.locate(index)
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
            places, weights = stencils(self.grid, self.tiles, grid, index[part])
            value[part] = blend(weights, self.value.take(places))
            if self.risk.size:
                risk[part] = blend(weights, self.risk.take(places))
        return np.minimum(value, self.scheme.dead), np.minimum(risk, 1)
