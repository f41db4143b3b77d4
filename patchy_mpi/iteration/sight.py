"""What stands in the way of a short path: blocked nodes, and the walls themselves between the nodes."""

import functools
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from patchy_mpi.arrays import Bools, Floats
from patchy_mpi.iteration.target_points import node_numbers, numbered_nodes
from patchy_mpi.problem.domain import Grid
from patchy_mpi.problem.regions import level, level_range, slack
from patchy_mpi.scheme.allowed_controls import is_stuck
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.geometry import covers
from patchy_mpi.tiles.thin_walls import ThinWalls

WALL_WEIGHT = 0.36
"""The interpolation weight of blocked nodes at which a ray counts as in a wall.

A ray between two diagonal ones meets 1/2, and one that cuts the corner of a single one 1/4. This lies
between, and is no simple fraction, so that round-off decides no symmetric case.
"""
SAMPLES_PER_CELL = 2
WHOLE_CELL_MARGIN = 0.013
"""Rays of exactly one cell are common. This gives them all as many samples, whatever the round-off."""
SHARES = np.linspace(0, 1, 33)
"""Where a segment is tested against the walls themselves."""
ZOOMS = 5
"""Each looks 16 times closer at a segment's lowest level, which after these is round-off on a thin wall."""

Result = TypeVar("Result")


@dataclass(frozen=True)
class Sight:
    """Reads the problem, not a patch's tiles, which may end before a wall: all patches must agree."""

    model: Model
    scheme: Scheme
    grid: Grid

    @functools.cached_property
    def thin_walls(self) -> ThinWalls:
        return ThinWalls(self.model.problem, self.grid)

    def is_stuck(self, points: Floats, fields: Floats) -> Bools:
        """Where no control moves the state. With a discount, staying put has a finite cost and is allowed."""
        return is_stuck(self.model, self.scheme.least_speed, self.scheme.probe_count, points, fields)

    def is_blocked(self, points: Floats) -> Bools:
        """Which of the nodes at `points` the scheme forbids."""
        grid, obstacles = self.grid, self.model.problem.obstacles
        fields = self.model.fields_at(points)
        blocked = np.isnan(fields.sum(axis=1))
        blocked[~blocked] = self.is_stuck(points[~blocked], fields[~blocked])
        if self.thin_walls:
            blocked[~blocked] = self.thin_walls.block(points[~blocked])
        if obstacles is not None:
            near = level_range(obstacles, grid.domain, points, grid.spacing)[0] <= 0
            if near.any():
                blocked[near] |= covers(obstacles, grid, points[near])
        return blocked

    def in_wall(self, points: Floats) -> Bools:
        """Which `points` (..., dim) are in an obstacle, or where data is missing."""
        domain, obstacles = self.grid.domain, self.model.problem.obstacles
        fields = self.model.fields_at(points.reshape(-1, domain.dim))
        inside = np.isnan(fields.sum(axis=1)).reshape(points.shape[:-1])
        return inside | (level(obstacles, domain, points) <= slack(domain)) if obstacles else inside

    def passes_nodes(self, starts: Floats, ends: Floats) -> Bools:
        """Whether each segment keeps clear of the blocked nodes."""
        travel = (ends - starts) / self.grid.spacing
        counts = np.ceil(SAMPLES_PER_CELL * np.abs(travel).max(axis=1) + WHOLE_CELL_MARGIN).astype(np.int64)
        ray = np.repeat(np.arange(len(starts)), counts)
        share = (np.arange(len(ray)) - np.repeat(np.cumsum(counts) - counts, counts) + 0.5) / counts[ray]
        points = starts[ray] + share[:, None] * (ends - starts)[ray]
        touching = self._weight_of(self.is_blocked, points) > WALL_WEIGHT
        return np.bincount(ray, touching, len(starts)) == 0

    def passes_walls(self, starts: Floats, ends: Floats) -> Bools:
        """Whether each segment keeps out of the walls themselves, however near it comes to blocked nodes."""
        points = starts[:, None] + SHARES[:, None] * (ends - starts)[:, None]
        clear = self.in_wall(points).sum(axis=1) == 0
        # Two of a mask's boxes that share only an edge close the way between them.
        for along in np.eye(self.grid.dim, dtype=bool):
            early, late = points[clear, :-1], points[clear, 1:]
            pinched = self.in_wall(np.where(along, early, late)) & self.in_wall(np.where(along, late, early))
            clear[clear] = ~pinched.any(axis=1)
        clear[clear] = ~self._meets_thin_obstacle(starts[clear], ends[clear])
        clear[clear] = ~self._passes_stuck_nodes(points[clear])
        return clear

    def _weight_of(self, holds_at: Callable[[Floats], Bools], points: Floats) -> Floats:
        """The interpolation weight at each of `points` of the nodes at which a test holds."""
        grid = self.grid
        nodes, weights = grid.corners((points - grid.domain.lo) / grid.spacing)
        numbers, inverse = np.unique(node_numbers(grid, nodes), return_inverse=True)
        holds = holds_at(grid.points(numbered_nodes(grid, numbers)))
        return (weights * holds[inverse].reshape(weights.shape)).sum(axis=0)

    def _meets_thin_obstacle(self, starts: Floats, ends: Floats) -> Bools:
        """A wall of no thickness shows as a V in the level, whose tip lies beside the lowest sample."""
        domain, obstacles = self.grid.domain, self.model.problem.obstacles
        met, rows = np.zeros(len(starts), bool), np.arange(len(starts))
        for _ in range(ZOOMS + 1) if obstacles else ():
            points = starts[:, None] + SHARES[:, None] * (ends - starts)[:, None]
            heights = level(obstacles, domain, points)  # type: ignore[arg-type]
            met |= heights.min(axis=1) <= slack(domain)
            lowest = heights.argmin(axis=1).clip(1, len(SHARES) - 2)
            starts, ends = points[rows, lowest - 1], points[rows, lowest + 1]
        return met

    def _passes_stuck_nodes(self, points: Floats) -> Bools:
        """Whether each row of `points` comes nearer to nodes that cannot move than its ends do.

        A speed that falls to zero is a wall that no sample need hit.
        """
        nearness = self._weight_of(
            lambda nodes: self.is_stuck(nodes, self.model.fields_at(nodes)), points.reshape(-1, self.grid.dim)
        ).reshape(points.shape[:2])
        return nearness[:, 1:-1].max(axis=1) > nearness[:, [0, -1]].max(axis=1).clip(min=WALL_WEIGHT)


def once_per_model(work: Callable[..., Result]) -> Callable[..., Result]:
    """Keep the results of `work(sight, ...)` while its model lives: a rank's patches ask for the same."""
    results: weakref.WeakKeyDictionary[Model, dict[Any, Result]] = weakref.WeakKeyDictionary()

    @functools.wraps(work)
    def remembered(sight: Sight, *more: Any) -> Result:
        known, key = results.setdefault(sight.model, {}), (sight.scheme.rule, sight.grid, *more)
        if key not in known:
            known[key] = work(sight, *more)
        return known[key]

    return remembered
