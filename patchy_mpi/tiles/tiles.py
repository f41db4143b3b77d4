"""Values on a part of a grid, stored as small cubic tiles."""

import math
from collections.abc import Iterator

import numpy as np

from patchy_mpi.arrays import Array, Bools, Bytes, Floats, Ints, aligned, strides
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.layout import COMPUTED, LANES, OWNED, TARGET, Cones, Policy, TileData, Tolls
from patchy_mpi.tiles.cuts import Cuts
from patchy_mpi.tiles.refinement import refined_states

TILE_EDGE = {1: 32, 2: 32, 3: 8, 4: 4, 5: 4, 6: 4}
CHUNK_NODES = 1 << 16
"""Numpy works on this many nodes at a time, which keeps its temporaries small."""
SLAB_NODES = 1 << 20


class Tiles:
    """The tiles that hold any STORED node. A node's place is slot * nodes + its number in the tile."""

    def __init__(
        self, grid: Grid, scheme: Scheme, marks: Bytes, rim: int = 0, cuts: Cuts | None = None, halo: int = 1
    ) -> None:
        """`marks` has OWNED and COMPUTED bits on a coarser grid, which is even unless `cuts` gives it.

        Around them `rim` more layers of nodes are computed, and `halo` more are stored.
        """
        self.grid, self.scheme = grid, scheme
        self.edge = TILE_EDGE[grid.dim]
        self.nodes = self.edge**grid.dim
        self.counts = tuple(-(-n // self.edge) for n in grid.shape)
        self.in_tile = np.indices((self.edge,) * grid.dim).reshape(grid.dim, -1).T
        coarse = cuts or Grid(grid.domain, marks.shape)
        slabs = refined_states(grid, coarse, self.edge, marks, rim, halo, SLAB_NODES)
        numbers, states = zip(*slabs, strict=True)
        self.numbers = np.concatenate(numbers)
        self.state: Bytes = np.concatenate(states).ravel()
        self.slots = len(self.numbers)
        self.origin = np.stack(np.unravel_index(self.numbers, self.counts), axis=1) * self.edge
        self.table = np.zeros(math.prod(self.counts), np.int64)
        self.table[self.numbers[1:]] = np.arange(1, self.slots)
        self.value = self.risk = np.empty(0)
        self.fields = np.empty((0, 0))
        self.seed_row = np.zeros(self.slots, np.int64)
        self.seeds = np.full((1, self.nodes), np.inf)
        self.cost_factor = np.empty(0, np.float32)
        self.tolls = Tolls.none(self.slots)
        self.cones = Cones.none()
        self.policy = Policy.blank(0, grid.dim)

    @classmethod
    def whole(cls, grid: Grid, scheme: Scheme) -> "Tiles":
        return cls(grid, scheme, np.full((1,) * grid.dim, OWNED | COMPUTED, np.uint8))

    def allocate(self) -> None:
        """Make room for the values, all dead."""
        self.value = aligned(self.state.size, self.scheme.encoding.dead)
        self.risk = aligned(self.state.size if self.scheme.encoding.keeps_risk else 0, 1.0)

    def chunks(self, slots: Ints | None = None) -> Iterator[Ints]:
        slots = np.arange(1, self.slots) if slots is None else slots
        step = max(1, CHUNK_NODES // self.nodes)
        return (slots[start : start + step] for start in range(0, len(slots), step))

    def by_tile(self, array: Array) -> Array:
        return array.reshape(self.slots, self.nodes, *array.shape[1:])

    def places(self, slots: Ints) -> Ints:
        return (slots[:, None] * self.nodes + np.arange(self.nodes)).ravel()

    def select(self, bits: int, wanted: int) -> Ints:
        """The places whose state, masked by `bits`, is `wanted`."""
        starts = range(0, self.state.size, SLAB_NODES)
        return np.concatenate(
            [s + np.flatnonzero(self.state[s : s + SLAB_NODES] & bits == wanted) for s in starts]
        )

    def count(self, bit: int) -> int:
        starts = range(0, self.state.size, SLAB_NODES)
        return int(sum(np.count_nonzero(self.state[start : start + SLAB_NODES] & bit) for start in starts))

    @property
    def has_target(self) -> bool:
        """Whether any stored node is on the target, or has a seed."""
        return len(self.seeds) > 1 or self.count(TARGET) > 0

    def having(self, bit: int) -> Bools:
        """For each slot, whether any of its nodes has the state `bit`."""
        words = np.bitwise_or.reduce(self.by_tile(self.state).view(np.uint64), axis=1)
        return words & np.uint64(bit * 0x0101010101010101) > 0

    def index(self, places: Ints) -> Ints:
        """Grid nodes (n, dim) of `places`. In a tile that overhangs the grid they may lie beyond it."""
        return self.origin.take(places // self.nodes, axis=0) + self.in_tile.take(places % self.nodes, axis=0)

    def points(self, places: Ints) -> Floats:
        return self.grid.points(self.index(places))

    def locate(self, index: Ints) -> Ints:
        """Places of the grid nodes `index` (..., dim); in the dead tile for those not stored."""
        number = node = np.zeros(index.shape[:-1], np.int64)
        for axis, count in enumerate(self.counts):
            tile = index[..., axis] // self.edge
            number, node = number * count + tile, node * self.edge + (index[..., axis] - tile * self.edge)
        return self.table[number] * self.nodes + node

    def locate_all(self) -> Ints:
        """The places of all the grid's nodes, in C order. For coarse grids only."""
        tile, node = zip(*(np.divmod(np.arange(n), self.edge) for n in self.grid.shape), strict=True)
        number = sum(np.ix_(*map(np.multiply, tile, strides(self.counts))))
        return (
            self.table[number] * self.nodes
            + sum(np.ix_(*map(np.multiply, node, strides([self.edge] * len(node)))))
        ).ravel()

    def locate_near(self, index: Ints) -> Ints:
        """As `locate`, for nodes that may lie beyond the grid: those wrap around, or are dead."""
        folded = np.stack([self.grid.fold(index[..., axis], axis) for axis in range(self.grid.dim)], axis=-1)
        bounded = [axis for axis in range(self.grid.dim) if axis not in self.grid.domain.periodic]
        return self.locate(folded) * (folded[..., bounded] == index[..., bounded]).all(axis=-1)

    def stored(self, places: Ints | slice) -> tuple[Floats, Floats]:
        """The stored values and their risks."""
        value = self.value[places]
        return value, self.risk[places] if self.scheme.encoding.keeps_risk else np.zeros(value.shape)

    def put(self, places: Ints, value: Floats | float, risk: Floats | float) -> None:
        self.value[places] = value
        if self.scheme.encoding.keeps_risk:
            self.risk[places] = risk

    def values(self, places: Ints | slice) -> Floats:
        """The value function: inf where the target is out of reach."""
        encoding = self.scheme.encoding
        return encoding.decode(*self.stored(places)) if encoding.keeps_risk else self.value[places]

    def struct(self) -> TileData:
        grid = self.grid
        longest = max(self.counts) * self.edge + LANES
        return TileData(
            dim=grid.dim,
            edge=self.edge,
            nodes=self.nodes,
            slots=self.slots,
            shape=np.array(grid.shape),
            periodic=grid.periodic,
            table=self.table,
            table_stride=strides(self.counts),
            origin=self.origin,
            coordinates=np.array([axis.take(np.arange(longest), mode="clip") for axis in grid.axes]),
            longest=longest,
            state=self.state,
            value=self.value,
            risk=self.risk,
            fields=self.fields,
            field_count=self.fields.shape[1],
            seed_row=self.seed_row,
            seeds=self.seeds,
            cost_factor=self.cost_factor,
            is_corrected=self.cost_factor.size > 0,
            tolls=self.tolls,
            cones=self.cones,
            policy=self.policy,
        )
