"""The memory that Python prepares and every rule's kernel works on. Shapes in comments are C-ordered."""

from dataclasses import field

import numpy as np

from patchy_mpi.arrays import Bytes, Floats, Ints, Numbers, Singles, aligned
from patchy_mpi.native.structs import LANES as LANES
from patchy_mpi.native.structs import Constant, Struct

ROUND_OFF = 1.5e-15
"""A change below this share of a value is noise, whatever the tolerance."""

# The bits of a node's state.
OWNED = 1  # this patch writes the node to the result
BESIDE = 2  # owned, or next to an owned node
COMPUTED = 4  # owned, or in the overlap
STORED = 8  # computed, or on the boundary around the computed nodes
FREE = 16  # computed, and neither target nor blocked: an unknown
DIRTY = 32  # a neighbour has changed since the last update
BLOCKED = 64  # obstacle, missing data, or no way to move
TARGET = 128

# What a relaxation returns.
DONE, PAUSED, OUT_OF_SWEEPS, BAD_NUMBER, NOT_ELLIPSOID, STUCK_NODE = range(6)

# Positions in Stencil.tally.
UPDATES, EVALUATIONS, FAULTY_TILE, RESIDUAL, MEASURED = range(5)


class Policy(Struct):
    """The optimal step of each node. It is all zeros on the target, and where there is no step."""

    foot: Singles  # (nodes, dim) where the step ends, in cells from the node
    step_cost: Singles  # (nodes)
    control: Singles  # (nodes, width)
    width: int  # 0 if the controls are not kept
    count: int  # 0 if nothing is

    @classmethod
    def blank(cls, count: int, dim: int, width: int = 0) -> "Policy":
        foot, step_cost, control = (
            np.zeros(shape, np.float32) for shape in ((count, dim), count, (count, width))
        )
        return cls(foot=foot, step_cost=step_cost, control=control, width=width, count=count)

    def take(self, places: Ints) -> "Policy":
        places = places if self.count else places[:0]
        return Policy(
            foot=self.foot.take(places, axis=0),
            step_cost=self.step_cost.take(places),
            control=self.control.take(places, axis=0),
            width=self.width,
            count=len(places),
        )


class Tolls(Struct):
    """What the steps from rough nodes cost beyond their share of the node's own price: see `scheme.tolls`."""

    in_tile: Bytes  # (slots) any of the tile's nodes is rough
    row: Numbers  # (slots, nodes) of the table, or 0; empty if no node is rough
    table: Singles  # (rows, width) each neighbour's toll, and in the node's own place the share
    width: int  # 3^dim; with a discount, as many again for a factor on each neighbour's value

    @classmethod
    def none(cls, slots: int) -> "Tolls":
        return cls(
            in_tile=np.zeros(slots, np.uint8),
            row=np.zeros(0, np.int32),
            table=np.zeros(0, np.float32),
            width=0,
        )


class Cones(Struct):
    """The point sources whose cones are taken out of the interpolation: see `iteration.point_sources`."""

    count: int
    apexes: Floats  # (count, dim) in cells from the first node
    metrics: Floats  # (count, dim, dim) M, in units in which the cheapest step from the source costs 1
    step_squares: Floats  # (count, 3^dim) y' M y for the step to each neighbour
    source: Bytes  # (slots, nodes) whose cone a node takes
    scale: Singles  # (slots, nodes) the cone's factor: the cost of the node's cheapest step, or 0
    largest: Floats  # (slots) a bound on the defects, before that factor

    @classmethod
    def none(cls) -> "Cones":
        empty, source, scale = np.zeros(0), np.zeros(0, np.uint8), np.zeros(0, np.float32)
        return cls(
            count=0,
            apexes=empty,
            metrics=empty,
            step_squares=empty,
            source=source,
            scale=scale,
            largest=empty,
        )


