"""What a frame's nodes are at each time: free, blocked or target; and the fields there."""

import dataclasses
import functools
import math
from dataclasses import dataclass, field

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.iteration.near_target import straight_costs
from patchy_mpi.iteration.sight import Sight
from patchy_mpi.marching.frame import Frame, clock_of, padded
from patchy_mpi.marching.pace import Pace, record_times
from patchy_mpi.problem.domain import Grid, widths
from patchy_mpi.problem.fields.field import field_placement, sample_field
from patchy_mpi.problem.regions import Region, level, moves, slack
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.geometry import stands_in
from patchy_mpi.tiles.thin_walls import ThinWalls

NEAR = 1.25
"""A node is near a region if its level is within so many times the level's change across a cell."""
RAY_STEPS = 4
"""Short steps that count as a cell for a ray into the target, since slow nodes take several to cross one."""
RAYS_AT_ONCE = 4096


def _nothing() -> Ints:
    return np.zeros(0, np.int64)


@dataclass
class Scene:
    """The nodes at one time. Lists of nodes hold places."""

    time: float
    blocked: Bools
    target: Ints = field(default_factory=_nothing)
    beside: Ints = field(default_factory=_nothing)
    """Within about a cell of the target."""
    seeds: Floats = field(default_factory=lambda: np.zeros(0))
    """For each of those, the cost of a straight way into the target, or inf."""


def sight_for(model: Model, pace: Pace, grid: Grid) -> Sight:
    """For rays into the target."""
    scheme = dataclasses.replace(
        pace.scheme, tol=pace.scheme.tol or pace.search_share(grid) * pace.cell_cost(grid)
    )
    return Sight(model, scheme, with_time_step(grid, RAY_STEPS * pace.short_step))


def with_time_step(grid: Grid, step: float) -> Grid:
    clock, shape = clock_of(grid.domain), list(grid.shape)
    shape[clock] = math.ceil(widths(grid.domain)[clock] / step) + 1
    return Grid(grid.domain, tuple(shape))


