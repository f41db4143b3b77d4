"""The memory of the closed form."""

from patchy_mpi.arrays import Bytes, Floats, Ints
from patchy_mpi.native.structs import Constant, Struct

AFFINE_MISFIT = 1e-11
"""Dynamics count as affine in the control if they differ by this share at most: round-off, with room."""

VALUE, SQUARE, IMAGE = range(3)
"""The rows that describe a vertex y: its value with the drift, y' M y, and then M y."""


class Ellipsoid(Struct):
    """One thread's. A metric has `rows`: the lower triangle of M, then w."""

    dim: Constant
    metric_stride: Constant  # a tile's nodes, and a vector that keeps the rows in different cache sets
    model: int  # address of the `probes` loop
    checks: Floats  # (check_count + edge, dim) directions, which repeat after check_count
    check_count: int
    steps: Floats  # (3^dim, dim) to each neighbour
    further: Ints  # (3^dim) a bit for each neighbour that takes all the steps of this one, and more
    adjacent: Floats  # (3^dim, dim, LANES) the steps to the neighbours that share a simplex with each
    margins: Floats  # (slots, 3^dim) how far below a node each neighbour must be; inf before the first visit
    probed: Floats  # (edge, dim + 2, dim + 1, LANES) the motions under the probing controls
    metrics: Floats  # (rows, metric_stride) of the tile
    ready: Bytes  # (nodes / LANES) the vectors whose metrics are worked out
    lows: Floats  # (rows + 1, LANES) bounds on M / trace M, w and trace M over the tile
    negated_highs: Floats
    vertices: Floats  # (3^dim, IMAGE + dim, LANES)
    last_vertices: Ints  # (1) the neighbours that mattered to the last vector
