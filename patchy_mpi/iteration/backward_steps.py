"""One step of the backward tree: how long it is, what it costs, and whether a tree is needed at all."""

from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.problem.controls import Directions, samples
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.model import Model

STEP = 0.97
"""In cells. Short of one, so that round-off never decides which node is nearest, step after step."""
LARGEST_BEND = 0.2
"""In cells: how far the midpoint rule may end from Euler's. Its own error is a small part of that."""
SHORTENINGS = 4
"""Tries at a step that bends too much, as beside an equilibrium. One that still does is left out."""
ROUGH_RATIO = 2.0
"""Costs per cell that differ by more within a cell show a feature that the grid barely resolves."""
ROUND_OFF = 1e-9
"""A share of the fastest speed that counts as no speed."""


@dataclass(frozen=True)
class Steps:
    ways: Floats
    """(n, dim) from each point to where its step begins."""
    durations: Floats
    costs: Floats
    """Running costs halfway; inf for a step that cannot be taken."""


def discounted_time(times: Floats, discount: float) -> Floats:
    """What a running cost of 1 adds up to."""
    return -np.expm1(-discount * times) / discount if discount else times


def cost_per_cell(model: Model, grid: Grid, points: Floats, controls: Floats, values: Floats) -> Floats:
    """By how much a path's cost rises above `values` over a cell, under each point's own control."""
    velocity, cost = model.evaluate(points, controls[:, None])
    speed = np.abs(velocity[..., 0] / grid.spacing[:, None]).max(axis=0)
    return (cost[:, 0] - model.problem.discount * values) / speed


def is_far_dearer(costs: Floats, others: Floats) -> Bools:
    return costs - others > (ROUGH_RATIO - 1) * np.abs(others)


def moves_every_way(model: Model, grid: Grid, points: Floats) -> Bools:
    """Whether the allowed velocities at each point surround zero."""
    velocity, cost = model.evaluate(points, model.samples[None])
    allowed = np.isfinite(cost) & np.isfinite(velocity).all(axis=0)
    velocity = np.moveaxis(np.where(allowed, velocity, 0), 0, -1) / grid.spacing
    # Along their principal axes, and scaled by them, velocities that barely surround zero look round.
    whitened, sizes, _ = np.linalg.svd(velocity, full_matrices=False)
    if sizes.shape[1] < grid.dim:
        return np.zeros(len(points), bool)
    ways = np.concatenate([np.eye(grid.dim), -np.eye(grid.dim), samples(Directions(grid.dim, 128))])
    progress = np.array([(whitened @ way).max(axis=1) for way in ways]).min(axis=0)
    against_drift = np.einsum("nkd,nd->nk", whitened, -whitened.mean(axis=1)).max(axis=1)
    has_drift = np.abs(whitened.mean(axis=1)).max(axis=1) > ROUND_OFF
    full_rank = sizes[:, -1] > ROUND_OFF * sizes[:, 0]
    return full_rank & (progress > ROUND_OFF) & ((against_drift > 0) | ~has_drift)


def steps_to_part(velocity: Floats, grid: Grid, cells: Ints) -> Ints:
    """For velocities (dim, n, k), NaN where not allowed: the steps until their paths are `cells` apart."""
    # numpy is slow to reduce a short last axis
    scaled = np.ascontiguousarray(velocity.transpose(2, 0, 1)) / grid.spacing[:, None]
    highest, lowest = np.fmax.reduce(scaled), np.fmin.reduce(scaled)
    ratio = np.maximum(highest, -lowest).max(axis=0) / ((highest - lowest) / cells[:, None]).max(axis=0)
    return np.ceil(np.where(ratio < 1 / ROUND_OFF, ratio, 1) - ROUND_OFF).astype(np.int64)


def step_back(model: Model, grid: Grid, points: Floats, controls: Floats, velocity: Floats) -> Steps:
    """By the midpoint rule, up to a cell along the fastest axis. `velocity` (dim, n) is that at `points`."""
    spacing = grid.spacing[:, None]
    durations = STEP / np.abs(velocity / spacing).max(axis=0)
    ways, costs = np.zeros(velocity.shape), np.full(len(points), np.inf)
    rows = np.flatnonzero(np.isfinite(durations))
    for _ in range(SHORTENINGS):
        time, first = durations[rows], velocity[:, rows]
        halfway, cost = model.evaluate(points[rows] - (first * time / 2).T, controls[rows, None])
        halfway, cost = halfway[..., 0], cost[:, 0]
        bend = np.abs((halfway - first) * time / spacing).max(axis=0)
        length = np.abs(halfway * time / spacing).max(axis=0)
        good = (bend <= LARGEST_BEND) & (length <= 1)  # no step may jump over a node
        ways[:, rows[good]], costs[rows[good]] = -(halfway * time)[:, good], cost[good]
        shorter = time * np.minimum(STEP / length, np.sqrt(LARGEST_BEND / 2 / bend))
        again = ~good & (shorter > 0)
        rows = rows[again]
        durations[rows] = shorter[again]
        if not len(rows):
            break
    return Steps(ways.T, durations, costs)
