"""The memory of the march's kernels. Shapes in comments are C-ordered, and `dim` leaves time out."""

from patchy_mpi.arrays import Bytes, Floats, Ints
from patchy_mpi.native.structs import Callee, Constant, Struct
from patchy_mpi.scheme.search.layout import Search, Trials

# The rows of a slice.
POTENTIAL = 0  # (1 - risk) value + risk dead
RISK = 1
SAFE_VALUE = 2  # the value, or NaN where the risk bends it
CHANNELS = 3

# The bits of a node's task in one step.
UPDATE = 1
KILL = 2  # it is blocked, or has nothing but dead nodes within reach
BESIDE_WALL = 4

# Positions in Stepping.terms.
MIDDLE = 0  # the time halfway through the step
DURATION = 1
DECAY = 2  # the discount over the step
COST_WEIGHT = 3  # the discounted duration
FIELD_LAG = 4  # from the time at which the fields are given to MIDDLE
REACH = 5  # in cells, the longest move along any axis
TERMS = 6


class Lattice(Struct):
    """The nodes of a frame, in C order. Its arrays have some room before and after them."""

    dim: Constant
    clock: Constant  # where time comes among the coordinates of a point
    size: int
    shape: Ints  # (dim)
    strides: Floats  # (dim)
    coordinates: Floats  # (dim, longest)
    longest: int
    inverse_spacing: Floats  # (dim)
    lo: Floats  # (dim) of the domain
    hi: Floats
    periodic: Ints
    field_count: int
    fields: Floats  # (field_count, size)
    trends: Floats  # (field_count, size) their rates of change


class Stepping(Struct):
    """The objective of the search: the cost of a step, and the potential where it ends."""

    lattice: Lattice
    trials: Trials
    terms: Floats
    least_cost: float
    slices: Floats  # (slices, CHANNELS, size)
    place: Ints  # (2) of the vector's later potential in `slices`; and whether `around` replaces that
    around: Floats  # (2, 3^dim, LANES) potentials and risks, with those behind a wall made dead
    around_strides: Floats  # (dim)
    farthest: Floats  # (LANES) the longest move tried so far, in cells


class Step(Struct):
    """One thread's share of a step."""

    stepping: Stepping
    search: Search
    minimise: Callee
    order: Constant
    first_row: int
    row_step: int
    tasks: Bytes  # (size)
    walls: Bytes  # (size) 1 if blocked at either end of the step
    steps: Ints  # (3^dim, dim) to each neighbour
    nearest_first: Ints  # (3^dim)
    shut: Ints  # (3^dim) the lanes for which each neighbour is blocked or hidden
    dead: float
    least_hope: float  # a node dies with less chance of success than this, times the cells that it moves
    cell_cost: float  # a generous guess at the change of value across a cell
    search_share: float  # of that change: scores that differ by less are as good as equal
    choice_width: int  # of a control with its disturbance; 0 if `choices` are not kept
    choices: Floats  # (dim + choice_width, size) each node's velocity in cells, then its control


class Survey(Struct):
    """What the problem's functions give at the nodes, under a few controls."""

    lattice: Lattice
    trials: Trials
    terms: Floats
    tasks: Bytes
    speeds: Floats  # (LANES) the highest so far, in cells per time
    traits: Floats  # (dim + 4, size) mixed velocities, cost and count of inf; the sizes of velocity and cost
    rough: Bytes  # (size)
    rough_share: float


class Lookahead(Struct):
    """The objective at points between the nodes."""

    stepping: Stepping
    nodes: Floats  # (LANES) the place of the nearest node, less the lane's number
    offsets: Floats  # (dim, LANES) from that node, in cells
    durations: Floats  # (LANES)


class Decisions(Struct):
    """Many points for a search, in rows."""

    lookahead: Lookahead
    search: Search
    minimise: Callee
    width: int  # of a control with its disturbance
    points: Floats  # (count, dim + 1)
    fields: Floats  # (count, field_count)
    nodes: Floats  # (count)
    offsets: Floats  # (count, dim)
    durations: Floats  # (count)
    controls: Floats  # (count, width)
    scores: Floats  # (count)
