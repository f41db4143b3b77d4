"""The memory that Python prepares and the kernels work on. Shapes in comments are C-ordered."""

from patchy_mpi.arrays import Bytes, Floats, Ints, Numbers, Singles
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

# Positions in Schedule.shared and in Scratch.tally.
CURSOR, BUSY_COUNT, LOCK, HALTED = range(4)
UPDATES, EVALUATIONS, FAULTY_TILE, RESIDUAL, FINDINGS, HINT = range(6)

LISTED, BOX, SPHERE = range(3)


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


class Window(Struct):
    """Index tables for one tile with a ring of neighbours around it.

    A vector holds successive nodes along one axis, `across`. The window swaps that axis with the last, so
    that it runs along the rows. The 3^dim neighbours of a node are numbered in C order, the node included.
    """

    rows: Constant  # (edge + 2) ** (dim - 1)
    fetches: Constant
    cache_lines: Ints  # (nodes / edge, fetches, 2) a neighbouring tile and a node; these cover the window
    steps: Ints  # (3^dim, dim) to each neighbour
    strides: Ints  # (dim) of the neighbours' numbers
    nearest_first: Ints  # (3^dim) their numbers, by how many axes they step along
    swapped: Ints  # (across, 3^dim) their numbers in the window's order
    row_steps: Ints  # (3^(dim - 1)) to the neighbouring rows
    row_strides: Ints  # (across, dim) rows per step along each axis
    node_strides: Ints  # (dim)
    lane_nodes: Ints  # (across, LANES) from a vector's first node to each; a short line repeats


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
    neighbours: Ints  # (3^dim) slots; during a sweep, those around the likely next tile
    around: Floats  # (2, 2, 3^dim, LANES) values and risks around the nodes being updated; room for a copy
    shut: Ints  # (3^dim) for which of them each neighbour is blocked or hidden
    margin: Floats  # (3^dim) a change matters to a neighbour only if this far below it
    ready: Bytes  # (nodes / LANES) the rule has worked out these nodes
    work: Floats  # for the rule's own use
    policy: Floats  # (dim + 2, LANES) of the last update
    tally: Floats
    findings: Floats  # (updates, 3) of a dry run: U, F(U) - U and the step's cost


class Search(Struct):
    """The rule for any dynamics: scan the sampled controls, then zoom in around the best."""

    model: int  # address of the `lanes` loop
    multilinear: Constant  # the paper's step and interpolation
    discount: float
    step: float  # length of the multilinear scheme's step
    width: int
    count: int
    samples: Floats  # (count, width, LANES) alike in all lanes; if multilinear, eight different ones
    list_length: int  # 0 unless nodes scan shorter lists instead
    lists: Floats  # (lists, list_length, width); if multilinear, with LANES as in `samples`
    list_of: Ints  # (slots, nodes), -1 for all the samples
    geometry: int  # LISTED, BOX or SPHERE
    on_a_line: bool  # the samples lie in order along a continuous line
    rounds: int
    move_count: int
    moves: Floats  # (rounds, move_count, width)
    bounds: Floats  # (2, width)
    most: int  # controls tried at once


class Ellipsoid(Struct):
    """The rule for velocities that fill an ellipsoid around 0: the same minimum, in closed form."""

    model: int  # address of the `probes` loop
    checks: Floats  # (check_count + edge, dim) directions, which repeat after check_count
    check_count: int
    crawl: float  # speeds below this many cells per time are zero
    steps: Floats  # (3^dim, dim) to each neighbour
    further: Ints  # (3^dim) a bit for each neighbour that takes all the steps of this one, and more
    adjacent: Floats  # (3^dim, dim, LANES) the steps to the neighbours that share a simplex with each
    margins: Floats  # (slots, 3^dim) how far below a node each neighbour must be; inf before the first visit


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


class Graph(Struct):
    """Each vertex depends on up to `degree` others."""

    count: int
    degree: int
    upstream: Numbers  # (count, degree), -1 for none
    weights: Singles  # (count, degree)
    order: Numbers  # (count)
    data: Singles  # (count, width)
    width: int
    spare: Numbers
    threshold: float


class Links(Struct):
    """The graph that the optimal steps form on a whole grid, in C order."""

    dim: Constant
    shape: Ints  # (dim)
    periodic: Ints  # (dim)
    policy: Singles  # (nodes, dim + 2)
    value: Floats  # (nodes)
    count: int
    dead: float
    sharp_turn: float
    upstream: Numbers  # (nodes, dim)
    weights: Singles  # (nodes, dim)
    forks: Bytes  # (nodes)


class Stencils(Struct):
    dim: Constant
    count: int
    index: Ints  # (count, dim) nodes of the other grid
    their_cells: Ints  # (dim)
    cells: Ints  # (dim)
    shape: Ints  # (dim)
    edge_bits: int  # of a node's index along an axis, those that count within its tile
    nodes: int
    table: Ints
    table_stride: Ints  # (dim)
    node_stride: Ints  # (dim)
    places: Ints  # (count, 2^dim)
    weights: Floats  # (count, 2^dim)


class Marking(Struct):
    """Make dirty the nodes next to `places` that have all the state `bits`."""

    tiles: TileData
    count: int
    places: Ints
    bits: int
    position: Ints  # as in Schedule
    pending: Bytes


class Correction(Struct):
    tiles: TileData
    slots: int
    values: Floats  # (slots, nodes) decoded
    trusted_bit: int
    gains: Singles  # (slots, nodes)


class Runs(Struct):
    tiles: TileData
    first_slot: int
    end_slot: int
    room: int
    found: Ints  # (room, 3) the place counted from the first slot, the node's number in the grid, the length


class Copies(Struct):
    """`lengths[i]` entries of `size` bytes go from entry `sources[i]` of `source` to `places[i]` of `to`."""

    count: int
    size: int
    source: Bytes
    to: Bytes
    sources: Ints
    places: Ints
    lengths: Ints
