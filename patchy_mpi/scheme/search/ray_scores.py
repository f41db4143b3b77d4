"""The objective for holding one control until a plane is met, and the search for it at many points."""

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import call, invoke, shifted, stack_floats
from patchy_mpi.native.simd import (
    ALL_LANES,
    Lanes,
    larger,
    load,
    magnitude,
    root,
    smaller,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.addressing import INFINITY
from patchy_mpi.scheme.equation import cell_velocity
from patchy_mpi.scheme.layout import LANES
from patchy_mpi.scheme.search.layout import Batch, Rays

OFF_HEADING = 100.0
"""The time lost per radian off the heading. No real gain in speed is this steep."""


@piece
def _time_to_plane(rays: Rays, motion: Floats) -> Lanes:
    descent = splat(0.0)
    for axis in range(rays.trials.stencil.dim):
        descent -= load(motion, axis) * load(rays.normal, axis)
    return load(rays.height, 0) / descent


@piece
def _advance(rays: Rays, motion: Floats, time: Lanes, to: Floats) -> None:
    """The points after `time`, brought into the domain."""
    for axis in range(rays.trials.stencil.dim):
        lo, hi, way = rays.lo[axis], rays.hi[axis], load(motion, axis) * time
        point = load(rays.trials.points, axis) + where(magnitude(way) < INFINITY, way, 0.0)
        if rays.periodic[axis]:
            point += where(point < lo, hi - lo, where(point > hi, lo - hi, 0.0))
        store(to, axis, smaller(larger(point, lo), hi))


@piece
def _target_value(rays: Rays, points: Floats) -> Lanes:
    if not rays.target_loop:
        return splat(rays.target_value)
    dim, rows, values = rays.trials.stencil.dim, stack_floats(), stack_floats()
    for i in range(LANES * dim):
        rows[i] = points[i % dim * LANES + i // dim]
    return load(values, 0) if call(rays.target_loop, (LANES, rows, 0, 0, 0, 0, values)) else splat(INFINITY)


@piece
def _cost_to_plane(rays: Rays, control: Floats, motion: Floats) -> tuple[Lanes, Lanes]:
    """With the target's value there. A control such as a turn rate only shows its effect along the way."""
    trials, stencil, dim = rays.trials, rays.trials.stencil, rays.trials.stencil.dim
    there, later, speed = stack_floats(), stack_floats(), splat(0.0)
    _advance(rays, motion, larger(_time_to_plane(rays, motion), 0.0) * 0.5, there)
    if not call(trials.model, (0, there, trials.fields, 1, control, 0, later)):
        return splat(INFINITY), splat(0.0)
    time = _time_to_plane(rays, later)
    for axis in range(dim):
        speed = larger(speed, magnitude(cell_velocity(stencil, motion, axis)))
    _advance(rays, motion, time, there)
    total = (load(motion, dim) * time + _target_value(rays, there)) / (1.0 + stencil.discount * time)
    return where((time > 0.0) & (speed * time <= rays.longest), total, INFINITY), time


@piece
def _time_on_heading(rays: Rays, motion: Floats) -> tuple[Lanes, Lanes]:
    """For one cell, with and without the penalty for straying."""
    stencil, along, stray = rays.trials.stencil, splat(0.0), splat(0.0)
    for axis in range(stencil.dim):
        along += cell_velocity(stencil, motion, axis) * load(rays.heading, axis)
    for axis in range(stencil.dim):
        across = cell_velocity(stencil, motion, axis) - along * load(rays.heading, axis)
        stray += across * across
    allowed = (along > 0.0) & (load(motion, stencil.dim) < INFINITY)
    return where(allowed, (1.0 + OFF_HEADING * root(stray) / along) / along, INFINITY), 1.0 / along


@piece
def score(rays: Rays, first: int, count: int) -> int:
    """Where the user's functions fail, there is no ray."""
    trials, size = rays.trials, (rays.trials.stencil.dim + 1) * LANES
    controls = shifted(trials.controls, first * trials.width * LANES)
    motions = shifted(trials.motions, first * size)
    works = call(trials.model, (0, trials.points, trials.fields, count, controls, 0, motions))
    for number in range(count):
        motion = shifted(motions, number * size)
        if rays.has_heading:
            total, time = _time_on_heading(rays, motion)
        else:
            total, time = _cost_to_plane(rays, shifted(controls, number * trials.width * LANES), motion)
        store(trials.scores, first + number, smaller(total, INFINITY) if works else splat(INFINITY))
        store(rays.times, 0, time)
    return ALL_LANES


@piece
def into_lanes(rows: Floats, width: int, first: int, count: int, lanes: Floats) -> None:
    for i in range(LANES):
        for column in range(width):
            lanes[column * LANES + i] = rows[min(first + i, count - 1) * width + column]


@piece
def search_all(batch: Batch) -> int:
    rays, search, trials, count = batch.rays, batch.search, batch.rays.trials, batch.count
    dim, width = trials.stencil.dim, trials.width
    for first in range(0, count, LANES):
        into_lanes(batch.points, dim, first, count, trials.points)
        into_lanes(batch.fields, batch.field_count, first, count, trials.fields)
        into_lanes(batch.normals, dim, first, count, rays.normal)
        into_lanes(batch.heights, 1, first, count, rays.height)
        into_lanes(batch.headings, dim, first, count, rays.heading)
        invoke(batch.minimise, ALL_LANES, 0)
        for column in range(width):  # once more, for its time
            store(trials.controls, search.sample_rows * width + column, load(search.best_control, column))
        invoke(search.objective, search.sample_rows, 1)
        for i in range(min(LANES, count - first)):
            batch.scores[first + i], batch.times[first + i] = search.lowest[i], rays.times[i]
            for column in range(width):
                batch.controls[(first + i) * width + column] = search.best_control[column * LANES + i]
    return 0
