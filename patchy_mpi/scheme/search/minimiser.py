"""The search over the controls. The sweep, the values near the target and the feedback all call it."""

from patchy_mpi.native.compiler import piece
from patchy_mpi.native.simd import bits, load, splat, store
from patchy_mpi.scheme.search.hidden_minima import search_dips, search_turns
from patchy_mpi.scheme.search.layout import FAULT, Search
from patchy_mpi.scheme.search.pattern import pattern_search, try_rows


@piece
def _reset(search: Search) -> None:
    trials = search.trials
    store(search.lowest, 0, splat(search.ceiling))
    store(search.centre_score, 0, splat(search.ceiling))
    store(search.centre_row, 0, splat(0.0))
    for i in range(trials.stencil.dim + 1):
        store(search.best_motion, i, splat(0.0))
    for i in range(trials.width):
        store(search.centre, i, load(trials.controls, i))
        store(search.best_control, i, load(trials.controls, i))


@piece
def minimise(search: Search, active: int, shortlisted: int) -> int:
    """Scan; search around the best sample; then wherever else a lower score could hide. FAULT, or 0."""
    _reset(search)
    for has_list in range(2):
        lanes = shortlisted if has_list else active & ~shortlisted
        first, count = (search.sample_rows, search.shortlist_rows) if has_list else (0, search.sample_rows)
        if lanes and try_rows(search, first, count, lanes) == FAULT:
            return FAULT
    winner, live = load(search.centre_row, 0), bits(load(search.lowest, 0) < search.ceiling)
    if search.rounds and pattern_search(search, live, 0) == FAULT:
        return FAULT
    if search.on_a_line and search_dips(search, live, winner) == FAULT:
        return FAULT
    return search_turns(search, active) if search.trials.stencil.dim == 2 and search.follows_turns else 0
