"""The search over the controls. The sweep, the values near the target and the feedback all call it."""

from patchy_mpi.native.compiler import piece, routine
from patchy_mpi.native.simd import bits, load, splat, store
from patchy_mpi.scheme.search.forbidden import search_allowed
from patchy_mpi.scheme.search.hidden_minima import search_dips, search_turns
from patchy_mpi.scheme.search.layout import FAULT, Search
from patchy_mpi.scheme.search.pattern import pattern_search, try_rows


@piece
def _reset(search: Search) -> None:
    trials = search.trials
    store(search.lowest, 0, splat(search.ceiling))
    for i in range(trials.stencil.dim + 1):
        store(search.best_motion, i, splat(0.0))
    for i in range(trials.width):
        store(search.best_control, i, load(trials.controls, i))


@routine
def _scan_and_refine(search: Search, active: int, shortlisted: int) -> int:
    """Scan; search around the best sample; then wherever else a lower score could hide."""
    store(search.centre_score, 0, splat(search.ceiling))
    store(search.centre_row, 0, splat(0.0))
    search.forbidding[0] = 0
    for i in range(search.trials.width):
        store(search.centre, i, load(search.trials.controls, i))
    for has_list in range(2):
        lanes = shortlisted if has_list else active & ~shortlisted
        first, count = (search.sample_rows, search.shortlist_rows) if has_list else (0, search.sample_rows)
        if lanes and try_rows(search, first, count, lanes) == FAULT:
            return FAULT
    winner, live = load(search.centre_row, 0), bits(load(search.centre_score, 0) < search.ceiling)
    if search.rounds and pattern_search(search, live & ~search.forbidding[0], 0) == FAULT:
        return FAULT
    forbidding = search.forbidding[0] if search.probe_count else 0
    if forbidding and search_allowed(search, forbidding, ~shortlisted) == FAULT:
        return FAULT
    if search.on_a_line and search_dips(search, live, winner) == FAULT:
        return FAULT
    return search_turns(search, active) if search.trials.stencil.dim == 2 and search.follows_turns else 0


@piece
def minimise(search: Search, active: int, shortlisted: int) -> int:
    """Find the lowest score in the `active` lanes. Returns FAULT, or 0.

    On a line, standing still is a narrow ridge between the best way left and the best way right, which no
    local search crosses. So each way is searched in turn, with the neighbour behind it made dead.
    """
    _reset(search)
    stencil = search.trials.stencil
    if stencil.dim > 1 or not search.has_sides:
        return _scan_and_refine(search, active, shortlisted)
    for behind in range(0, 3, 2):
        kept = load(stencil.values, behind)
        store(stencil.values, behind, splat(stencil.dead))
        status = _scan_and_refine(search, active, shortlisted)
        store(stencil.values, behind, kept)
        if status == FAULT:
            return FAULT
    return 0
