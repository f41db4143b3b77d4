"""The search where an infinite running cost forbids some of the controls.

The allowed ones may all lie between the samples, and the best of them is often on the edge of their set. A
pattern search stalls there, since each of its moves is forbidden or uphill.
"""

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece, routine
from patchy_mpi.native.primitives import stack_floats
from patchy_mpi.native.simd import (
    Lanes,
    bits,
    lanes_of,
    larger,
    load,
    magnitude,
    root,
    smaller,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.addressing import INFINITY
from patchy_mpi.scheme.search.layout import BOX, FAULT, PROBES_AT_ONCE, Search
from patchy_mpi.scheme.search.pattern import FLAT_SCORES, control_row, motion_row, try_rows

LEAST_PROBES = 64
"""Tried even if an allowed control is known, since the allowed set may have other parts."""
ENOUGH_SEEN = 16
"""If this many allowed controls all lead nowhere, the point is most likely out of reach."""
FIRST_SIZE, LEAST_SIZE = 0.25, 1e-10
"""Of the moves, in units of the control set's radius. The last is about the default tolerance."""
SHRINKING = 0.25
MOST_ROUNDS = 100
"""Shrinking alone takes 16. The rest are for travelling along the edge."""
BISECTIONS = 18
"""The score errs by about the square of the share that these leave: the edge's minimum is a smooth one."""


@piece
def _allowed(search: Search, row: int) -> int:
    return bits(load(motion_row(search, row), search.trials.stencil.dim) < INFINITY)


@piece
def _copy(search: Search, chosen: int, control: Floats, to: Floats) -> None:
    for i in range(search.trials.width):
        store(to, i, where(lanes_of(chosen), load(control, i), load(to, i)))


@piece
def _confine(search: Search, control: Floats) -> None:
    """Move a control to the nearest one of the box or the sphere."""
    width, bounds, squares = search.trials.width, search.bounds, splat(0.0)
    for i in range(width):
        squares += load(control, i) * load(control, i)
    for i in range(width):
        if search.geometry == BOX:
            store(control, i, smaller(larger(load(control, i), bounds[i]), bounds[width + i]))
        else:
            store(control, i, load(control, i) / root(squares))


@piece
def _is_live(search: Search) -> int:
    return bits(load(search.centre_score, 0) < search.ceiling)


@piece
def _count_allowed(search: Search, first: int, count: int, lanes: int) -> Lanes:
    """How many of some rows are allowed. One becomes the centre in the `lanes` that have no useful control.

    A control that leads nowhere, such as standing still, may have useful ones around it.
    """
    total = splat(0.0)
    for row in range(first, first + count):
        allowed = lanes & _allowed(search, row)
        total += where(lanes_of(allowed), 1.0, 0.0)
        if allowed & ~_is_live(search):
            _copy(search, allowed & ~_is_live(search), control_row(search, row), search.centre)
    return total


@piece
def _probe(search: Search, searching: int, scanned: int) -> int:
    """Try the probes until a useful control turns up. Returns the lanes with an allowed centre, or FAULT."""
    width, first = search.trials.width, search.sample_rows
    seen = _count_allowed(search, 0, first, searching & scanned)
    for start in range(0, search.probe_count, PROBES_AT_ONCE):
        lanes = (
            searching if start < LEAST_PROBES else searching & ~_is_live(search) & bits(seen < ENOUGH_SEEN)
        )
        if not lanes:
            break
        for i in range(PROBES_AT_ONCE * width):
            store(control_row(search, first), i, splat(search.probes[start * width + i]))
        if try_rows(search, first, PROBES_AT_ONCE, lanes) == FAULT:
            return FAULT
        seen += _count_allowed(search, first, PROBES_AT_ONCE, lanes)
    return searching & (_is_live(search) | bits(seen > 0.0))


@piece
def _bisect(search: Search, one: int, other: int, lanes: int) -> int:
    """Try controls ever nearer to the edge between two rows, one of them forbidden. Returns FAULT, or 0."""
    row, inside, outside = search.sample_rows + search.edge_move_count, stack_floats(), stack_floats()
    middle, is_inside = control_row(search, row), lanes_of(_allowed(search, one))
    for i in range(search.trials.width):
        first, second = load(control_row(search, one), i), load(control_row(search, other), i)
        store(inside, i, where(is_inside, first, second))
        store(outside, i, where(is_inside, second, first))
    for _ in range(BISECTIONS):
        for i in range(search.trials.width):
            store(middle, i, 0.5 * (load(inside, i) + load(outside, i)))
        _confine(search, middle)
        if try_rows(search, row, 1, lanes) == FAULT:
            return FAULT
        _copy(search, _allowed(search, row), middle, inside)
        _copy(search, ~_allowed(search, row), middle, outside)
    return 0


@piece
def _round(search: Search, size: Lanes, searching: int) -> int:
    """Try the moves around the centre, and the edge between them. Returns the unsettled lanes, or FAULT."""
    width, first, count = search.trials.width, search.sample_rows, search.edge_move_count
    for move in range(count):
        control = control_row(search, first + move)
        for i in range(width):
            store(control, i, load(search.centre, i) + size * search.edge_moves[move * width + i])
        _confine(search, control)
    if try_rows(search, first, count, searching) == FAULT:
        return FAULT
    for pair in range(search.pair_count):
        one, other = first + search.pairs[2 * pair], first + search.pairs[2 * pair + 1]
        crossing = searching & (_allowed(search, one) ^ _allowed(search, other))
        if crossing and _bisect(search, one, other, crossing) == FAULT:
            return FAULT
    unsettled = 0
    for row in range(first, first + count):
        rise = smaller(load(search.trials.scores, row), search.ceiling) - load(search.centre_score, 0)
        unsettled |= ~_allowed(search, row) | bits(rise > FLAT_SCORES * search.trials.stencil.tolerance)
    return searching & unsettled


@routine
def search_allowed(search: Search, searching: int, scanned: int) -> int:
    """Find an allowed control and move it downhill. The `scanned` lanes have tried the samples.

    Between a move that is allowed and a neighbouring one that is not, the edge passes. The points where it
    does are moves along it, whatever its slant. Returns FAULT, or 0.
    """
    searching, width = _probe(search, searching, scanned), search.trials.width
    size, advanced, start = splat(FIRST_SIZE), 0, stack_floats()
    if searching == FAULT:
        return FAULT
    for _ in range(MOST_ROUNDS):
        if not searching:
            break
        before, advances = load(search.centre_score, 0), 0
        for i in range(width):
            store(start, i, load(search.centre, i))
        searching = _round(search, size, searching)
        if searching == FAULT:
            return FAULT
        for i in range(width):
            reach = size * search.edge_moves[i * width + i]
            advances |= bits(magnitude(load(search.centre, i) - load(start, i)) > SHRINKING * reach)
        advances &= bits(load(search.centre_score, 0) < before - search.trials.stencil.tolerance)
        # Two advances in a row mean a long way to go.
        size = size * where(lanes_of(advances), where(lanes_of(advanced), 2.0, 1.0), SHRINKING)
        size, advanced = smaller(size, FIRST_SIZE), advances & ~advanced
        searching &= bits(size > LEAST_SIZE)
    return 0