class TileData(Struct):
    """The nodes of some tiles of a grid. Slot 0 is a dead tile that stands for all that are not stored."""

    dim: Constant
    edge: Constant
    nodes: Constant  # edge ** dim
    slots: int
    shape: Ints  # (dim) nodes of the grid per axis
    periodic: Ints  # (dim)
    table: Ints  # the slot of each tile of the grid
    table_stride: Ints  # (dim)
    origin: Ints  # (slots, dim) first node of each tile
    coordinates: Floats  # (dim, longest) of the nodes along each axis
    longest: int
    state: Bytes  # (slots, nodes)
    value: Floats  # (slots, nodes)
    risk: Floats  # (slots, nodes), if the encoding keeps it
    fields: Floats  # (slots, nodes, field_count)
    field_count: int
    seed_row: Ints  # (slots) row of `seeds`, which is 0 far from the target
    seeds: Floats  # (rows, nodes) cost of a known way to the target
    cost_factor: Singles  # (slots, nodes) order 2's factor on the cost; with a discount, its cut of a step
    is_corrected: bool
    tolls: Tolls
    cones: Cones
    policy: Policy


class Stencil(Struct):
    """Eight points, one to a lane: the values around them, and the terms of their equation.

    The 3^dim neighbours of a point are numbered in C order, the point included.
    """

    dim: Constant
    multilinear: Constant  # the paper's step and interpolation, instead of Kuhn's simplices
    steps: Ints  # (3^dim, dim) to each neighbour
    strides: Ints  # (dim) of the neighbours' numbers
    nearest_first: Ints  # (3^dim) their numbers, by how many axes they step along
    inverse_spacing: Floats  # (dim)
    step_length: float  # of the paper's step
    discount: float
    cost_offset: float = 0.0  # off the running cost, as the encoding takes cost_offset / discount off values
    time_share: Floats = field(default_factory=lambda: aligned(LANES, 1.0))  # (LANES) as in `Tolls`
    dead: float  # the value of a forbidden node
    tolerance: float  # a change up to this is ignored everywhere
    defect_share: float = 0.0  # and so is one up to this share of the step's truncation error,
    cost_share: float = 0.0  # if it is also within this share of the step's net cost
    negligible: Floats  # (LANES) the largest change to ignore, by all three
    least_speed: float  # in cells per time; any below it is round-off
    values: Floats  # (3^dim, LANES)
    risks: Floats  # (3^dim, LANES)
    # The optimal step, which a rule fills in if `wants_step`.
    wants_step: bool
    foot: Floats  # (dim, LANES)
    step_cost: Floats  # (LANES)
    leak: Floats  # (LANES) the share of its foot's value that the discount takes; by the search only
    control: Floats  # (width, LANES)
    tally: Floats


class Window(Struct):
    """Index tables for one tile with a ring of neighbours around it.

    A vector holds successive nodes along one axis, `across`. The window swaps that axis with the last, so
    that it runs along the rows.
    """

    rows: Constant  # (edge + 2) ** (dim - 1)
    fetches: Constant
    cache_lines: Ints  # (nodes / edge, fetches, 2) a neighbouring tile and a node; these cover the window
    swapped: Ints  # (across, 3^dim) the neighbours' numbers in the window's order
    row_steps: Ints  # (3^(dim - 1)) to the neighbouring rows
    cells: Ints  # (across + 1, 3^dim) from a cell to each of its neighbours; last, the same in the stencil
    row_strides: Ints  # (across, dim) rows per step along each axis
    node_strides: Ints  # (dim)
    lane_nodes: Ints  # (across, LANES) from a vector's first node to each; a short line repeats


class TileJob(Struct):
    """What a rule sees of one thread's work on a tile."""

    tiles: TileData
    window: Window
    stencil: Stencil
    neighbours: Ints  # (3^dim) slots around a tile; during a sweep, those around the likely next one
    margin: Floats  # (3^dim) for rules that know: a change matters to a neighbour only if this far below it
    dry: bool  # measure the residuals and record the policy, but change no value
