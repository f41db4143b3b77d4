"""The memory of a table of steps."""

from patchy_mpi.arrays import Floats, Ints, Numbers, Singles
from patchy_mpi.native.structs import Struct


class StepTable(Struct):
    """A row for each node of the axes that the functions read, with a step for each control."""

    count: int  # steps in a row
    strides: Ints  # (dim) in terms, from a node's row to the next node's; 0 along an ignored axis
    lane_terms: Ints  # (across, LANES) likewise, from a vector's first node to each
    terms: Floats  # (rows, count, dim + 1) the rate to each vertex of the step's simplex; the running cost
    vertices: Numbers  # (rows, count, dim + 1) their numbers as neighbours; the last is unused
    controls: Singles  # (rows, count, width)
    width: int
    ceiling: float  # a score must be lower to count


class Simplices(Struct):
    dim: int
    count: int
    feet: Floats  # (dim, count) velocities in cells
    terms: Floats  # (count, dim + 1) as in the table
    vertices: Numbers
