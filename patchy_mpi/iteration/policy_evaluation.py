"""A step of policy iteration, for tiles in which the sweeps converge slowly.

Under strong anisotropy the scheme's paths go to and fro along the cheap direction, and a sweep follows them
for one step only. Solving for the values of the current policy follows them to their ends.
"""

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.scheme.layout import FREE
from patchy_mpi.tiles.tiles import Tiles

SLOW_SWEEPS = 256
"""This many sweeps of a tile take longer than solving for its nodes. Most tiles need fewer than ten."""
MOST_UNKNOWNS = {2: 1 << 19, 3: 1 << 15}
"""By dimension. The sparse factors of so many take some seconds and some hundred megabytes at worst."""
DAMPING = 0.98
"""The steps are stored in single precision. Stopping short keeps the values above the solution."""
LEAKAGE = 1e-9
"""The chance that a path ends at each step. It keeps the equations regular where a loop costs nothing."""


def slow_nodes(tiles: Tiles, sweeps: Ints) -> Ints:
    """The free nodes of the tiles that have had the most `sweeps`, in order."""
    slots = np.argsort(-sweeps, kind="stable")[: MOST_UNKNOWNS[tiles.grid.dim] // tiles.nodes]
    places = tiles.places(np.sort(slots[sweeps[slots] >= SLOW_SWEEPS // 4]))
    return places[tiles.state[places] & FREE > 0]


def policy_changes(tiles: Tiles, places: Ints, residuals: Floats) -> Floats:
    """The solution d of d = residual + I[d](foot) at the sorted `places`, with d = 0 elsewhere.

    It takes the values to those of following the tiles' policy, which are lower and still upper bounds.
    """
    from scipy.sparse import csc_array, identity
    from scipy.sparse.linalg import splu

    count, foot, index = len(places), tiles.policy.foot[places].astype(float), tiles.index(places)
    rank = np.argsort(np.argsort(-np.abs(foot), axis=1), axis=1)
    lengths = -np.sort(-np.abs(foot), axis=1)
    weights = -np.diff(lengths, axis=1, append=0) / np.maximum(lengths[:, :1], 1)
    matrix = identity(count, format="csc") * (1 + LEAKAGE)
    for k in range(tiles.grid.dim):  # Kuhn's vertex k is one step along each of the k + 1 fastest axes
        vertices = tiles.locate_near(index + np.sign(foot).astype(np.int64) * (rank <= k))
        columns = np.minimum(np.searchsorted(places, vertices), count - 1)
        rows = np.flatnonzero((places[columns] == vertices) & (weights[:, k] > 0))
        matrix -= csc_array((weights[rows, k], (rows, columns[rows])), shape=(count, count))
    return DAMPING * splu(matrix).solve(np.minimum(residuals, 0))
