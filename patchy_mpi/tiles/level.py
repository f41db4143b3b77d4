"""A solution on a coarser grid, as a guide for a finer one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from patchy_mpi.arrays import Floats, Ints, Singles
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.layout import Policy
from patchy_mpi.tiles.tiles import CHUNK_NODES, Tiles
from patchy_mpi.tiles.transfer import blend, stencils

STEP_COST_SAMPLES = 4099
"""A prime, so that the samples do not line up with the rows of the grid."""


@dataclass(frozen=True)
class Level:
    """Stored values, risks (if the encoding keeps them) and the policy, in the order that `locate` gives."""

    grid: Grid
    scheme: Scheme
    value: Floats
    risk: Floats
    policy: Policy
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
        return Level(self.grid, self.scheme, self.value[places], risk, self.policy.take(places))

    def locate(self, index: Ints) -> Ints:
        if self.tiles:
            return self.tiles.locate(index)
        return np.ravel_multi_index(tuple(np.moveaxis(index, -1, 0)), self.grid.shape)

    @cached_property
    def values(self) -> Floats:
        return self.scheme.encoding.decode(self.value, self.risk)

    @cached_property
    def typical_step_cost(self) -> float:
        costs = self.policy.step_cost[:: 1 + self.policy.count // STEP_COST_SAMPLES]
        costs = np.sort(costs[costs > 0])
        return float(costs[len(costs) // 2]) if len(costs) else self.scheme.cost_scale

    def flow(self, places: Ints) -> Singles:
        """The optimal step (..., dim) in cells; zero on the target and where there is none."""
        return (
            self.policy.foot.take(places, axis=0)
            * (self.value[places] < self.scheme.encoding.dead)[..., None]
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
        return np.minimum(value, self.scheme.encoding.dead), np.minimum(risk, 1)
