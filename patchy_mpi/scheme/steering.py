"""Controls that go straight somewhere: along a given way, or to a target close by."""

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.problem.controls import minimise
from patchy_mpi.problem.domain import Grid
from patchy_mpi.problem.regions import level
from patchy_mpi.scheme.choice import ELLIPSOID, MULTILINEAR, Scheme
from patchy_mpi.scheme.geometry import slope, way_to
from patchy_mpi.scheme.model import Model

ALLOWED_ANGLE = 5e-3
AIMING_CELLS = 2.0
"""Within this distance the values show the nodes in the target more than its surface."""
LONGEST_AIM = 6.0
ALLOWED_MISS = 0.1


def best_controls(model: Model, scheme: Scheme, count: int, objective: object) -> tuple[Floats, Floats]:
    """`minimise` over the control set that the scheme was solved with."""
    return minimise(model.problem.controls, count, objective, 0 if scheme.rule == MULTILINEAR else None)


def steer(model: Model, scheme: Scheme, grid: Grid, points: Floats, ways: Floats) -> tuple[Floats, ...]:
    """The controls that move along `ways` at `points`, the time that takes (inf if none does), and its cost."""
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
        if scheme.rule == ELLIPSOID:
            controls = _direction_along(model, points, fields, ways)
        else:
            controls = best_controls(model, scheme, len(points), slowness)[0]
        angle, along, cost = (result[:, 0] for result in progress(controls[:, None]))
        possible = (angle <= ALLOWED_ANGLE) & np.isfinite(cost)
        time = np.where(possible, length / along, np.inf)
        return controls, time, np.where(possible, cost * time, np.inf)


def _direction_along(model: Model, points: Floats, fields: Floats, ways: Floats) -> Floats:
    """For velocities c + B a: the unit vector a = B^-1 (t way - c) with t > 0."""
    dim = points.shape[1]
    velocity = model.evaluate(points, np.concatenate([np.eye(dim), -np.eye(dim)])[None], fields)[0]
    velocity = velocity.swapaxes(0, 1)
    matrix, drift = (velocity[..., :dim] - velocity[..., dim:]) / 2, velocity[..., ::dim].mean(axis=2)
    matrix[~(np.abs(np.linalg.det(matrix)) > 0)] = np.eye(dim)
    way, back = np.linalg.solve(matrix, np.stack([ways, drift], axis=2)).transpose(2, 0, 1)
    way /= np.linalg.norm(way, axis=1, keepdims=True)
    shared = (way * back).sum(axis=1, keepdims=True)
    return way * (shared + np.sqrt(shared**2 + 1 - (back**2).sum(axis=1, keepdims=True))) - back


def near_target(model: Model, grid: Grid, points: Floats) -> Ints:
    """The rows of `points` that are outside the target, but within aiming distance."""
    target = model.problem.target
    if target is None:
        return np.zeros(0, np.int64)
    moves = np.concatenate([np.zeros((1, grid.dim)), np.diag(grid.spacing), -np.diag(grid.spacing)])
    heights = level(target, grid.domain, points + moves[:, None])
    rise = np.abs(heights[1:] - heights[0]).reshape(2, grid.dim, -1).max(axis=0).sum(axis=0)
    return np.flatnonzero((heights[0] > 0) & (heights[0] <= AIMING_CELLS * rise))


def aim(model: Model, scheme: Scheme, grid: Grid, points: Floats) -> tuple[Floats, Floats, Floats]:
    """The best constant controls to the target's tangent plane, their ways, and their costs (inf for a miss)."""
    target, discount = model.problem.target, model.problem.discount
    assert target is not None
    heights, fields = level(target, grid.domain, points), model.fields_at(points)
    normal = slope(target, grid, points, heights)

    def shoot(controls: Floats) -> tuple[Floats, Floats]:
        velocity, cost = model.evaluate(points, controls, fields)
        time = heights[:, None] / -np.einsum("ink,ni->nk", velocity, normal)
        ways = np.moveaxis(velocity * time, 0, -1)
        hits = (time > 0) & (np.abs(ways / grid.spacing).max(axis=2) <= LONGEST_AIM)
        ways[~hits] = 0
        prize = model.target_value((points[:, None] + ways).reshape(-1, grid.dim)).reshape(time.shape)
        total = cost * time * np.exp(-discount * time / 2) + prize * np.exp(-discount * time)
        return np.where(hits & np.isfinite(total), total, np.inf), ways

    with np.errstate(all="ignore"):
        controls = best_controls(model, scheme, len(points), lambda trial: shoot(trial)[0])[0]
        costs, ways = (result[:, 0] for result in shoot(controls[:, None]))
    miss = np.abs(way_to(target, grid, points + ways) / grid.spacing).max(axis=1)
    closer = np.abs(level(target, grid.domain, points + ways)) < heights / 2
    return controls, ways, np.where((miss <= ALLOWED_MISS) & closer, costs, np.inf)
