"""Controls that go straight somewhere: along a given way, or to a target close by."""

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.problem.controls import minimise
from patchy_mpi.problem.domain import Grid
from patchy_mpi.problem.regions import level
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.geometry import slope, way_to

ALLOWED_ANGLE = 5e-3
AIMING_CELLS = 2.0
"""Within this distance the values show the nodes in the target more than its surface."""
LONGEST_AIM = 6
ALLOWED_MISS = 0.1
MOST_SHOTS = 32


def best_controls(model: Model, scheme: Scheme, count: int, objective: object) -> tuple[Floats, Floats]:
    """`minimise` over the control set that the scheme was solved with."""
    return minimise(model.problem.controls, count, objective, 0 if not scheme.rule.is_refined else None)


def steer(model: Model, scheme: Scheme, grid: Grid, points: Floats, ways: Floats) -> tuple[Floats, ...]:
    """The controls that move along `ways` at `points`, the time taken (inf if none does), and its cost."""
    fields, cells = model.fields_at(points), ways / grid.spacing
    length = np.linalg.norm(cells, axis=1)

    def progress(controls: Floats) -> tuple[Floats, Floats, Floats]:
        velocity, cost = model.evaluate(points, controls, fields)
        velocity = velocity / grid.spacing[:, None, None]
        heading = (cells.T / length)[..., None]
        along = (velocity * heading).sum(axis=0)
        angle = np.linalg.norm(velocity - along * heading, axis=0) / along
        return np.where(along > 0, angle, np.inf), along, cost

    def slowness(controls: Floats) -> Floats:
        angle, along, cost = progress(controls)
        return np.nan_to_num(cost / along * (1 + 100 * angle), nan=np.inf, posinf=np.inf, neginf=np.inf)

    with np.errstate(all="ignore"):
        if scheme.rule.moves_every_way:
            controls = _direction_along(model, points, fields, ways)
        else:
            controls = best_controls(model, scheme, len(points), slowness)[0]
        angle, along, cost = (result[:, 0] for result in progress(controls[:, None]))
        possible = (angle <= ALLOWED_ANGLE) & np.isfinite(cost)
        time = np.where(possible, length / along, np.inf)
        return controls, time, np.where(possible, cost * time, np.inf)


def affine_parts(model: Model, points: Floats, fields: Floats) -> tuple[Floats, Floats]:
    """B (n, dim, dim) and c (n, dim) of velocities c + B a."""
    dim = points.shape[1]
    velocity = model.evaluate(points, np.concatenate([np.eye(dim), -np.eye(dim)])[None], fields)[0]
    forth, back = velocity.swapaxes(0, 1)[..., :dim], velocity.swapaxes(0, 1)[..., dim:]
    return (forth - back) / 2, (forth[..., 0] + back[..., 0]) / 2


def _direction_along(model: Model, points: Floats, fields: Floats, ways: Floats) -> Floats:
    """For velocities c + B a: the unit vector a = B^-1 (t way - c) with t > 0."""
    matrix, drift = affine_parts(model, points, fields)
    matrix[~(np.abs(np.linalg.det(matrix)) > 0)] = np.eye(points.shape[1])
    way, back = np.linalg.solve(matrix, np.stack([ways, drift], axis=2)).transpose(2, 0, 1)
    way /= np.linalg.norm(way, axis=1, keepdims=True)
    shared = (way * back).sum(axis=1, keepdims=True)
    return way * (shared + np.sqrt(shared**2 + 1 - (back**2).sum(axis=1, keepdims=True))) - back


def near_target(model: Model, grid: Grid, points: Floats, cells: float) -> Ints:
    """The rows of `points` that are outside the target, by at most about so many cells."""
    target = model.problem.target
    if target is None:
        return np.zeros(0, np.int64)
    moves = np.concatenate([np.zeros((1, grid.dim)), np.diag(grid.spacing), -np.diag(grid.spacing)])
    heights = level(target, grid.domain, points + moves[:, None])
    rise = np.abs(heights[1:] - heights[0]).reshape(2, grid.dim, -1).max(axis=0).sum(axis=0)
    return np.flatnonzero((heights[0] > 0) & (heights[0] <= cells * rise))


