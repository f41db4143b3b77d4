"""A step of policy iteration, for tiles in which the sweeps converge slowly.

Under strong anisotropy the scheme's paths go to and fro along the cheap direction, and under a small discount
they may circle for ever. A sweep follows them for a step or a lap. Solving for the values of the current
policy follows them to their ends.
"""

from typing import Any

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.layout import BLOCKED, FREE
from patchy_mpi.tiles.tiles import Tiles

SLOW_SWEEPS = 256
"""Of a tile, by the closed form. They take longer than solving for its nodes. Most tiles need under ten."""
SLOW_SEARCHES = 8
"""The same for the search, whose sweeps are that much dearer."""
USUAL_UPDATES = 20
"""Per node. The search needs fewer unless paths circle."""
UPDATES_BETWEEN = 2
"""Per node, between two steps: about what a step costs."""
SLOWER_PACE = 1 + 1 / 32
"""The most often that evaluations follow each other, as a ratio of sweeps, should they fail to help."""
MOST_UNKNOWNS = {1: 1 << 20, 2: 1 << 19, 3: 1 << 15, 4: 1 << 14, 5: 1 << 13, 6: 1 << 13}
"""By dimension. The sparse factors of so many take some seconds and some hundred megabytes at worst."""
MOST_CANDIDATES = 1 << 21
"""Among which the unknowns are chosen, where paths circle. Their steps take about 400 MB."""
DAMPING = 0.98
"""The steps are stored in single precision. Stopping short keeps the values above the solution."""
DISCOUNTED_DAMPING = 1 - 1e-5
"""A discount keeps the equations well conditioned, and the first values are a million times too high."""
LEAKAGE = 1e-9
"""The chance that a path ends at each step. It keeps the equations regular where a loop costs nothing."""


def period(scheme: Scheme) -> int | None:
    """The sweeps of a tile after which a step of policy iteration is considered.

    None for the search without a discount, whose policy may lead into a trap and so have no value.
    """
    rule = scheme.rule
    if rule.moves_every_way:
        return SLOW_SWEEPS
    return SLOW_SEARCHES if scheme.is_discounted and rule.is_refined and not rule.has_opponent else None


def next_stop(sweeps: int, period: int) -> int:
    due = period
    while due <= sweeps:
        due = max(due + period, int(due * SLOWER_PACE))
    return due


def slow_nodes(tiles: Tiles, sweeps: Ints) -> Ints:
    """The free nodes of the tiles that have had the most `sweeps`, in order.

    A cycle must be taken whole, and some of its tiles may have had few.
    """
    is_cyclic = tiles.scheme.is_discounted
    most, fewest = (MOST_CANDIDATES, 1) if is_cyclic else (MOST_UNKNOWNS[tiles.grid.dim], SLOW_SWEEPS // 4)
    slots = np.argsort(-sweeps, kind="stable")[: most // tiles.nodes]
    places = tiles.places(np.sort(slots[sweeps[slots] >= fewest]))
    return places[tiles.state[places] & FREE > 0]


def is_worthwhile(tiles: Tiles, sweeps: Ints, updates: float, updates_at_last: float) -> bool:
    """Whether the sweeps have been slow enough, by all their `updates` and those before the last step."""
    nodes = min(tiles.count(FREE), MOST_CANDIDATES)
    return bool(
        sweeps.max() >= SLOW_SWEEPS
        or updates >= max(USUAL_UPDATES * nodes, updates_at_last + UPDATES_BETWEEN * nodes)
    )


def follow_policy(tiles: Tiles, places: Ints, rises: Floats, leaks: Floats) -> Ints:
    """Give the sorted `places` the values of following the tiles' policy. Returns those that it has changed.

    The changes d solve d = rise + (1 - leak) I[d](foot), with d = 0 elsewhere. `rises` has a column for the
    stored values and one for the risks.
    """
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    steps = _transitions(tiles, places, 1 - leaks)
    if len(places) > (most := MOST_UNKNOWNS[tiles.grid.dim]):
        rows = _busiest(steps, most, length=sum(tiles.grid.shape))
        steps, places, rises = steps[rows][:, rows], places[rows], rises[rows]
    solve = splu((eye_array(len(places)) * (1 + LEAKAGE) - steps).tocsc()).solve
    if tiles.scheme.is_discounted:
        changes = DISCOUNTED_DAMPING * solve(rises)
        tiles.value[places] = np.minimum(tiles.value[places] + changes[:, 0], tiles.scheme.encoding.dead)
        tiles.risk[places] = np.clip(tiles.risk[places] + changes[:, 1], 0, 1)
    else:
        tiles.value[places] += DAMPING * solve(np.minimum(rises[:, 0], 0))
    return places


def _transitions(tiles: Tiles, places: Ints, carried: Floats) -> Any:
    """The sparse matrix of each node's weights on the other `places`, which add up to `carried` at most."""
    from scipy.sparse import csr_array

    count, dim, tolls = len(places), tiles.grid.dim, tiles.tolls
    foot, index = tiles.policy.foot[places].astype(float), tiles.index(places)
    rank = np.argsort(np.argsort(-np.abs(foot), axis=1), axis=1)
    lengths = -np.sort(-np.abs(foot), axis=1)
    weights = -np.diff(lengths, axis=1, append=0) * (carried / np.maximum(lengths[:, 0], 1))[:, None]
    matrix, in_view = csr_array((count, count)), np.ones(count, bool)
    for k in range(dim):  # Kuhn's vertex k is one step along each of the k + 1 fastest axes
        step = np.sign(foot).astype(np.int64) * (rank <= k)
        vertices = tiles.locate_near(index + step)
        if tiles.scheme.is_discounted:
            # Beyond a blocked vertex the next may count as dead. Leaving it out errs on the safe side.
            in_view &= tiles.state[vertices] & BLOCKED == 0
            if tolls.row.size:
                row = tolls.row[places]
                factors = tolls.table[row, 3**dim + (step + 1) @ 3 ** np.arange(dim)[::-1]]
                weights[:, k] *= np.where(row > 0, factors, 1)
        columns = np.minimum(np.searchsorted(places, vertices), count - 1)
        rows = np.flatnonzero((places[columns] == vertices) & (weights[:, k] > 0) & in_view)
        matrix += csr_array((weights[rows, k], (rows, columns[rows])), shape=(count, count))
    return matrix


def _busiest(steps: Any, count: int, length: int) -> Ints:
    """The `count` rows at which most paths are after `length` steps: the cycles. Sweeps settle the rest."""
    crowd, arrivals = np.ones(steps.shape[0]), steps.T.tocsr()
    for _ in range(length):
        crowd = arrivals @ crowd
    return np.sort(np.argsort(-crowd, kind="stable")[:count])