class Scenery:
    """Holds the fields between two successive records, as their values halfway and their `trends`."""

    def __init__(self, model: Model, frame: Frame, pace: Pace) -> None:
        problem, self._model, self._frame = model.problem, model, frame
        self._grid, self._sight = (
            with_time_step(frame.grid, pace.short_step),
            sight_for(model, pace, frame.grid),
        )
        self._thin_walls = ThinWalls(problem, self._grid)
        self._records, self._interval = record_times(problem), -1
        self.fields, self.trends = (padded((len(problem.fields), frame.size), 0.0) for _ in range(2))
        self.field_time = math.nan
        self._still: dict[int, tuple[Ints, Ints, Bools]] = {}
        self._lasting = np.zeros(frame.size, bool)
        """The nodes that are blocked from one record to the next."""

    def interval_at(self, time: float) -> int:
        return int(np.searchsorted(self._records[1:-1], time, side="right"))

    def read_fields(self, time: float) -> None:
        """Those of the interval between records in which `time` lies."""
        if (interval := self.interval_at(time)) == self._interval:
            return
        problem, frame, is_first = self._model.problem, self._frame, self._interval < 0
        start, end = self._records[interval : interval + 2]
        self._interval, self.field_time, quarter = interval, (start + end) / 2, (end - start) / 4
        for number, own in enumerate(problem.fields):
            changes = problem.domain.time in field_placement(own, problem.domain).along
            if changes or is_first:
                # Not at the records themselves, where a field may jump, and what is missing may change.
                sample = functools.partial(sample_field, own, problem.domain, obstacles=problem.obstacles)
                early, late = (frame.levels(sample, self.field_time + at) for at in (-quarter, quarter))
                self.fields[number], self.trends[number] = (early + late) / 2, (late - early) / (2 * quarter)
        self._lasting = np.isnan(self.fields).any(axis=0) & frame.present
        if problem.obstacles and not moves(problem.obstacles, problem.domain):
            inside, near, is_thin = self._locate(problem.obstacles, [self.field_time])[0]
            self._lasting[inside] = self._lasting[near[is_thin]] = True
        if not moves(problem.obstacles, problem.domain):
            self._block_thin_walls(self._lasting, self.field_time)

    def scenes(self, times: list[float], with_seeds: bool = True) -> list[Scene]:
        """At `times` of the interval that has been read. Many at once, since numpy's calls are slow."""
        problem, scenes = self._model.problem, [Scene(time, self._lasting) for time in times]
        if problem.obstacles and moves(problem.obstacles, problem.domain):
            for scene, (inside, near, is_thin) in zip(
                scenes, self._locate(problem.obstacles, times), strict=True
            ):
                scene.blocked = self._lasting.copy()
                scene.blocked[inside] = scene.blocked[near[is_thin]] = True
                self._block_thin_walls(scene.blocked, scene.time)
        if problem.target is None:
            return scenes
        thin = []
        for scene, (inside, near, is_thin) in zip(scenes, self._locate(problem.target, times), strict=True):
            scene.target, scene.beside = inside[~scene.blocked[inside]], near[~scene.blocked[near]]
            thin.append(is_thin[~scene.blocked[near]])
        points = np.concatenate([self._frame.points(scene.beside, scene.time) for scene in scenes])
        costs, stand_in = np.full(len(points), np.inf), np.concatenate(thin)
        has_walls = bool(problem.obstacles or problem.fields)
        for start in range(0, len(points) * with_seeds, RAYS_AT_ONCE):
            part = slice(start, start + RAYS_AT_ONCE)
            costs[part] = straight_costs(self._sight, points[part], stand_in[part], has_walls)
        for scene, is_thin, seeds in zip(scenes, thin, _split(costs, thin), strict=True):
            scene.seeds = seeds
            if (is_target := is_thin & np.isinf(seeds)).any():  # a stand-in that has no way into the target
                scene.target = np.concatenate([scene.target, scene.beside[is_target]])
        return scenes

    def _block_thin_walls(self, blocked: Bools, time: float) -> None:
        for places in self._frame.chunks(self._frame.present & ~blocked) if self._thin_walls else ():
            blocked[places[self._thin_walls.block(self._frame.points(places, time))]] = True

    def _locate(self, region: Region, times: list[float]) -> list[tuple[Ints, Ints, Bools]]:
        """At each time: the nodes in the region, those near it, and which of these are stand-ins."""
        if id(region) in self._still:
            return [self._still[id(region)]] * len(times)
        is_moving = moves(region, self._grid.domain)
        found = [self._scan(region, time) for time in (times if is_moving else times[:1])]
        points = [self._frame.points(near, time) for (_, near), time in zip(found, times, strict=False)]
        thin = _split(stands_in(region, self._grid, np.concatenate(points)), points)
        located = [(inside, near, is_thin) for (inside, near), is_thin in zip(found, thin, strict=True)]
        if not is_moving:
            self._still[id(region)] = located[0]
        return located * (len(times) // len(located))

    def _scan(self, region: Region, time: float) -> tuple[Ints, Ints]:
        frame, domain = self._frame, self._grid.domain
        heights, rise = frame.levels(lambda points: level(region, domain, points), time), np.zeros(frame.size)
        for stride in frame.strides.tolist():
            change = np.zeros(frame.size + stride)
            np.abs(heights[stride:] - heights[:-stride], out=change[stride:-stride])
            rise += np.fmax(change[stride:], change[:-stride])
        inside = heights <= slack(domain)
        return np.flatnonzero(inside), np.flatnonzero(~inside & (heights <= NEAR * rise))


def _split(joined: np.ndarray, like: list[np.ndarray]) -> list[np.ndarray]:
    return np.split(joined, np.cumsum([len(part) for part in like[:-1]], dtype=np.int64))
