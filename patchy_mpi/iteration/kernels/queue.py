"""Handing out tiles in causal order, to one thread or to several."""

from patchy_mpi.iteration.layout import BUSY_COUNT, CURSOR, HALTED, HELD, LOCK, Relaxation, Schedule
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted, swap, yield_processor
from patchy_mpi.native.simd import first_bit
from patchy_mpi.scheme.addressing import extent, find_neighbours
from patchy_mpi.scheme.layout import DIRTY

NONE_LEFT, WAIT = -1, -2
LOOKAHEAD = 64


@piece
def _lock(schedule: Schedule) -> None:
    while schedule.threaded and swap(shifted(schedule.shared, LOCK), 1):
        yield_processor()


@piece
def _unlock(schedule: Schedule) -> None:
    if schedule.threaded:
        swap(shifted(schedule.shared, LOCK), 0)


@piece
def _is_due(schedule: Schedule, position: int) -> bool:
    return schedule.pending[position] != 0 and schedule.visits[position] < schedule.visits_per_pass


@piece
def _is_clear(job: Relaxation, position: int) -> bool:
    """No other thread is next to this tile, and no tile upstream of it is due."""
    schedule = job.schedule
    find_neighbours(job, schedule.order[position])
    clear = schedule.busy[schedule.order[position]] == 0
    for neighbour in range(3**job.tiles.dim):
        slot = job.neighbours[neighbour]
        earlier = slot > 0 and schedule.position[slot] < position
        if schedule.busy[slot] or (earlier and _is_due(schedule, schedule.position[slot])):
            clear = False
    return clear


@piece
def _next_pass(schedule: Schedule) -> None:
    was_pending = schedule.busy  # which is all zeros between passes
    schedule.passes[0] += 1
    for position in range(schedule.count):
        was_pending[schedule.order[position]] = schedule.pending[position]
    for position in range(schedule.count):
        slot, schedule.other_order[position] = schedule.other_order[position], schedule.order[position]
        schedule.order[position], schedule.position[slot] = slot, position
        schedule.pending[position], was_pending[slot] = was_pending[slot], 0
        schedule.visits[position] = HELD if schedule.opening[slot] > schedule.passes[0] else 0
    schedule.shared[CURSOR] = 0


@piece
def _first_due(job: Relaxation) -> int:
    schedule, shared = job.schedule, job.schedule.shared
    while True:
        position = shared[CURSOR]
        while position < schedule.count and not _is_due(schedule, position):
            position += 1
        shared[CURSOR] = position
        if shared[BUSY_COUNT]:
            for later in range(position, min(position + LOOKAHEAD, schedule.count)):
                if _is_due(schedule, later) and _is_clear(job, later):
                    return later
            return WAIT
        if position < schedule.count:
            return position
        pending = False
        for position in range(schedule.count):
            pending |= schedule.pending[position] != 0
        if schedule.single_pass or not pending:
            return NONE_LEFT
        _next_pass(schedule)


@piece
def likely_next(job: Relaxation, slot: int) -> int:
    schedule = job.schedule
    for position in range(
        schedule.position[slot] + 1, min(schedule.position[slot] + LOOKAHEAD, schedule.count)
    ):
        if schedule.pending[position]:
            return schedule.order[position]
    return slot


@piece
def claim_tile(job: Relaxation) -> int:
    """The slot to visit next, or NONE_LEFT."""
    schedule = job.schedule
    while True:
        _lock(schedule)
        position = NONE_LEFT if schedule.shared[HALTED] else _first_due(job)
        if position >= 0:
            schedule.pending[position] = 0
            schedule.visits[position] += 1
            schedule.busy[schedule.order[position]] = 1
            schedule.shared[BUSY_COUNT] += 1
        _unlock(schedule)
        if position != WAIT:
            return schedule.order[position] if position >= 0 else NONE_LEFT
        yield_processor()


@piece
def _mark(job: Relaxation, first: int, stride: int, nodes: int) -> None:
    """Make dirty the nodes of one tile that the bits of `nodes` count from place `first`."""
    schedule = job.schedule
    if nodes:
        position = schedule.position[first // job.tiles.nodes]
        schedule.pending[position] = 1
        if _is_due(schedule, position):
            schedule.shared[CURSOR] = min(schedule.shared[CURSOR], position)
    while nodes:
        job.tiles.state[first + first_bit(nodes) * stride] |= DIRTY
        nodes &= nodes - 1


@piece
def release_tile(job: Relaxation, slot: int, across: int, halt: bool) -> None:
    """Pass the window's dirty flags on to the tiles that they belong to."""
    schedule, scratch, length = job.schedule, job.scratch, extent(job.tiles, slot, across)
    _lock(schedule)
    for row in range(job.window.rows):
        dirty, sources = scratch.dirty[row], shifted(scratch.sources, 3 * row)
        if dirty:
            _mark(job, sources[0], 0, dirty & 1)
            _mark(job, sources[1], job.window.node_strides[across], dirty >> 1 & (1 << length) - 1)
            _mark(job, sources[2], 0, dirty >> length + 1)
    schedule.busy[slot] = 0
    schedule.shared[BUSY_COUNT] -= 1
    schedule.shared[HALTED] |= halt
    _unlock(schedule)
