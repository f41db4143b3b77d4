"""Locating the target inside the cell: the cost of reaching it from nearby under one constant control."""

import numpy as np

from patchy_mpi.arrays import Bools, Floats
from patchy_mpi.iteration.sight import Sight
from patchy_mpi.iteration.target_points import in_domain
from patchy_mpi.problem.controls import minimise
from patchy_mpi.problem.regions import level
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.geometry import slope, way_to

LONGEST_RAY = 6.0
"""In cells. A path that grazes the target runs several cells to get one cell closer."""
ALLOWED_MISS = 0.05
"""In cells. The tangent makes up for so small a gap, with an error of its square."""
LEVEL_LEFT = 0.01
"""The share of the start's level left on arrival. A mask's flat level shows no gap either, but keeps all."""
NEAR = 1.001
"""In cell diagonals. Just over one, so that round-off does not decide about a node exactly a cell away."""


def straight_costs(sight: Sight, points: Floats, stand_in: Bools, has_walls: bool) -> Floats:
    """An upper bound on the value at `points`, exact to second order where the target is smooth; or inf.

    The control is the best against the target's tangent plane. Its path must then really hit the target,
    unless the node is a `stand_in` for a target too small to aim at.
    """
    model, scheme, grid, target = sight.model, sight.scheme, sight.grid, sight.model.problem.target
    assert target is not None
    heights = level(target, grid.domain, points)
    normal = slope(target, grid, points, heights)
    costs = np.full(len(points), np.inf)
    rows = np.flatnonzero(heights <= NEAR * (np.abs(normal) * grid.spacing).sum(axis=1))
    points, heights, normal = points[rows], heights[rows], normal[rows]
    fields = model.fields_at(points)

    def against_tangent(controls: Floats) -> tuple[Floats, Floats]:
        velocity, cost = model.evaluate(points, controls, fields)
        time = heights[:, None] / -np.einsum("ink,ni->nk", velocity, normal)
        if not scheme.rule.moves_every_way:
            # A control such as a turn rate only shows its effect further along the path.
            halfway = points[:, None] + np.moveaxis(velocity * np.clip(time, 0, None) / 2, 0, -1)
            halfway = np.where(np.isfinite(halfway), halfway, points[:, None]).reshape(-1, grid.dim)
            each = np.broadcast_to(controls, (*time.shape, controls.shape[2])).reshape(
                len(halfway), 1, controls.shape[2]
            )
            later = model.evaluate(halfway, each, np.repeat(fields, time.shape[1], axis=0))[0]
            time = heights[:, None] / -np.einsum("ink,ni->nk", later.reshape(velocity.shape), normal)
        cells = np.abs(velocity / grid.spacing[:, None, None]).max(axis=0) * time
        total = cost * time + _arrival_change(model, points, velocity, time)
        return np.where((time > 0) & (cells <= LONGEST_RAY) & np.isfinite(total), total, np.inf), time

    with np.errstate(all="ignore"):
        if scheme.rule.moves_every_way and not callable(model.problem.target_value):
            controls = _steepest(model, points, fields, normal)
        else:
            controls = minimise(model.problem.controls, len(rows), lambda trial: against_tangent(trial)[0])[0]
        estimate, time = (result[:, 0] for result in against_tangent(controls[:, None]))
        estimate = np.where(stand_in[rows], estimate + model.target_value(points), np.inf)
        time = np.where(np.isfinite(time) & (time > 0), time, 0)
        followed = _follow(sight, points, controls, normal, time, has_walls)
    costs[rows] = np.where(np.isfinite(followed), followed, estimate)
    return costs


def _arrival_change(model: Model, points: Floats, velocity: Floats, time: Floats) -> Floats | float:
    """How much the target's value, discounted, differs between the end of each ray and its start."""
    problem = model.problem
    if not callable(problem.target_value):
        return problem.target_value * np.expm1(-problem.discount * time) if problem.discount else 0.0
    ends = np.nan_to_num(points[:, None] + np.moveaxis(velocity * time, 0, -1), posinf=0, neginf=0)
    there = model.target_value(ends.reshape(-1, points.shape[1])).reshape(time.shape)
    return there * np.exp(-problem.discount * time) - model.target_value(points)[:, None]


def _steepest(model: Model, points: Floats, fields: Floats, normal: Floats) -> Floats:
    """The direction that descends fastest, when the velocity is affine in it."""
    axes = np.eye(points.shape[1])
    velocity = model.evaluate(points, np.concatenate([axes, -axes])[None], fields)[0]
    descent = np.einsum("ink,ni->nk", velocity[..., len(axes) :] - velocity[..., : len(axes)], normal)
    return np.nan_to_num(descent / np.linalg.norm(descent, axis=1, keepdims=True))


def _follow(
    sight: Sight,
    starts: Floats,
    controls: Floats,
    normal: Floats,
    time: Floats,
    has_walls: bool,
) -> Floats:
    """The cost along each path, whose `time` Newton's method corrects; inf if it misses or is blocked."""
    model, grid = sight.model, sight.grid
    target, discount = model.problem.target, model.problem.discount
    assert target is not None

    def motion(points: Floats) -> tuple[Floats, Floats]:
        velocity, cost = model.evaluate(np.nan_to_num(points), controls[:, None])
        return velocity[..., 0].T, cost[:, 0]

    first = motion(starts)[0]
    for _ in range(3):
        # Two steps of the midpoint rule.
        step = time[:, None] / 2
        early, early_cost = motion(starts + first * step / 2)
        late, late_cost = motion(starts + early * step * 1.5)
        ends = np.nan_to_num(starts + (early + late) * step, nan=grid.domain.lo[0])
        way = way_to(target, grid, ends)
        extra = np.einsum("ij,ij->i", way, normal) / np.einsum("ij,ij->i", late, normal)
        spent = early_cost * np.exp(-discount * time / 4) + late_cost * np.exp(-discount * time * 0.75)
        spent, time = spent * time / 2 + late_cost * extra * np.exp(-discount * time), time + extra
    travel = (ends - starts) / grid.spacing
    hit = (np.abs(way / grid.spacing).max(axis=1) <= ALLOWED_MISS) & (time > 0) & (spent >= 0)
    hit &= (np.abs(travel).max(axis=1) <= LONGEST_RAY) & np.isfinite(spent)
    arrival = ends + way
    hit &= np.abs(level(target, grid.domain, arrival)) <= LEVEL_LEFT * level(target, grid.domain, starts)
    hit &= in_domain(grid, arrival)
    if has_walls and hit.any():
        hit[hit] = sight.passes_nodes(starts[hit], ends[hit])
    costs = np.full(len(starts), np.inf)
    costs[hit] = spent[hit] + np.exp(-discount * time[hit]) * model.target_value(arrival[hit])
    return costs
