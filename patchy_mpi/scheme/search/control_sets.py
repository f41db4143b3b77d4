"""Setting the search up for a control set."""

import itertools
import math

import numpy as np

from patchy_mpi.arrays import Floats, Ints, aligned
from patchy_mpi.native.structs import LANES, Callee
from patchy_mpi.problem.controls import ControlBox, Controls, Directions
from patchy_mpi.scheme.allowed_controls import probes
from patchy_mpi.scheme.layout import Stencil
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.search.layout import BOX, LISTED, PROBES_AT_ONCE, SPHERE, Search, Trials

LINE_ROUNDS = 16
"""Enough to reach round-off. Beside a forbidden node the best control lies in a valley as steep as `dead`."""
PROBE_ROUND = 4
"""A box is first probed this finely, to see whether the best sample is the minimum already."""


def pattern_moves(controls: Controls) -> Floats:
    """Ever smaller moves around the best control so far, (rounds, moves, degrees of freedom).

    Each round covers the gaps that the one before left. A box moves along its axes, a direction in its
    tangent plane. A listed set has no rounds.
    """
    if isinstance(controls, ControlBox):
        gap = np.subtract(controls.hi, controls.lo) / np.maximum(np.subtract(controls.n, 1), 1)
    elif isinstance(controls, Directions) and controls.dim > 1:
        area = 2 * math.pi ** (controls.dim / 2) / math.gamma(controls.dim / 2)
        gap = np.full(controls.dim - 1, (area / controls.n) ** (1 / (controls.dim - 1)))
    else:
        return np.zeros((0, 0, 0))
    if len(gap) == 1:
        moves, sizes = np.array([[-4.0, -3, -2, -1, 1, 2, 3, 4]]).T, 5.0 ** -np.arange(1, LINE_ROUNDS + 1)
    elif len(gap) == 2:
        moves = np.array([move for move in itertools.product((-1.0, 0, 1), repeat=2) if any(move)])
        sizes = 2.0 ** -np.arange(1, 11)
    else:
        # A round moves along one axis only, so the steps shrink more slowly the more axes there are.
        moves = np.concatenate([np.eye(len(gap)), -np.eye(len(gap))])
        sizes = 0.6 ** np.linspace(1, 12, 6 * len(gap))
    return sizes[:, None, None] * moves * gap


def edge_moves(controls: Controls) -> tuple[Floats, Ints]:
    """Moves all round a control, and the pairs of them between which to look for the allowed set's edge."""
    width = probes(controls).shape[1]
    radii = np.subtract(controls.hi, controls.lo) / 2 if isinstance(controls, ControlBox) else np.ones(width)
    moves = np.concatenate([np.eye(width), -np.eye(width)])
    is_plane = width == 2 and isinstance(controls, ControlBox)
    if is_plane:
        moves = np.concatenate([moves, math.sqrt(0.5) * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])])
    pairs = np.argwhere(np.triu(moves @ moves.T > (0.5 if is_plane else -0.5), 1))
    # On a circle the edge is a point, which the moves reach by themselves.
    return moves * radii, np.ascontiguousarray(pairs[:0] if width == 2 and not is_plane else pairs)


def make_trials(
    model: Model, stencil: Stencil, samples: Floats, controls: Controls, listed: int = 0
) -> Trials:
    """Room for `samples` (rows, width, LANES), then for a round of moves or `listed` more rows."""
    dim, width = stencil.dim, model.samples.shape[1]
    for_edges = max(PROBES_AT_ONCE, len(edge_moves(controls)[0]) + 1) if len(probes(controls)) else 1
    rows = len(samples) + max(pattern_moves(controls).shape[1], listed, for_edges)
    trials = Trials(
        stencil=stencil,
        model=model.loop("lanes").address,
        width=width,
        points=aligned(dim * LANES, 0.0),
        fields=aligned(len(model.problem.fields) * LANES, 0.0),
        cost_factor=aligned(LANES, 0.0 if stencil.discount else 1.0),
        controls=aligned(rows * width * LANES, 0.0),
        motions=aligned(rows * (dim + 1) * LANES, 0.0),
        scores=aligned(rows * LANES, 0.0),
    )
    trials.controls[:] = np.resize(samples, trials.controls.shape)
    return trials


def make_search(
    trials: Trials,
    objective: Callee,
    controls: Controls,
    sample_rows: int,
    ceiling: float,
    shortlist_rows: int = 0,
    is_bellman: bool = False,
) -> Search:
    moves = pattern_moves(controls)
    geometry, bounds, on_a_line = LISTED, np.zeros(0), moves.shape[2] == 1 and not shortlist_rows
    if isinstance(controls, ControlBox):
        probe = moves[PROBE_ROUND if moves.shape[2] == 1 else -1]
        geometry, moves, bounds = BOX, np.concatenate([[probe], moves]), np.array([controls.lo, controls.hi])
    elif len(moves):
        # Split into the part along the centre and the part across it.
        angle = np.linalg.norm(moves, axis=-1, keepdims=True)
        geometry, moves = SPHERE, np.concatenate([np.cos(angle), moves * np.sinc(angle / np.pi)], axis=2)
    between, (around, pairs) = probes(controls), edge_moves(controls)
    return Search(
        trials=trials,
        objective=objective,
        searching=np.zeros(2 * LANES, np.int64),
        ceiling=ceiling,
        sample_rows=sample_rows,
        shortlist_rows=shortlist_rows,
        geometry=geometry,
        bounds=bounds,
        on_a_line=on_a_line,
        follows_turns=on_a_line and is_bellman,
        has_sides=is_bellman and trials.stencil.dim == 1 and len(moves) > 0 and not shortlist_rows,
        rounds=len(moves),
        move_count=moves.shape[1],
        moves=np.ascontiguousarray(moves),
        forbidding=np.zeros(2 * LANES, np.int64),  # a cache line to each thread
        probe_count=len(between),
        probes=between,
        edge_move_count=len(around),
        edge_moves=around,
        pair_count=len(pairs),
        pairs=pairs,
        lowest=aligned(LANES, 0.0),
        best_motion=aligned((trials.stencil.dim + 1) * LANES, 0.0),
        best_control=aligned(trials.width * LANES, 0.0),
        centre_score=aligned(LANES, 0.0),
        centre=aligned(trials.width * LANES, 0.0),
        centre_row=aligned(LANES, 0.0),
    )


def in_every_lane(samples: Floats) -> Floats:
    return np.repeat(samples[..., None], LANES, axis=-1)


def across_lanes(lists: Floats) -> Floats:
    """(lists, count, width) as (lists, rows, width, LANES), the last row filled by repeating."""
    rows = -(-lists.shape[1] // LANES)
    filled = lists[:, np.arange(rows * LANES) % max(lists.shape[1], 1)]
    return np.ascontiguousarray(filled.reshape(len(lists), rows, LANES, lists.shape[2]).swapaxes(2, 3))
