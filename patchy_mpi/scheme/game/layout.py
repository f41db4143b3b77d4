"""The memory of the maximum over the disturbances. Shapes in comments are C-ordered."""

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.native.structs import Callee, Struct
from patchy_mpi.scheme.search.layout import Search, Trials


class Answering(Struct):
    """The objective of the search over the disturbances, each lane against one control."""

    trials: Trials  # rows of disturbances
    pairs: Trials  # rows of a control with a disturbance
    objective: Callee  # scores the pairs
    control: Floats  # (control width, LANES)


class Minimax(Struct):
    """The objective of the search over the controls."""

    search: Search  # its `best_control` goes on with the answer to that control
    answering: Answering
    worst: Search  # over the disturbances, for the least negated score
    maximise: Callee
    listed: int  # the number of disturbances if each control meets them all; 0 if they are searched
    answers: Floats  # (rows, disturbance width, LANES) the worst so far for each row of controls
    settled: Ints  # (rows) the lanes in which that is known to be the worst of all
