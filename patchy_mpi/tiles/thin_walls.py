"""Missing data and masked pixels that a grid steps over, and the nodes that stand in for them."""

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.problem.definition import Problem
from patchy_mpi.problem.domain import Grid
from patchy_mpi.problem.fields.layout import Placement
from patchy_mpi.problem.fields.mask import placements_in
from patchy_mpi.problem.placements import field_placements, fields_at
from patchy_mpi.problem.regions import level, slack

BATCH_PROBES = 1 << 18
ROUND_OFF = 1e-6
"""In cells."""


class ThinWalls:
    """Where a wall in the data cuts the line between two open neighbours, the nearer of them is blocked.

    So no line of missing samples or of an obstacle's pixels leaks, and a thick one grows no thicker.
    False if the grid is fine enough to see every wall for itself.
    """

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self._problem, self._grid = problem, grid
        self._knots: dict[int, Floats] = {}
        # A missing sample blocks all between its two neighbours, and slips between nodes that lie on them.
        fields = [own for own in field_placements(problem) if not own.layout.is_complete]
        self._in_fields = self._add_knots(fields, grid.spacing * (1 + ROUND_OFF))
        # A pixel reaches only halfway to its neighbours, and holds one of its two rims.
        masks = placements_in(problem.obstacles, grid.domain)
        self._in_masks = self._add_knots(masks, 2 * grid.spacing * (1 - ROUND_OFF))

    def _add_knots(self, found: list[Placement], widest: Floats) -> bool:
        """Note the samples whose two neighbours are less than `widest` apart. Whether there are any."""
        added = False
        for axis, knots in (pair for own in found for pair in zip(own.along, own.knots, strict=True)):
            if len(thin := knots[2 * np.gradient(knots) < widest[axis]]):
                self._knots[axis], added = np.union1d(self._knots.get(axis, []), thin), True
        return added

    def __bool__(self) -> bool:
        return bool(self._knots)

    def block(self, points: Floats) -> Bools:
        """Which of the nodes at `points` stand in for a wall."""
        blocked = np.zeros(len(points), bool)
        for axis, knots in self._knots.items():
            domain, spacing = self._grid.domain, self._grid.spacing[axis]
            lo, hi = domain.lo[axis], domain.hi[axis]
            knots = knots[(lo < knots) & (knots < hi)]
            if axis in domain.periodic:
                knots = np.r_[knots - (hi - lo), knots]
            # Each sample has one nearest node, also when it lies halfway between two.
            bounds = points[:, axis] + spacing * (np.array([[-0.5], [0.5]]) + ROUND_OFF)
            first, last = np.searchsorted(knots, bounds)
            batch = max(BATCH_PROBES // max(int((last - first).max(initial=0)), 1), 1)
            for rows in (slice(start, start + batch) for start in range(0, len(points), batch)):
                counts = last[rows] - first[rows]
                node = np.repeat(np.arange(len(points))[rows], counts)
                knot = np.arange(len(node)) + np.repeat(first[rows] - np.cumsum(counts) + counts, counts)
                blocked[self._cut(points, node, axis, knots[knot])] = True
        return blocked

    def _cut(self, points: Floats, node: Ints, axis: int, places: Floats) -> Ints:
        """Those of the `node`s that have a wall at their place along `axis`, and an open neighbour beyond."""
        probes = points[node]
        probes[:, axis] = places
        hit = self._is_wall(probes)
        node, beyond = node[hit], probes[hit]
        side = np.sign(places[hit] - points[node, axis])
        beyond[:, axis] = points[node, axis] + side * self._grid.spacing[axis]
        return node[~self._is_wall(beyond)]

    def _is_wall(self, points: Floats) -> Bools:
        problem, wall = self._problem, np.zeros(len(points), bool)
        if self._in_fields:
            wall |= np.isnan(fields_at(problem, points).sum(axis=1))
        if self._in_masks and problem.obstacles and len(points):
            wall |= level(problem.obstacles, problem.domain, points) <= slack(problem.domain)
        return wall
