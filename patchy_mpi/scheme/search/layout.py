"""The memory of the search over the controls. It works on eight points at once, one to a lane."""

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.native.structs import Callee, Struct
from patchy_mpi.scheme.layout import Stencil

LISTED, BOX, SPHERE = range(3)
"""The shapes of a control set."""
FAULT = -1
"""Instead of a set of lanes: the user's functions have failed."""
PROBES_AT_ONCE = 8


class Trials(Struct):
    """Rows of controls to try: first the samples, then room for others.

    An objective is a kernel of (job, first row, count). It fills in those rows' motions and scores, and
    returns the lanes in which the user's functions gave proper numbers.
    """

    stencil: Stencil
    model: int  # address of the `lanes` loop
    width: int  # of a control
    points: Floats  # (dim, LANES)
    fields: Floats  # (fields, LANES)
    cost_factor: Floats  # (LANES) order 2's correction; with a discount, an amount to take off each step
    controls: Floats  # (rows, width, LANES)
    motions: Floats  # (rows, dim + 1, LANES) the velocity, then the running cost
    scores: Floats  # (rows, LANES)


class Search(Struct):
    """Finds the control with the lowest score."""

    trials: Trials
    objective: Callee
    searching: Ints  # (1) the lanes whose scores the objective is being asked for
    ceiling: float  # a score must be lower to count
    sample_rows: int
    shortlist_rows: int  # these follow the samples, for lanes that scan a shortlist instead
    geometry: int  # LISTED, BOX or SPHERE
    bounds: Floats  # (2, width) of a BOX
    on_a_line: bool  # the samples lie in order along a continuous line
    follows_turns: bool  # the score is the Bellman quotient in the plane, with a kink at each neighbour
    has_sides: bool  # the score is the Bellman quotient on a line, with a minimum for each way to go
    rounds: int  # of the pattern search
    move_count: int
    moves: Floats  # (rounds, move_count, width)
    # For lanes in which an infinite cost forbids some controls.
    forbidding: Ints  # (1) a bit for each lane that has met one
    probe_count: int
    probes: Floats  # (probe_count, width) controls between the samples
    edge_move_count: int
    edge_moves: Floats  # (edge_move_count, width) first one along each axis, of the set's radius
    pair_count: int
    pairs: Ints  # (pair_count, 2) the edge moves that are neighbours
    # The best so far, and in the end the result.
    lowest: Floats  # (LANES)
    best_motion: Floats  # (dim + 1, LANES)
    best_control: Floats  # (width, LANES), if the stencil wants the step
    # The same for the pattern search under way, which may be around a worse control.
    centre_score: Floats
    centre: Floats
    centre_row: Floats  # (LANES) where the centre was found


class NodeSearch(Struct):
    """One thread's, for updating nodes."""

    search: Search
    minimise: Callee
    lists: Floats  # (lists, shortlist_rows, width); for the paper's scheme with LANES, as the samples
    list_of: Ints  # (slots, nodes), -1 for all the samples
    vector_values: Floats  # (3^dim, LANES) the paper's scheme keeps a vector's stencil here
    vector_risks: Floats


class Rays(Struct):
    """The objective for holding one control until a plane is met, a few cells away."""

    trials: Trials
    normal: Floats  # (dim, LANES)
    height: Floats  # (LANES) of the points above the plane, in units of the normal
    heading: Floats  # (dim, LANES) in cells and of length 1, if has_heading
    has_heading: bool  # the ray must run along it, and as fast as possible, whatever the cost
    longest: float  # in cells
    lo: Floats  # (dim) of the domain
    hi: Floats
    periodic: Ints
    target_value: float
    target_loop: int  # address of the loop over a target value that is a function, or 0
    times: Floats  # (LANES) of the last row


class Batch(Struct):
    """Many points for a search, in rows."""

    rays: Rays
    search: Search
    minimise: Callee
    count: int
    field_count: int
    points: Floats  # (count, dim)
    fields: Floats  # (count, field_count)
    normals: Floats  # (count, dim)
    heights: Floats  # (count)
    headings: Floats  # (count, dim)
    controls: Floats  # (count, width)
    scores: Floats  # (count)
    times: Floats  # (count)
