"""Locating the target inside the cell: the way into it from nearby under one constant control."""

import numpy as np

from patchy_mpi.arrays import Bools, Floats
from patchy_mpi.iteration.backward_steps import discounted_time
from patchy_mpi.iteration.rough_rays import reprice_rough_rays
from patchy_mpi.iteration.sight import Sight
from patchy_mpi.iteration.target_points import in_domain
from patchy_mpi.problem.controls import samples
from patchy_mpi.problem.regions import level
from patchy_mpi.scheme.aiming import Aim, aim_at_planes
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
NEWTON_STEPS = 3
"""On the time of arrival. The tangent plane's is already right to first order."""


def straight_costs(sight: Sight, points: Floats, stand_in: Bools, has_walls: bool) -> Floats:
    """Upper bounds on the value, exact to second order, at `points` within a cell of the target; or inf.

    The control is the best against the target's tangent plane. Its path must then really hit the target,
    unless the point is a `stand_in` for a target too small to aim at, and with `has_walls` keep clear of
    blocked nodes.
    """
    model, scheme, grid, target = sight.model, sight.scheme, sight.grid, sight.model.problem.target
    assert target is not None
    bounds, heights = np.full(len(points), np.inf), level(target, grid.domain, points)
    normal = slope(target, grid, points, heights)
    rows = np.flatnonzero(heights <= NEAR * (np.abs(normal) * grid.spacing).sum(axis=1))
    points, heights, normal = points[rows], heights[rows], normal[rows]
    with np.errstate(all="ignore"):
        if scheme.rule.moves_every_way and not callable(model.problem.target_value):
            aim = _steepest(sight, points, normal, heights)
        else:
            aim = aim_at_planes(model, scheme, grid, points, normal, heights, LONGEST_RAY)
        times = np.where(np.isfinite(aim.times) & (aim.times > 0), aim.times, 0)
        costs, durations, ends = _follow(sight, points, aim.controls, normal, times, has_walls)
    guessed = stand_in[rows] & np.isinf(costs)
    costs[guessed], durations[guessed] = aim.scores[guessed], times[guessed]
    velocity = _motion(model, points[guessed], aim.controls[guessed])[0]
    ends[guessed] = points[guessed] + velocity * times[guessed, None]
    reprice_rough_rays(model, points, ends, aim.controls, costs, durations)
    if model.is_game:
        hits = np.isfinite(costs) & ~guessed
        others = guaranteed_costs(
            sight, points[hits], aim.controls[hits], normal[hits], times[hits], has_walls
        )
        others[stand_in[rows][hits] & np.isinf(others)] = -np.inf  # which need not hit
        costs[hits] = np.maximum(costs[hits], others)
    bounds[rows] = costs
    return bounds


def guaranteed_costs(
    sight: Sight, points: Floats, pairs: Floats, normal: Floats, times: Floats, has_walls: bool
) -> Floats:
    """The highest cost of each pair's control under the sampled disturbances. `times` are the pairs' own.

    One that meets the tangent plane sooner than the worst may still miss the curved target, or hit a wall.
    """
    model, count = sight.model, len(samples(sight.model.problem.disturbances))
    points, own, normal, times = (np.repeat(part, count, axis=0) for part in (points, pairs, normal, times))
    pairs = model.paired(pairs[:, : model.control_width])
    with np.errstate(all="ignore"):
        slowest, descent = ((_motion(model, points, rows)[0] * normal).sum(axis=1) for rows in (own, pairs))
        times = np.where(slowest * descent > 0, times * (slowest / descent), times)
        costs, times, ends = _follow(sight, points, pairs, normal, times, has_walls)
    reprice_rough_rays(model, points, ends, pairs, costs, times)
    return costs.reshape(-1, count).max(axis=1)


def _steepest(sight: Sight, points: Floats, normal: Floats, heights: Floats) -> Aim:
    """The closed form of `aim_at_planes`, when the velocity is affine in a direction."""
    model, axes = sight.model, np.eye(points.shape[1])
    fields = model.fields_at(points)
    velocity = model.evaluate(points, np.concatenate([axes, -axes])[None], fields)[0]
    descent = np.einsum("ink,ni->nk", velocity[..., len(axes) :] - velocity[..., : len(axes)], normal)
    controls = np.nan_to_num(descent / np.linalg.norm(descent, axis=1, keepdims=True))
    velocity, cost = _motion(model, points, controls, fields)
    times = heights / -np.einsum("ij,ij->i", velocity, normal)
    discount = model.problem.discount
    scores = cost * discounted_time(times, discount) + np.exp(-discount * times) * model.target_value(points)
    cells = np.abs(velocity / sight.grid.spacing).max(axis=1) * times
    arrives = (times > 0) & (cells <= LONGEST_RAY) & np.isfinite(scores)
    return Aim(controls, np.where(arrives, scores, np.inf), times)


def _motion(
    model: Model, points: Floats, controls: Floats, fields: Floats | None = None
) -> tuple[Floats, Floats]:
    """The velocity (n, dim) and the cost at each point, under its own control."""
    velocity, cost = model.evaluate(np.nan_to_num(points), controls[:, None], fields)
    return velocity[..., 0].T, cost[:, 0]


def _follow(
    sight: Sight, starts: Floats, controls: Floats, normal: Floats, time: Floats, has_walls: bool
) -> tuple[Floats, Floats, Floats]:
    """The cost along each path, inf if it misses or is blocked; its `time`, by Newton's method; its end."""
    model, grid = sight.model, sight.grid
    target, discount = model.problem.target, model.problem.discount
    assert target is not None
    first = _motion(model, starts, controls)[0]
    for _ in range(NEWTON_STEPS):
        # Two steps of the midpoint rule.
        step = time[:, None] / 2
        early, early_cost = _motion(model, starts + first * step / 2, controls)
        late, late_cost = _motion(model, starts + early * step * 1.5, controls)
        ends = np.nan_to_num(starts + (early + late) * step, nan=grid.domain.lo[0])
        way = way_to(target, grid, ends)
        time = time + np.einsum("ij,ij->i", way, normal) / np.einsum("ij,ij->i", late, normal)
    first_half = discounted_time(step[:, 0], discount)
    spent = early_cost * first_half + late_cost * (discounted_time(time, discount) - first_half)
    hit = (np.abs(way / grid.spacing).max(axis=1) <= ALLOWED_MISS) & (time > 0)
    hit &= np.abs((ends - starts) / grid.spacing).max(axis=1) <= LONGEST_RAY
    hit &= np.isfinite(spent) & (spent >= model.least_cost)
    arrival = ends + way
    hit &= np.abs(level(target, grid.domain, arrival)) <= LEVEL_LEFT * level(target, grid.domain, starts)
    hit &= in_domain(grid, arrival)
    if has_walls and hit.any():
        hit[hit] = sight.passes_nodes(starts[hit], ends[hit])
    costs = np.full(len(starts), np.inf)
    costs[hit] = spent[hit] + np.exp(-discount * time[hit]) * model.target_value(arrival[hit])
    return costs, time, arrival
