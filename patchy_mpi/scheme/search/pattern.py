"""Trying rows of controls, and the pattern search: ever smaller moves around the best control so far."""

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece, routine
from patchy_mpi.native.primitives import invoke, shifted
from patchy_mpi.native.simd import (
    Lanes,
    bits,
    count_bits,
    first_bit,
    lane,
    lanes_of,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.addressing import INFINITY
from patchy_mpi.scheme.equation import pick
from patchy_mpi.scheme.layout import EVALUATIONS, LANES
from patchy_mpi.scheme.search.layout import BOX, FAULT, Search
from patchy_mpi.scheme.search.negligible import find_negligible

FLAT_SCORES = 8.0
"""In tolerances. If a round's scores differ by less, the minimum between them is within one of the lowest."""
FLAT_IN_A_VALLEY = 0.5
"""The same for the default slack and several controls. The minimum may lie some moves on, down a valley."""


@piece
def control_row(search: Search, row: int) -> Floats:
    return shifted(search.trials.controls, row * search.trials.width * LANES)


@piece
def motion_row(search: Search, row: int) -> Floats:
    return shifted(search.trials.motions, row * (search.trials.stencil.dim + 1) * LANES)


@piece
def copy_rows(source: Floats, rows: Lanes, size: int, chosen: int, to: Floats) -> None:
    """In each `chosen` lane, copy that lane's row of `source` (rows, size, LANES)."""
    rows = where(lanes_of(chosen), rows, lane(rows, first_bit(chosen))) * size
    for i in range(size):
        store(to, i, where(lanes_of(chosen), pick(shifted(source, i * LANES), rows), load(to, i)))


@piece
def _overwrite(vector: Floats, chosen: int, new: Lanes) -> None:
    store(vector, 0, where(lanes_of(chosen), new, load(vector, 0)))


@routine
def try_rows(search: Search, first: int, count: int, searching: int) -> int:
    """Returns the `searching` lanes in which one of the rows beats the centre, or FAULT."""
    trials, stencil = search.trials, search.trials.stencil
    search.searching[0] = searching
    if searching & ~invoke(search.objective, first, count):
        return FAULT
    stencil.tally[EVALUATIONS] += count * count_bits(searching)
    lowest, winner, dearest = load(search.centre_score, 0), splat(0.0), splat(0.0)
    for row in range(first, first + count):
        score = load(trials.scores, row)
        winner, lowest = where(score < lowest, row, winner), smaller(score, lowest)
        dearest = larger(load(motion_row(search, row), stencil.dim), dearest)
    search.forbidding[0] |= searching & bits(dearest == INFINITY)
    improved = searching & bits(lowest < load(search.centre_score, 0))
    record = searching & bits(lowest < load(search.lowest, 0))
    _overwrite(search.centre_row, improved, winner)
    _overwrite(search.centre_score, improved, lowest)
    _overwrite(search.lowest, record, lowest)
    if improved and search.rounds:
        copy_rows(trials.controls, winner, trials.width, improved, search.centre)
    if record:
        copy_rows(trials.motions, winner, stencil.dim + 1, record, search.best_motion)
    if record and stencil.wants_step:
        copy_rows(trials.controls, winner, trials.width, record, search.best_control)
    return improved


@routine
def pattern_search(search: Search, searching: int, first_round: int) -> int:
    """Move the centre downhill, while the scores around it differ. Returns FAULT, or 0."""
    first, stencil = search.sample_rows, search.trials.stencil
    for turn in range(first_round, search.rounds):
        if not searching:
            break
        _write_moves(search, turn)
        improved = try_rows(search, first, search.move_count, searching)
        if improved == FAULT:
            return FAULT
        highest = lowest = load(search.centre_score, 0)
        for row in range(first, first + search.move_count):
            highest = larger(load(search.trials.scores, row), highest)
        # A box's best control is often a sample, which a first, fine round shows.
        is_probe = search.geometry == BOX and turn == 0
        if stencil.defect_share and not is_probe:
            find_negligible(search)
        slack = load(stencil.negligible, 0) * (FLAT_SCORES if search.on_a_line else FLAT_IN_A_VALLEY)
        flat = larger(slack, FLAT_SCORES * stencil.tolerance)
        searching &= improved if is_probe else bits(highest - lowest > flat)
    return 0


@piece
def _write_moves(search: Search, turn: int) -> None:
    """The controls of one round, in the rows after the samples.

    On a sphere, the reflection that takes the first axis to the centre takes the other axes to its tangents.
    """
    width, centre, bounds = search.trials.width, search.centre, search.bounds
    first = load(centre, 0)
    mirror = first + where(first < 0.0, -1.0, 1.0)
    scale = 1.0 / magnitude(mirror)
    for number in range(search.move_count):
        move = shifted(search.moves, (turn * search.move_count + number) * width)
        out = control_row(search, search.sample_rows + number)
        if search.geometry == BOX:
            for i in range(width):
                store(out, i, smaller(larger(load(centre, i) + move[i], bounds[i]), bounds[width + i]))
        else:
            lean = splat(0.0)
            for i in range(1, width):
                lean += load(centre, i) * move[i]
            lean = lean * scale
            store(out, 0, move[0] * first - lean * mirror)
            for i in range(1, width):
                store(out, i, (move[0] - lean) * load(centre, i) + move[i])
