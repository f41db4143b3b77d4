"""The memory of the iteration's kernels. Shapes in comments are C-ordered."""

from dataclasses import field

import numpy as np

from patchy_mpi.arrays import Bytes, Floats, Ints, Singles
from patchy_mpi.native.structs import Struct
from patchy_mpi.scheme.layout import TileData, TileJob

# Positions in Schedule.shared.
CURSOR, BUSY_COUNT, LOCK, HALTED = range(4)
HELD = 255
"""So many visits that a tile gets no more in this pass."""


class Schedule(Struct):
    """Which tile is visited next, and how. All of it is plain data, so a solve can pause and go on."""

    count: int
    order: Ints  # (count) slots, upstream first
    other_order: Ints  # (count) takes turns with `order`, pass by pass
    position: Ints  # (slots) inverse of `order`
    orientation: Ints  # (slots) (lanes' axis * dim + leading axis) * 2^dim + a bit per axis swept downwards
    unsure: Ints  # (slots) a bit per axis that is swept both ways; then one if the two axes above take turns
    pending: Bytes  # (count) the tile has dirty nodes
    visits: Bytes  # (count) in this pass over the order
    opening: Ints  # (slots) the first pass in which the tile is visited
    passes: Ints  # (1) so far
    busy: Bytes  # (slots) a thread is in the tile
    sweeps: Ints  # (slots) so far
    raises: Ints  # (slots) sweeps so far in which a value rose
    shared: Ints
    visits_per_pass: int
    sweeps_per_visit: int
    sweep_limit: int
    raise_limit: int
    single_pass: bool
    threaded: bool


class Scratch(Struct):
    """One thread's copy of the window. A row's flags are the bits of one integer."""

    value: Floats  # (rows, edge + 2), and a vector of padding
    risk: Floats
    inner: Ints  # (rows) in the tile
    free: Ints  # (rows) an unknown; outside the tile, only a clean one
    dirty: Ints  # (rows)
    blocked: Ints  # (rows)
    sources: Ints  # (rows, 3) the places that a row's first, second and last cell show
    axis_maps: Ints  # (dim, 2, edge + 2) part of the table index and of the node index
    shut: Ints  # (3^dim) for which lanes each neighbour is blocked or hidden


class Residuals(Struct):
    """What a dry run finds at each node that it updates."""

    value: Floats  # U
    rise: Floats  # F(U) - U
    step_cost: Floats
    place: Ints = field(init=False)
    old_risk: Floats = field(init=False)
    new_risk: Floats = field(init=False)
    # For policy iteration: in the stored form, and however small.
    stored_rise: Floats = field(init=False)
    risk_rise: Floats = field(init=False)
    leak: Floats = field(init=False)  # as in `Stencil`

    def __post_init__(self) -> None:
        self.place = np.empty(len(self.value), np.int64)
        self.old_risk, self.new_risk = np.zeros((2, len(self.value)))
        self.stored_rise, self.risk_rise, self.leak = np.zeros((3, len(self.value)))


class Relaxation(TileJob):
    schedule: Schedule
    scratch: Scratch
    rule: Struct
    residuals: Residuals
    budget: int  # tile visits before a pause


class Correction(Struct):
    tiles: TileData
    values: Floats  # (slots, nodes) decoded
    trusted_bit: int
    cost_factor: Singles  # (slots, nodes)
