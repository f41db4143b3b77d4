"""The time and the cost of steps under the fields themselves, which may vary faster than the grid shows."""

import functools

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.feedback.moves import Moves
from patchy_mpi.feedback.pilot import Pilot

AGREEMENT = 1e-3
"""If one sample of a step differs by more from what the step took, it is sampled finely."""
FINE_SAMPLES = 32
BATCH = 1 << 12


def recost(pilot: Pilot, moves: Moves) -> None:
    """Each step keeps its control and its ends. It gets an infinite duration if it makes no headway."""
    rows = _travelling(pilot, moves)
    durations, costs = _sampled(pilot, moves, rows, 1)
    agrees = np.isclose(durations, moves.durations[rows], AGREEMENT, 0)
    rows = rows[~(agrees & np.isclose(costs, moves.costs[rows], AGREEMENT, 0))]
    for start in range(0, len(rows), BATCH):
        part = rows[start : start + BATCH]
        moves.durations[part], moves.costs[part] = _sampled(pilot, moves, part, FINE_SAMPLES)


def refine_costs(pilot: Pilot, moves: Moves) -> None:
    """For steps that are known to be possible."""
    rows = _travelling(pilot, moves)
    for start in range(0, len(rows), BATCH):
        part = rows[start : start + BATCH]
        durations, costs = _sampled(pilot, moves, part, FINE_SAMPLES)
        sound = np.isfinite(durations + costs)
        moves.durations[part[sound]], moves.costs[part[sound]] = durations[sound], costs[sound]


def _travelling(pilot: Pilot, moves: Moves) -> Ints:
    """A step that the discount has cut short may be at rest, and then its length says nothing of its time."""
    cells = functools.reduce(np.maximum, np.abs((moves.ends - moves.starts) / pilot.grid.spacing).T)
    return np.flatnonzero(cells > 2 * pilot.least_rate * moves.durations)


def _sampled(pilot: Pilot, moves: Moves, rows: Ints, count: int) -> tuple[Floats, Floats]:
    """By the midpoint rule."""
    spacing, starts = pilot.grid.spacing, moves.starts.take(rows, axis=0)
    ways = moves.ends.take(rows, axis=0) - starts
    points = starts[:, None] + ((np.arange(count) + 0.5) / count)[:, None] * ways[:, None]
    controls = np.repeat(moves.controls.take(rows, axis=0), count, axis=0)[:, None]
    velocity, cost = pilot.model.evaluate(points.reshape(-1, len(spacing)), controls)
    headway = np.einsum("ink,ni->nk", velocity.reshape(len(spacing), len(rows), count), ways / spacing**2)
    with np.errstate(all="ignore"):
        times = np.where(headway > 0, ((ways / spacing) ** 2).sum(axis=1, keepdims=True) / headway, np.inf)
        return times.mean(axis=1), (times * cost.reshape(times.shape)).mean(axis=1)
