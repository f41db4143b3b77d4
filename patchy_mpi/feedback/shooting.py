"""Newton's method on how long each control is held, to make a path end where it should."""

from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.feedback.approach import cut_at_target
from patchy_mpi.feedback.moves import Moves
from patchy_mpi.feedback.pilot import Pilot
from patchy_mpi.feedback.walls import Walls
from patchy_mpi.problem.domain import shortest_way

MOST_ITERATIONS = 12
EXACT = 1e-6
"""A miss of so many cells is none."""
NUDGE = 1e-5
"""In cells, for the finite differences."""
LONGEST_CHANGE = 3.0
"""In cells, in one iteration. Further on the linear model is no guide."""
LEAST_GAIN = 0.1
"""If even the linear model cannot remove this share of the miss, the controls have no hold on it."""
MOST_CONTROLS = 16
"""Of the sampled ones, each of which is tried at every step."""


@dataclass(frozen=True)
class Plan:
    controls: Floats
    durations: Floats


def shoot(pilot: Pilot, walls: Walls, start: Floats, plan: Plan, goal: Floats) -> tuple[Moves, float]:
    """The path like `plan` that ends nearest to the point `goal`, and its miss in cells.

    The miss is 0 if the path meets the target, where it then ends, and inf if it meets a wall.
    """
    grid, dim = pilot.grid, pilot.grid.dim
    starts = start + np.concatenate([np.zeros((1, dim)), np.diag(NUDGE * grid.spacing)])
    best, least = Moves.none(dim, plan.controls.shape[1]), np.inf
    for _ in range(MOST_ITERATIONS):
        if not (steps := len(plan.durations)):
            break
        paths = pilot.hold(starts, plan.controls[None], np.tile(plan.durations, (dim + 1, 1)), are_times=True)
        states = np.concatenate([starts[:, None], paths.ends.reshape(dim + 1, steps, dim)], axis=1)
        if not np.isfinite(states).all():
            break
        miss = shortest_way(grid.domain, states[0, -1], goal) / grid.spacing
        if (size := float(np.abs(miss).max())) < least:
            best, least = paths[np.arange(steps)], size
        if least <= EXACT or (changed := _newton_step(pilot, plan, states, miss)) is None:
            break
        plan = changed
    if len(hits := np.flatnonzero(cut_at_target(pilot, best, np.arange(len(best))))):
        best, least = best[np.arange(hits[0] + 1)], 0.0
    return best, np.inf if least < np.inf and walls.cut(best.starts, best.ends, grazing=True).any() else least


def _newton_step(pilot: Pilot, plan: Plan, states: Floats, miss: Floats) -> Plan | None:
    """Put in sampled controls before some steps, and shorten runs of equal controls. None if futile.

    `states` (1 + dim, steps + 1, dim) are of the path, and of those from starts nudged along each axis.
    """
    from scipy.optimize import nnls

    model, spacing = pilot.model, pilot.grid.spacing
    # How each state, and from that the last, follows the first; all in cells.
    spread = ((states[1:] - states[0]) / spacing / NUDGE).transpose(1, 2, 0)
    carried = spread[-1] @ np.linalg.pinv(spread)
    samples = model.samples[:: -(-len(model.samples) // MOST_CONTROLS)]
    velocity, cost = model.evaluate(states[0], samples[None])
    velocity = velocity.transpose(1, 2, 0) / spacing
    speed = np.abs(velocity).max(axis=2)
    place, sample = np.nonzero((speed > 0) & np.isfinite(speed + cost))
    velocity, speed = velocity[place, sample], speed[place, sample]
    put_in = np.einsum("nij,nj->ni", carried[place], velocity / speed[:, None])
    ways = np.diff(states[0], axis=0) / spacing
    run = np.append(0, np.diff(plan.controls, axis=0).any(axis=1).cumsum())
    lengths = np.maximum(np.bincount(run, np.abs(ways).max(axis=1)), EXACT)
    left_out = np.zeros((len(lengths), len(spacing)))
    np.add.at(left_out, run, -np.einsum("nij,nj->ni", carried[1:], ways))
    try:
        # Non-negative least squares picks the few changes with the most leverage.
        cells, left = nnls(np.concatenate([put_in, left_out / lengths[:, None]]).T, miss)
    except (RuntimeError, ValueError):
        return None
    if not left < (1 - LEAST_GAIN) * np.linalg.norm(miss):
        return None
    added, removed = np.split(cells * min(1.0, LONGEST_CHANGE / cells.max()), [len(place)])
    pieces = np.ceil(added / pilot.step_length).astype(np.int64)
    used = np.repeat(np.arange(len(place)), pieces)
    controls = np.insert(plan.controls, place[used], samples[sample[used]], axis=0)
    durations = plan.durations * np.maximum(1 - removed / lengths, 0)[run]
    durations = np.insert(durations, place[used], added[used] / speed[used] / pieces[used])
    return Plan(controls[durations > 0], durations[durations > 0])
