"""Choosing a march's steps and its scale of cost, by trying the problem's functions."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.marching.boxes import Box
from patchy_mpi.marching.frame import Frame, clock_of, space_of
from patchy_mpi.marching.overtime import Deadline
from patchy_mpi.marching.pace import Pace, record_times
from patchy_mpi.marching.scenery import Scenery
from patchy_mpi.marching.survey import Surveyor, spread_samples
from patchy_mpi.marching.terminal import terminal_values
from patchy_mpi.patches.richardson import median
from patchy_mpi.problem.domain import Grid, confine, scattered_points, space_axes, widths
from patchy_mpi.problem.regions import Region, level, moves, slack
from patchy_mpi.scheme.choice import PENALTY, choose_scheme
from patchy_mpi.scheme.model import Model

LONGEST_REACH = {1: 8, 2: 6}
"""In cells, by order. Beyond 8, the bands of short steps cost more than the long steps save. At order 2 the
step's length makes most of the error."""
CELLS_PER_REACH = 8
"""A control is held for a whole step, so the step must be short against the domain."""
SPEED_HEADROOM = 1.02
"""For controls between the samples, and times between those surveyed."""
SURVEYS = 17
"""Times at which the top speed is looked for, besides the records of the fields."""
CELLS_PER_STEP = 2
"""However slow the motion, there is a short step to so many cells, so that refining shrinks every error."""
LARGEST_DISCOUNT = 0.25
"""Over a long step. Beyond it, the step's middle no longer stands for its cost."""
BEND_CELLS, LARGEST_BEND = 24, 0.05
"""On N cells, the functions' second difference over a long step may be (24 / N)^2 of their size, up to 5%."""
MOST_SHRINKING = 64
"""No change in time shortens the steps more than this. What is faster than that is a jump."""
PROBES = 1024


