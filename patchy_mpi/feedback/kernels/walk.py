"""Following the feedback on the grid's word alone, until something calls for a closer look."""

from patchy_mpi.arrays import Ints
from patchy_mpi.feedback.kernels.decide import decide
from patchy_mpi.feedback.kernels.integrate import integrate
from patchy_mpi.feedback.layout import (
    BLOCKED,
    JOINS,
    LINGERS,
    NEAR_TARGET,
    NO_CONTROL,
    ON_TREE,
    STALLED,
    TIME_UP,
    WALKING,
    Walk,
)
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted, stack_ints
from patchy_mpi.native.simd import load, splat, store
from patchy_mpi.scheme.addressing import INFINITY
from patchy_mpi.scheme.layout import LANES
from patchy_mpi.tiles.kernels.blocks import confined

LONGEST_STAY = 8
"""Steps near the target, by which a route that was heading into it has arrived."""
ALONG_THE_SIDE = 1e-4
"""A step that leaves the box by less, in cells, runs along its side; the search is no more exact."""
SHORTEST_STEP = 0.05
"""A step of which a smaller share lies inside the box is blocked."""


@piece
def _share_inside(job: Walk, i: int) -> float:
    """Of the step in lane `i`. 0 if it has no proper end."""
    step, blocks, share, size = job.integration, job.integration.blocks, 1.0, 0.0
    for row in range(blocks.dim + 2):
        size += abs(step.change[row * LANES + i])
    for axis in range(blocks.dim):
        start, way = step.points[axis * LANES + i], step.change[axis * LANES + i]
        beyond = max(blocks.lo[axis] - (start + way), start + way - blocks.hi[axis])
        if not blocks.periodic[axis] and beyond > ALONG_THE_SIDE * blocks.spacing[axis]:
            share = min(share, 1.0 - beyond / abs(way))
    return share if size < INFINITY else 0.0


@piece
def _take_stock(job: Walk, route: int, i: int, share: float) -> int:
    """Note any progress up to the route's point. Returns why it stops there, or WALKING."""
    decision, flags, owed = job.decision, job.decision.flags[i], job.owed[route]
    # With a discount the potential may rightly rise, and then no fall is owed.
    is_excused = decision.search.trials.stencil.discount and owed <= 0.0
    if is_excused or decision.potential[i] < job.record[route] - max(
        job.least_return[route] * owed, decision.least_descent
    ):
        job.record[route], job.owed[route], job.idle[route] = decision.potential[i], 0.0, 0
    job.lingering[route] = job.lingering[route] + 1 if flags & NEAR_TARGET else 0
    if job.time_left[route] <= 0.0:
        return TIME_UP
    if flags & ON_TREE and job.blind[route] <= 0:
        return JOINS
    if flags & NO_CONTROL or share < SHORTEST_STEP:
        return BLOCKED
    if job.idle[route] >= job.patience[route]:
        return STALLED
    return LINGERS if job.lingering[route] > LONGEST_STAY else WALKING


@piece
def _advance(job: Walk, route: int, i: int) -> None:
    decision, step, log, dim = job.decision, job.integration, job.log, job.integration.blocks.dim
    share = _share_inside(job, i)
    job.stops[route] = _take_stock(job, route, i, share)
    moves, row = job.stops[route] == WALKING, log.count[0]
    for axis in range(dim):
        start = step.points[axis * LANES + i]
        end = start + share * step.change[axis * LANES + i] if moves else start
        job.points[route * dim + axis] = confined(step.blocks, end, axis)
        log.starts[row * dim + axis] = start
        log.ends[row * dim + axis] = end if step.blocks.periodic[axis] else job.points[route * dim + axis]
    for component in range(step.width):
        log.controls[row * step.width + component] = step.controls[component * LANES + i]
    cost = share * step.change[dim * LANES + i] if moves else 0.0
    duration = share * step.change[(dim + 1) * LANES + i] if moves else 0.0
    log.routes[row], log.costs[row], log.durations[row] = route, cost, duration
    log.limits[row], log.flags[row] = decision.limit[i], decision.flags[i]
    log.count[0] += 1
    stencil = decision.search.trials.stencil
    job.owed[route] += cost - (stencil.cost_offset + stencil.discount * decision.potential[i]) * duration
    job.time_left[route] -= duration
    job.idle[route] += moves
    job.blind[route] -= moves


@piece
def _fill_lanes(job: Walk, routes: Ints, waiting: int) -> tuple[int, int]:
    """Give free lanes to the routes from `waiting` on. Returns the active lanes, and the next route."""
    active, dim, points = 0, job.integration.blocks.dim, job.decision.search.trials.points
    for i in range(LANES):
        while waiting < job.count and (routes[i] < 0 or job.stops[routes[i]] != WALKING):
            routes[i], waiting = waiting, waiting + 1
        if routes[i] >= 0 and job.stops[routes[i]] == WALKING:
            active |= 1 << i
            for axis in range(dim):
                points[axis * LANES + i] = shifted(job.points, routes[i] * dim)[axis]
    return active, waiting


@piece
def walk(job: Walk, first: int, unused: int) -> int:
    """Until the routes from `first` on have stopped, the log is full, or a block is missing.

    Returns the first route that may still be walking.
    """
    search, step, routes, waiting = job.decision.search, job.integration, stack_ints(), first
    for i in range(LANES):
        routes[i] = -1
    store(step.length, 0, splat(job.step_length))
    store(step.least_rate, 0, splat(job.least_rate))
    while job.log.count[0] + LANES <= job.log.room:
        active, waiting = _fill_lanes(job, routes, waiting)
        if not active or not decide(job.decision, active):
            break
        for axis in range(step.blocks.dim):
            store(step.points, axis, load(search.trials.points, axis))
        for component in range(step.width):
            store(step.controls, component, load(search.best_control, component))
        if not integrate(step):
            break
        for i in range(LANES):
            if active >> i & 1:
                _advance(job, routes[i], i)
    while first < job.count and job.stops[first] != WALKING:
        first += 1
    return first
