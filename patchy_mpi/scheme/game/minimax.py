"""A control's score is the highest that any disturbance gives it.

Any one disturbance gives a lower bound on that score. Only the lowest score matters to the minimiser, so only
the control with the lowest bound is searched for its worst answer. That answer then raises the bounds of all
the others, and mostly prunes them. A score that is not a new lowest may thus be only a lower bound.
"""

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece, routine
from patchy_mpi.native.primitives import invoke, shifted
from patchy_mpi.native.simd import (
    ALL_LANES,
    Lanes,
    bits,
    count_bits,
    lanes_of,
    load,
    smaller,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.addressing import INFINITY
from patchy_mpi.scheme.game.layout import Answering, Minimax
from patchy_mpi.scheme.layout import EVALUATIONS, LANES
from patchy_mpi.scheme.search.layout import FAULT
from patchy_mpi.scheme.search.pattern import control_row, copy_rows, motion_row


@piece
def _write_pair(job: Answering, row: int, control: Floats, disturbance: Floats) -> None:
    width, own = job.pairs.width, job.pairs.width - job.trials.width
    for i in range(own):
        store(job.pairs.controls, row * width + i, load(control, i))
    for i in range(own, width):
        store(job.pairs.controls, row * width + i, load(disturbance, i - own))


@piece
def negated_score(job: Answering, first: int, count: int) -> int:
    trials = job.trials
    for row in range(count):
        _write_pair(job, row, job.control, shifted(trials.controls, (first + row) * trials.width * LANES))
    sound = invoke(job.objective, 0, count)
    for row in range(count):
        store(trials.scores, first + row, 0.0 - load(job.pairs.scores, row))
    return sound


@piece
def _overwrite(to: Floats, chosen: Lanes, source: Floats, size: int) -> None:
    for i in range(size):
        store(to, i, where(chosen, load(source, i), load(to, i)))


@routine
def _meet(job: Minimax, first: int, count: int, disturbances: Floats, many: int, lanes: int) -> int:
    """Raise the scores of some rows to what `many` disturbances give them. Returns the sound lanes."""
    search, pairs, width = job.search, job.answering.pairs, job.answering.trials.width
    size = search.trials.stencil.dim + 1
    for row in range(count):
        for number in range(many):
            disturbance = shifted(disturbances, number * width * LANES)
            _write_pair(job.answering, row * many + number, control_row(search, first + row), disturbance)
    sound = invoke(job.answering.objective, 0, count * many)
    search.trials.stencil.tally[EVALUATIONS] += count * many * count_bits(lanes)
    for row in range(first, first + count):
        for number in range(many):
            pair = (row - first) * many + number
            new, old = load(pairs.scores, pair), load(search.trials.scores, row)
            worse = (new > old) & lanes_of(lanes)
            store(search.trials.scores, row, where(worse, new, old))
            _overwrite(motion_row(search, row), worse, shifted(pairs.motions, pair * size * LANES), size)
            disturbance = shifted(disturbances, number * width * LANES)
            _overwrite(shifted(job.answers, row * width * LANES), worse, disturbance, width)
    return sound


@piece
def _leader(job: Minimax, first: int, count: int) -> tuple[Lanes, int, int]:
    """The first row with the lowest score, the lanes where that is a new lowest, and where it is exact."""
    lowest, leader, exact = load(job.search.lowest, 0), splat(first), 0
    for row in range(first, first + count):
        score = load(job.search.trials.scores, row)
        lower = score < lowest
        leader, lowest = where(lower, row, leader), smaller(score, lowest)
        exact = exact & ~bits(lower) | job.settled[row] & bits(lower)
    return leader, bits(lowest < load(job.search.lowest, 0)), exact


@piece
def worst_score(job: Minimax, first: int, count: int) -> int:
    search, trials, worst, searching = job.search, job.search.trials, job.worst, job.search.searching[0]
    samples, width = worst.trials.controls, worst.trials.width
    best_answer = shifted(search.best_control, trials.width * LANES)
    # A new search must owe nothing to the last one, or a value would depend on the order of work.
    _overwrite(best_answer, load(search.lowest, 0) >= search.ceiling, samples, width)
    for row in range(first, first + count):
        store(trials.scores, row, splat(-INFINITY))
        job.settled[row] = ALL_LANES * (job.listed > 0)
    sound = _meet(job, first, count, samples if job.listed else best_answer, max(job.listed, 1), ALL_LANES)
    while True:
        leader, lower, exact = _leader(job, first, count)
        lanes = searching & sound & lower & ~exact
        if not lanes:
            break
        copy_rows(trials.controls, leader, trials.width, ALL_LANES, job.answering.control)
        if invoke(job.maximise, lanes, 0) == FAULT:
            return 0
        sound &= _meet(job, first, count, worst.best_control, 1, lanes) | ~lanes
        for row in range(first, first + count):
            job.settled[row] |= lanes & bits(leader == row)
    if searching & lower:
        copy_rows(job.answers, leader, width, searching & lower, best_answer)
    return sound