def first_pace(model: Model, grid: Grid, order: int, tol: float | None) -> Pace:
    """With every limit on the step but the top speed, which `top_speed` finds."""
    problem, domain, space = model.problem, model.domain, space_of(grid)
    scheme = choose_scheme(model, paper=False, closed_form=False, tol=tol)
    horizon, cells = widths(domain)[clock_of(domain)], int(space.cells.max())
    reach = int(np.clip(space.cells.min() // CELLS_PER_REACH, 1, LONGEST_REACH[order]))
    step = horizon * min(1.0, CELLS_PER_STEP / cells)
    points = scattered_points(domain, PROBES)
    points = points[np.argsort(points[:, clock_of(domain)])]
    fields = model.fields_at(points)
    usable = np.isfinite(fields).all(axis=1)
    for region in filter(None, (problem.target, problem.obstacles)):
        usable &= level(region, domain, points) > slack(domain)
        if moves(region, domain):
            step = max(min(step, _time_to_cross_cell(region, grid)), step / MOST_SHRINKING)
    points, fields, controls = points[usable], fields[usable], spread_samples(model, 8)[None]

    def motion(shift: Floats) -> Floats:
        """(velocities in cells and the cost, points, controls), with the fields held."""
        velocity, cost = model.evaluate(points + shift, controls, fields)
        return np.concatenate([velocity[space_axes(domain)] / space.spacing[:, None, None], cost[None]])

    long_step = min(step * reach, LARGEST_DISCOUNT / problem.discount if problem.discount else math.inf)
    if len(points):
        allowed = min(LARGEST_BEND, (BEND_CELLS / cells) ** 2)
        long_step = _smooth_step(motion, np.eye(domain.dim)[clock_of(domain)], long_step, allowed)
    scale = _cost_scale(model, points, motion(np.zeros(domain.dim)), space, horizon)
    scheme = dataclasses.replace(scheme, cost_scale=scale, penalty=PENALTY, is_discounted=True, origin=0.0)
    return Pace(scheme, order, float(min(step, long_step)), float(long_step), reach)


def top_speed(model: Model, grid: Grid, box: Box, pace: Pace, on_pause: Callable[[], None]) -> float:
    """At the nodes of `box`, in cells per time."""
    frame, records = Frame(grid, box, halo=1), record_times(model.problem)
    scenery, speed = Scenery(model, frame, pace), 0.0
    surveyor, even = Surveyor(model, frame, pace, scenery), np.linspace(records[0], records[-1], SURVEYS)
    for start, end in zip(records[:-1], records[1:], strict=True):
        scenery.read_fields((start + end) / 2)
        for time in [start, *even[(start < even) & (even < end)], end]:
            scene = scenery.scenes([time], with_seeds=False)[0]
            is_free = frame.in_core & ~scene.blocked
            is_free[scene.target] = False
            speed = surveyor.top_speed(is_free, time)
            on_pause()
    return speed


def keeping_up_with(model: Model, pace: Pace, speed: float) -> Pace:
    step = min(pace.short_step, 1 / (SPEED_HEADROOM * speed)) if speed else pace.short_step
    return dataclasses.replace(pace, short_step=step, deadline=Deadline.of(model.problem, step))


def _time_to_cross_cell(region: Region, grid: Grid) -> float:
    """For the fast parts of the region's surface. Where it appears all at once, it does not move."""
    domain, clock = grid.domain, clock_of(grid.domain)
    points = scattered_points(domain, 8 * PROBES)
    points = points[np.argsort(np.abs(level(region, domain, points)))[: PROBES // 2]]
    nudges = 1e-3 * np.where(
        np.arange(grid.dim) == clock, widths(domain) / max(space_of(grid).shape), grid.spacing
    )
    here = level(region, domain, points)
    rises = np.array(
        [np.abs(level(region, domain, confine(domain, points + way)) - here) for way in np.diag(nudges)]
    )
    in_space = np.delete(rises, clock, axis=0).sum(axis=0)
    speeds = 1e-3 * rises[clock, in_space > 0] / nudges[clock] / in_space[in_space > 0]
    speed = np.sort(speeds)[int(0.9 * len(speeds))] if len(speeds) else 0.0
    return 1 / speed if speed else math.inf


def _smooth_step(motion: Callable[[Floats], Floats], clock: Floats, step: float, allowed: float) -> float:
    """`step`, shortened until the functions bend little within it at most points."""
    middle, shortest = motion(0 * clock), step / MOST_SHRINKING
    sizes = np.where(np.isfinite(middle), np.abs(middle), 0).mean(axis=(1, 2))
    sizes[:-1] = sizes[:-1].max()
    # Unequal shifts, so that no period of the functions goes unseen.
    shares = 0.5 + 0.5 * (np.arange(middle.shape[1]) * math.sqrt(2) % 1)
    while step > shortest:
        shift = np.outer(step * shares, clock)
        with np.errstate(invalid="ignore"):
            bends = np.nan_to_num(np.abs(motion(shift) + motion(-shift) - 2 * middle), posinf=0)
        if (bends > allowed * sizes[:, None, None]).any(axis=(0, 2)).mean() < 0.25:
            break
        step /= math.sqrt(2)
    return step


def _cost_scale(model: Model, points: Floats, motion: Floats, space: Grid, horizon: float) -> float:
    """About the cost of crossing the domain. The march widens it if the values come near `dead`."""
    problem = model.problem
    crossings = np.abs(motion[:-1] / space.cells[:, None, None]).max(axis=0, initial=0)
    with np.errstate(all="ignore"):
        costs = np.abs(motion[-1]) / np.maximum(crossings + problem.discount, 1 / horizon)
    costs = np.sort(costs[np.isfinite(costs) & (costs > 0)])
    ends = [
        abs(value) / 8 for value in (problem.target_value, problem.terminal_value) if isinstance(value, float)
    ]
    if callable(problem.terminal_value):
        last = terminal_values(
            model, np.where(np.arange(model.domain.dim) == model.domain.time, model.domain.hi, points)
        )
        last = last[np.isfinite(last)]
        ends.append(median(np.abs(last - median(last))))
    return max([*costs[len(costs) // 2 :][:1].tolist(), *ends], default=0.0) or 1.0
