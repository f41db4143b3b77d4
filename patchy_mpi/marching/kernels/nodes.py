"""Going through a frame's nodes a vector at a time, and handing them to the user's functions."""

from patchy_mpi.arrays import Bytes, Floats
from patchy_mpi.marching.layout import FIELD_LAG, MIDDLE, Lattice
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted
from patchy_mpi.native.simd import (
    ALL_LANES,
    Lanes,
    first_bit,
    flagged,
    lane,
    lanes_of,
    load,
    load_bytes,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.layout import LANES
from patchy_mpi.scheme.search.layout import Trials


@piece
def coordinate_of(lattice: Lattice, axis: int) -> int:
    """Where a space axis comes among a point's coordinates."""
    return axis + (axis >= lattice.clock)


@piece
def having(flags: Bytes, node: int, bit: int) -> int:
    """The lanes of the vector at `node` that have a bit set."""
    return flagged(load_bytes(shifted(flags, node)), bit, bit)


@piece
def within_row(lattice: Lattice, column: int) -> int:
    left = lattice.shape[lattice.dim - 1] - column
    return ALL_LANES if left >= LANES else (1 << left) - 1


@piece
def put(array: Floats, node: int, chosen: int, vector: Lanes) -> None:
    """Only the `chosen` lanes are touched, since the others may be another thread's."""
    if chosen == ALL_LANES:
        store(shifted(array, node), 0, vector)
    while 0 < chosen < ALL_LANES:
        array[node + first_bit(chosen)] = lane(vector, first_bit(chosen))
        chosen &= chosen - 1


@piece
def _only(active: int, vector: Lanes) -> Lanes:
    """Idle lanes repeat an active one, since the user's functions may fail at their own nodes."""
    return where(lanes_of(active), vector, lane(vector, first_bit(active)))


@piece
def enter_row(lattice: Lattice, trials: Trials, terms: Floats, row: int) -> None:
    store(trials.points, lattice.clock, splat(terms[MIDDLE]))
    for axis in range(lattice.dim - 2, -1, -1):
        row, index = divmod(row, lattice.shape[axis])
        store(
            trials.points,
            coordinate_of(lattice, axis),
            splat(lattice.coordinates[axis * lattice.longest + index]),
        )


@piece
def enter_vector(
    lattice: Lattice, trials: Trials, terms: Floats, node: int, column: int, active: int
) -> None:
    last = lattice.dim - 1
    along = load(shifted(lattice.coordinates, last * lattice.longest + column), 0)
    store(trials.points, coordinate_of(lattice, last), _only(active, along))
    for field in range(lattice.field_count):
        place = field * lattice.size + node
        now = load(shifted(lattice.fields, place), 0) + terms[FIELD_LAG] * load(
            shifted(lattice.trends, place), 0
        )
        store(trials.fields, field, _only(active, now))