def aim(model: Model, scheme: Scheme, grid: Grid, points: Floats) -> tuple[Floats, Floats, Floats]:
    """The best constant controls to the target's tangent plane, their costs (inf for a miss) and tracks.

    A track (n, marks, dim) runs from the point to the target in pieces of at most a cell.
    """
    target, discount = model.problem.target, model.problem.discount
    assert target is not None
    heights, fields = level(target, grid.domain, points), model.fields_at(points)
    normal = slope(target, grid, points, heights)
    bounded = [axis for axis in range(grid.dim) if axis not in grid.domain.periodic]

    def to_plane(velocity: Floats) -> tuple[Floats, Floats]:
        time = heights[:, None] / -np.einsum("ink,ni->nk", velocity, normal)
        ways = np.moveaxis(velocity * time, 0, -1)
        hits = (time > 0) & (np.abs(ways / grid.spacing).max(axis=2) <= LONGEST_AIM)
        return np.where(hits, time, np.nan), np.where(hits[..., None], ways, 0)

    def straight(controls: Floats) -> tuple[Floats, Floats]:
        velocity, cost = model.evaluate(points, controls, fields)
        time, ways = to_plane(velocity)
        if (
            scheme.encoding.keeps_risk
        ):  # a control may act only through the other axes: take the velocity halfway
            each = np.broadcast_to(controls, (*time.shape, controls.shape[2])).reshape(time.size, 1, -1)
            middles = (points[:, None] + ways / 2).reshape(-1, grid.dim)
            halfway = model.evaluate(middles, each, np.repeat(fields, time.shape[1], axis=0))[0]
            time, ways = to_plane(halfway.reshape(velocity.shape))
        ends = ((points[:, None] + ways - grid.domain.lo) / grid.spacing)[..., bounded]
        hits = ((ends > -1e-6) & (ends < grid.cells[bounded] + 1e-6)).all(axis=2)
        prize = model.target_value((points[:, None] + ways).reshape(-1, grid.dim)).reshape(time.shape)
        total = cost * time * np.exp(-discount * time / 2) + prize * np.exp(-discount * time)
        return np.where(hits & np.isfinite(total), total, np.inf), ways

    with np.errstate(all="ignore"):
        controls = best_controls(model, scheme, len(points), lambda trial: straight(trial)[0])[0]
        costs, ways = (result[:, 0] for result in straight(controls[:, None]))
    miss = np.abs(way_to(target, grid, points + ways) / grid.spacing).max(axis=1)
    closer = np.abs(level(target, grid.domain, points + ways)) < heights / 2
    tracks = points[:, None] + np.linspace(0, 1, LONGEST_AIM + 1)[:, None] * ways[:, None]
    return controls, np.where((miss <= ALLOWED_MISS) & closer, costs, np.inf), tracks


def shoot(model: Model, scheme: Scheme, grid: Grid, points: Floats) -> tuple[Floats, Floats, Floats]:
    """As `aim`, but by holding each sampled control along its curve, to see which really enter the target.

    Dynamics that cannot turn on the spot need this: a near miss, which the grid cannot tell from a hit,
    costs them a whole loop.
    """
    target, discount = model.problem.target, model.problem.discount
    assert target is not None
    shots = model.samples[np.unique(np.linspace(0, len(model.samples) - 1, MOST_SHOTS).round().astype(int))]
    controls, marks = np.tile(shots, (len(points), 1))[:, None], [np.repeat(points, len(shots), axis=0)]
    height = level(target, grid.domain, marks[0])
    time, spent = np.zeros((2, len(height)))

    def half_cell(at: Floats) -> tuple[Floats, Floats, Floats]:
        velocity, cost = model.evaluate(at, controls)
        duration = 0.5 / np.abs(velocity[..., 0].T / grid.spacing).max(axis=1)
        way = velocity[..., 0].T * duration[:, None]
        return np.where(np.isfinite(way), way, 0), duration, cost[:, 0] * duration

    with np.errstate(all="ignore"):
        for _ in range(2 * LONGEST_AIM):
            way, duration, cost = half_cell(marks[-1] + half_cell(marks[-1])[0] / 2)
            before, height = height, np.where(height > 0, level(target, grid.domain, marks[-1] + way), 0)
            share = np.where(height > 0, 1, np.where(before > 0, before / (before - height), 0))
            spent += np.where(share > 0, share * cost * np.exp(-discount * (time + share * duration / 2)), 0)
            time += np.where(share > 0, share * duration, 0)
            marks.append(marks[-1] + share[:, None] * way)
            # Those that have arrived or are heading away need no more steps.
            if not ((height > 0) & (height <= before)).any():
                break
        totals = spent + np.exp(-discount * time) * model.target_value(marks[-1])
    totals = np.where((height <= 0) & np.isfinite(totals), totals, np.inf).reshape(len(points), -1)
    best = np.arange(len(points)) * len(shots) + totals.argmin(axis=1)
    return controls[best, 0], totals.min(axis=1), np.stack(marks, axis=1)[best]
