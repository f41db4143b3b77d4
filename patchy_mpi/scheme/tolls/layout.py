"""The memory of the kernel that works out the tolls. Shapes in comments are C-ordered."""

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.native.structs import Constant
from patchy_mpi.scheme.layout import TileJob

ROUGH_CHANGE = 0.2
"""Of the cost or the velocity, between a node and a neighbour. With less, the node's own price is about as
accurate as the tolls: its errors up and down a slope cancel, and order 2 removes what is left. With more,
steep ramps are priced partly one way and partly the other, which costs them several per cent."""
LARGEST_REBATE = 1 / 3
"""A negative toll is at most this share of the node's cheapest step. Below 0.57, every vertex of an optimal
step is still lower than the node, on a cubic grid with the same speed every way."""


class TollJob(TileJob):
    """The first pass numbers the rough nodes, and the second fills in their tolls."""

    is_pricing: bool  # the second pass
    is_ellipsoid: Constant  # the first `probes` are -e1, e1, ..., ed, and tell all velocities
    model: int  # address of the `lanes` loop
    width: int  # of a control
    probes: Floats  # (probe_count, width, LANES) a few controls that show whether the data matters
    probe_count: int
    samples: Floats  # (sample_count, width, LANES)
    sample_count: int
    block: Floats  # (fields, block_size) a tile and the ring around it; NaN where there is no data
    block_size: int  # (edge + 2) ** dim, and a vector of padding
    block_steps: Ints  # (3^dim) to each neighbour
    # The arguments and the result of the user's functions.
    points: Floats  # (dim, LANES)
    fields: Floats  # (fields, LANES)
    motions: Floats  # (rows, dim + 1, LANES)
    own_motions: Floats  # (probe_count, dim + 1, LANES) with the nodes' own data
    # The ways from one node to its neighbours, one to a lane.
    vectors: Constant  # of ways
    ends: Ints  # (vectors, LANES) the neighbours' numbers
    directions: Floats  # (vectors, dim, LANES) the steps to them
    corners: Ints  # (vectors, 2^dim, LANES) in the block, from the node to each corner of a way's cell
    polynomials: Floats  # (fields, 2, dim + 1, LANES) Bernstein's, of the data's change and of its weight
    held: Floats  # (2, width, LANES) the best control at each end of a way
    prices: Floats  # (vectors, 4, LANES) cost and time at the node's own price, and then integrated
