"""The memory that Python prepares and the kernels work on. Shapes in comments are C-ordered."""

from dataclasses import dataclass

from patchy_mpi.arrays import Bytes, Floats, Ints, Singles
from patchy_mpi.native.structs import Constant, Struct

LANES = 8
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

# Positions in Schedule.shared and in Scratch.tally.
CURSOR, BUSY_COUNT, LOCK, HALTED = range(4)
UPDATES, EVALUATIONS, FAULTY_TILE, RESIDUAL, FINDINGS = range(5)

METRIC_ROWS = 12
LISTED, BOX, SPHERE = range(3)


@dataclass(kw_only=True)
class TileData(Struct):
    """The nodes of some tiles of a grid. Slot 0 is a dead tile that stands for all that are not stored."""

    dim: Constant
    edge: Constant
    nodes: Constant  # edge ** dim
    shape: Ints  # (dim) nodes of the grid per axis
    periodic: Ints  # (dim)
    table: Ints  # the slot of each tile of the grid
    table_stride: Ints  # (dim)
    origin: Ints  # (slots, dim) first node of each tile
    coordinates: Floats  # (dim, longest) of the nodes along each axis
    longest: int
    inverse_spacing: Floats  # (dim)
    state: Bytes  # (slots, nodes)
    value: Floats  # (slots, nodes)
    risk: Floats  # (slots, nodes) chance of ending on a forbidden node; only the search keeps it
    fields: Floats  # (slots, nodes, field_count)
    field_count: int
    seed_row: Ints  # (slots) row of `seeds`, which is 0 far from the target
    seeds: Floats  # (rows, nodes) cost of going straight to the target
    gain: Singles  # (slots, nodes) factor on the running cost, if has_gain
    has_gain: bool
    policy: Singles  # (slots, nodes, dim + 2) foot in cells, step cost, control number, if has_policy
    has_policy: bool


@dataclass(kw_only=True)
class Schedule(Struct):
    """Which tile is visited next, and how. All of it is plain data, so a solve can pause and go on."""

    count: int
    order: Ints  # (count) slots, upstream first
    position: Ints  # (slots) inverse of `order`
    orientation: Ints  # (slots) leading axis * 2^dim + one bit per axis that is swept downwards
    unsure: Ints  # (slots) one bit per axis that is swept both ways
    pending: Bytes  # (count) the tile has dirty nodes
    visits: Bytes  # (count) in this pass over the order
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


@dataclass(kw_only=True)
class Window(Struct):
    """Index tables for one tile with a ring of neighbours around it."""

    cells: Constant  # (edge + 2) ** dim
    around: Constant  # 3 ** dim - 1, padded to whole vectors
    cell_of: Ints  # (nodes)
    sweep_orders: Ints  # (dim * 2^dim, nodes)
    steps: Ints  # (3^dim - 1, dim) to each neighbour, the nearest first
    offsets: Ints  # (around) the same steps in cells
    strides: Ints  # (dim)


@dataclass(kw_only=True)
class Scratch(Struct):
    """One thread's copy of the window."""

    value: Floats  # (2, cells); the second half holds one node's view past walls
    risk: Floats  # (2, cells)
    watch: Floats  # (cells) the value of a clean unknown, else -inf
    todo: Bytes  # (cells, padded to whole vectors) 1: dirty; 2: outside the tile
    blocked: Bytes  # (2, cells)
    axis_maps: Ints  # (dim, 2, edge + 2) part of the table index and of the node index
    neighbours: Ints  # (3^dim - 1) slots
    margin: Floats  # (around) a change matters to a neighbour only if this far below it
    ready: Bytes  # (nodes / edge) the rule has worked out this line of the tile
    work: Floats  # for the rule's own use
    scanned: Floats  # the value that each control gave in the search
    policy: Floats  # (dim + 2) of the last update
    tally: Floats
    findings: Floats  # (updates, 3) of a dry run: U, F(U) - U and the step's cost


@dataclass(kw_only=True)
class Search(Struct):
    """The rule for any dynamics: scan the sampled controls, then zoom in around the best."""

    model: int  # address of the `lanes` loop
    discount: float
    step: float  # length of the multilinear scheme's step
    width: int
    rows: int
    samples: Floats  # (rows, width, LANES)
    list_rows: int  # 0 unless nodes scan shorter lists instead
    lists: Floats  # (lists, list_rows, width, LANES)
    list_of: Ints  # (slots, nodes), -1 for all the samples
    geometry: int  # LISTED, BOX or SPHERE
    line_length: int  # the number of samples if they lie in order along a continuous line, else 0
    rounds: int
    move_rows: int
    moves: Floats  # (rounds, move_rows, width, LANES)
    bounds: Floats  # (2, width)


@dataclass(kw_only=True)
class Ellipsoid(Struct):
    """The rule for velocities that fill an ellipsoid around 0: the same minimum, in closed form."""

    model: int  # address of the `probes` loop
    probes: Floats  # (probe_sets, dim + 2, dim) -e1, e1, ..., ed and one more direction
    probe_sets: int
    crawl: float  # speeds below this many cells per time are zero
    ring: Floats  # (2, LANES) the eight steps around a square
    face_offsets: Ints  # (faces, LANES) the ring on each face of the cube, in cells
    adjacent: Ints  # (3^dim - 1, LANES) the neighbours that share a simplex with each, some repeated
    margins: Floats  # (slots, around + 1) the last is the pruning share; inf until the first visit


@dataclass(kw_only=True)
class Relaxation(Struct):
    tiles: TileData
    schedule: Schedule
    window: Window
    scratch: Scratch
    rule: Struct
    dead: float  # the value of a forbidden node
    tolerance: float
    budget: int  # tile visits before a pause
    dry: bool  # list the findings and record the policy, but change no value


@dataclass(kw_only=True)
class Graph(Struct):
    """Each vertex depends on up to `degree` others."""

    count: int
    degree: int
    upstream: Ints  # (count, degree), -1 for none
    weights: Floats  # (count, degree)
    order: Ints  # (count)
    data: Floats  # (count, width)
    width: int
    spare: Ints
    threshold: float


@dataclass(kw_only=True)
class Correction(Struct):
    tiles: TileData
    slots: int
    values: Floats  # (slots, nodes) decoded
    trusted_bit: int
    gains: Singles  # (slots, nodes)
