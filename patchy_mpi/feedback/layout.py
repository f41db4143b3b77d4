"""The memory of the feedback's kernels. Shapes in comments are C-ordered."""

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.native.structs import Callee, Struct
from patchy_mpi.scheme.search.layout import Search, Trials
from patchy_mpi.tiles.layout import Blocks

POTENTIAL, FLAGS, FIRST_FIELD = range(3)
"""A node's components. The potential is what the solver minimised: the value, encoded with its risk."""

# Flags of a node, and of a point in a cell that has such a node.
NEAR_TARGET = 1
NEAR_WALL = 2  # only the problem's own geometry can tell whether a step from here is possible
ON_TREE = 4  # a backward trajectory from the target passes by
OFF_TARGET = 8  # not deep in the target
RISKY = 16  # neither safe nor dead; of nodes only
# Flags of a point alone.
TOUCHES_DEAD = 32  # a corner of its cell is dead
NO_CONTROL = 64  # every control leads to dead nodes
FLAT = 128  # the best control costs nothing, and lowers nothing

# Why a walk has stopped. Only the check against the true target can tell that it has arrived.
WALKING, BLOCKED, STALLED, LINGERS, JOINS, TIME_UP, ARRIVED = range(7)


class Leniency(Struct):
    """An objective for which a control that gives no proper number is merely not allowed."""

    trials: Trials
    objective: Callee


class Decision(Struct):
    """Choosing the controls at the eight points of the search's trials."""

    blocks: Blocks
    search: Search
    minimise: Callee
    least_descent: float  # of the potential; any less is noise
    around: Floats  # (WIDEST^dim) the potential about one point, from its nodes down to its 3^dim neighbours
    alive: Floats  # the same for the share of the nodes that are not dead
    potential: Floats  # (LANES) at the points
    limit: Floats  # (LANES) a sure way to the target is worth taking if it costs no more, encoded
    flags: Ints  # (LANES)


class Decisions(Struct):
    decision: Decision
    width: int  # in a game, of the control with its answer
    points: Floats  # (count, dim)
    controls: Floats  # (count, width)
    potentials: Floats  # (count)
    limits: Floats
    flags: Ints


class Integration(Struct):
    """One step from eight points. Its length is counted in cells along the fastest axis."""

    blocks: Blocks
    model: int  # address of the `lanes` loop
    width: int
    points: Floats  # (dim, LANES)
    controls: Floats  # (width, LANES)
    length: Floats  # (LANES)
    least_rate: (
        Floats  # (LANES) in cells per time: at any lower speed, the length is counted as if at this one
    )
    fields: Floats  # (fields, LANES)
    change: Floats  # (dim + 2, LANES) of the point, the cost and the time


class Holding(Struct):
    """Paths under given controls."""

    integration: Integration
    count: int
    steps: int
    done: Ints  # (1) paths so far
    starts: Floats  # (count, dim)
    controls: Floats  # (count, steps, width)
    lengths: Floats  # (count, steps)
    least_rates: Floats  # (count)
    ends: Floats  # (count, steps, dim), not wrapped
    costs: Floats  # (count, steps)
    durations: Floats


class Log(Struct):
    """A row per step of a walk, and a last one of no length where it has stopped."""

    room: int
    count: Ints  # (1)
    routes: Ints
    starts: Floats  # (room, dim)
    ends: Floats  # (room, dim), not wrapped
    controls: Floats  # (room, width)
    durations: Floats
    costs: Floats
    limits: Floats
    flags: Ints


class Walk(Struct):
    """Following the feedback along many routes, eight at a time. A route has an entry in each array."""

    decision: Decision
    integration: Integration
    log: Log
    count: int
    step_length: float
    least_rate: float
    points: Floats  # (count, dim)
    time_left: Floats
    record: Floats  # the potential where the route last made progress
    owed: Floats  # by how much the potential should have fallen since
    least_return: Floats  # progress is a fall by this share of what is owed
    idle: Ints  # steps since
    patience: Ints  # the most idle steps
    lingering: Ints  # steps in a row near the target
    blind: Ints  # steps still to go before the route may join the tree
    stops: Ints
