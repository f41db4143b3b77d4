"""Trying controls in eight lanes, each with a node and controls of its own, and keeping the best so far."""

from typing import Any

from patchy_mpi.arrays import Floats
from patchy_mpi.iteration.kernels.window import INFINITY, coordinate
from patchy_mpi.native.compiler import piece, routine
from patchy_mpi.native.primitives import call, shifted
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
from patchy_mpi.scheme.kernels.flux import flux, pick
from patchy_mpi.scheme.layout import BOX, EVALUATIONS, LANES

FAULT = -1
"""Instead of a set of lanes: the user's functions have failed."""
LOWEST, LOCAL, WINNER, GAIN, FIRST_FREE = range(5)
"""Rows of `state`: the best value of all and of this zoom, the last winner, the factor on the cost."""


@piece
def trial_controls(job: Any) -> Floats:
    """(most, width, LANES). This and the parts below follow each other in the work array."""
    return job.scratch.work


@piece
def state(job: Any) -> Floats:
    return shifted(job.scratch.work, job.rule.most * job.rule.width * LANES)


@piece
def best_motion(job: Any) -> Floats:
    """The velocity and the cost that gave the LOWEST value."""
    return shifted(state(job), FIRST_FREE * LANES)


@piece
def _points(job: Any) -> Floats:
    return shifted(best_motion(job), (job.tiles.dim + 1) * LANES)


@piece
def centre(job: Any) -> Floats:
    """The control that gave the LOCAL value."""
    return shifted(_points(job), job.tiles.dim * LANES)


@piece
def _fields(job: Any) -> Floats:
    return shifted(centre(job), job.rule.width * LANES)


@piece
def motions(job: Any, is_scan: bool) -> Floats:
    """(most, dim + 1, LANES) of the scan, or of the last trials after it."""
    skipped = 0 if is_scan else job.rule.most * (job.tiles.dim + 2)
    return shifted(_fields(job), (job.tiles.field_count + skipped) * LANES)


@piece
def values(job: Any, is_scan: bool) -> Floats:
    return shifted(motions(job, is_scan), job.rule.most * (job.tiles.dim + 1) * LANES)


@piece
def begin(job: Any, slot: int, node: int, across: int, active: int, alive: float) -> None:
    """Idle lanes repeat an active one, since the user's functions may fail at their own nodes."""
    tiles, stride, index = job.tiles, job.window.node_strides[across], slot * job.tiles.nodes + node
    for axis in range(tiles.dim):
        coordinates = coordinate(job, slot, node, axis)
        own, filler = (active, coordinates[first_bit(active)]) if axis == across else (0, coordinates[0])
        store(_points(job), axis, where(lanes_of(own), load(coordinates, 0), filler))
    store(state(job), GAIN, splat(1.0))
    for i in range(LANES if tiles.field_count or tiles.has_gain else 0):
        place = index + stride * (i if active >> i & 1 else first_bit(active))
        for field in range(tiles.field_count):
            _fields(job)[field * LANES + i] = tiles.fields[place * tiles.field_count + field]
        if tiles.has_gain:
            state(job)[GAIN * LANES + i] = tiles.gain[place]
    store(state(job), WINNER, splat(0.0))
    store(state(job), LOWEST, splat(alive))
    store(state(job), LOCAL, splat(alive))
    for i in range(tiles.dim + 1):
        store(best_motion(job), i, splat(0.0))
    for i in range(job.rule.width if job.rule.rounds else 0):
        store(centre(job), i, load(job.rule.samples, i))


@piece
def copy_rows(source: Floats, rows: Lanes, size: int, chosen: int, to: Floats) -> None:
    """In each `chosen` lane, copy that lane's row of `source` (rows, size, LANES)."""
    rows = where(lanes_of(chosen), rows, lane(rows, first_bit(chosen))) * size
    for i in range(size):
        store(to, i, where(lanes_of(chosen), pick(shifted(source, i * LANES), rows), load(to, i)))


@routine
def try_controls(job: Any, controls: Floats, count: int, searching: int, is_scan: bool) -> int:
    """Returns the `searching` lanes in which one of `controls` beats the LOCAL value, or FAULT."""
    rule, dim, rows = job.rule, job.tiles.dim, state(job)
    if not call(rule.model, (0, _points(job), _fields(job), count, controls, 0, motions(job, is_scan))):
        return FAULT
    job.scratch.tally[EVALUATIONS] += count * count_bits(searching)
    lowest, winner, sound = load(rows, LOCAL), splat(0.0), searching
    for number in range(count):
        motion = shifted(motions(job, is_scan), number * (dim + 1) * LANES)
        cost, size = load(motion, dim) * load(rows, GAIN), splat(0.0)
        for axis in range(dim):
            size += magnitude(load(motion, axis))
        sound &= bits((size < INFINITY) & (cost >= 0.0))
        total, rate = flux(job, motion, job.scratch.around)
        value = smaller((cost + total) / (rate + rule.discount + cost * (1.0 / job.dead)), job.dead)
        store(values(job, is_scan), number, value)
        winner, lowest = where(value < lowest, number, winner), smaller(value, lowest)
    if sound != searching:
        return FAULT
    improved, record = (
        searching & bits(lowest < load(rows, LOCAL)),
        searching & bits(lowest < load(rows, LOWEST)),
    )
    store(rows, WINNER, where(lanes_of(improved), winner, load(rows, WINNER)))
    store(rows, LOCAL, where(lanes_of(improved), lowest, load(rows, LOCAL)))
    store(rows, LOWEST, where(lanes_of(record), lowest, load(rows, LOWEST)))
    if improved and rule.rounds:
        copy_rows(controls, winner, rule.width, improved, centre(job))
    if record:
        copy_rows(motions(job, is_scan), winner, dim + 1, record, best_motion(job))
    return improved


@routine
def zoom(job: Any, searching: int, first_round: int) -> int:
    """Move the centre downhill in ever smaller steps, while the values differ. Returns FAULT, or 0."""
    rule = job.rule
    for turn in range(first_round, rule.rounds):
        if not searching:
            break
        _move(job, turn)
        improved = try_controls(job, trial_controls(job), rule.move_count, searching, False)
        if improved == FAULT:
            return FAULT
        highest = lowest = load(state(job), LOCAL)
        for number in range(rule.move_count):
            highest = larger(load(values(job, False), number), highest)
        # A box's best control is often a sample, which a first, fine round shows.
        is_probe = rule.geometry == BOX and turn == 0
        searching &= improved if is_probe else bits(highest - lowest > 8 * job.tolerance)
    return 0


@piece
def _move(job: Any, turn: int) -> None:
    """Write the controls of one zoom round: the compiled form of `controls.moved`."""
    rule, width, middle = job.rule, job.rule.width, centre(job)
    first = load(middle, 0)
    mirror = first + where(first < 0.0, -1.0, 1.0)
    scale = 1.0 / magnitude(mirror)
    for number in range(rule.move_count):
        move = shifted(rule.moves, (turn * rule.move_count + number) * width)
        out = shifted(trial_controls(job), number * width * LANES)
        if rule.geometry == BOX:
            for i in range(width):
                store(
                    out, i, smaller(larger(load(middle, i) + move[i], rule.bounds[i]), rule.bounds[width + i])
                )
        else:
            lean = splat(0.0)
            for i in range(1, width):
                lean += load(middle, i) * move[i]
            lean = lean * scale
            store(out, 0, move[0] * first - lean * mirror)
            for i in range(1, width):
                store(out, i, (move[0] - lean) * load(middle, i) + move[i])
