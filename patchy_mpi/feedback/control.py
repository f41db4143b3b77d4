"""The optimal control, from a value function: the scheme's own minimum, taken at any point."""

import functools

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.feedback.descent import descend
from patchy_mpi.feedback.steering import AIMING_CELLS, aim, near_target, shoot
from patchy_mpi.feedback.walls import Walls
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.interpolation import Reader, blend, cell_of, folded, in_cells, offsets

BATCH_ENTRIES = 1 << 17
"""Points times controls, or times nodes read, worked on at once: the temporaries stay in the cache."""
AIMING_SLACK = 1.0
"""A sure way to the target is taken if it costs at most this many cells' worth more than the grid's."""
SAFE_RISK = 1e-3


class Feedback:
    """`values` and `risks` read the grid. At a node only that node and its immediate neighbours matter."""

    def __init__(self, model: Model, scheme: Scheme, grid: Grid, values: Reader, risks: Reader) -> None:
        self.model, self.scheme, self.grid = model, scheme, grid
        self._values, self._risks = values, risks
        self.walls = Walls(model, scheme, grid, values)

    def controls(self, points: Floats) -> Floats:
        """The controls (n, m) at `points`, which lie outside the target and can reach it."""
        return self.decide(points)[0]

    def decide(self, points: Floats) -> tuple[Floats, Floats]:
        """The controls, and how many cells away the target is for those aimed straight at it (else inf)."""
        controls, totals = np.empty((len(points), self.model.samples.shape[1])), np.empty((2, len(points)))
        position = in_cells(self.grid, points)
        on_nodes = bool((position == np.rint(position)).all())
        tried = len(self.model.samples) if self.scheme.encoding.keeps_risk else 1
        step = max(1, BATCH_ENTRIES // max(tried, 32, (3 if on_nodes else 6) ** self.grid.dim))
        for start in range(0, len(points), step):
            part = slice(start, start + step)
            around = self._around(points[part], position[part], on_nodes)
            controls[part], totals[0, part], totals[1, part] = descend(
                self.model, self.scheme, self.grid, points[part], around
            )
        distance = np.full(len(points), np.inf)
        limits = totals[0] + AIMING_SLACK * totals[1]
        for method, cells in [(aim, AIMING_CELLS), (shoot, 2 * AIMING_CELLS)][
            : 1 + self.scheme.encoding.keeps_risk
        ]:
            near = near_target(self.model, self.grid, points, cells)
            near = near[np.isinf(distance[near])]
            for start in range(0, len(near), step):
                rows = near[start : start + step]
                aimed, costs, tracks = method(self.model, self.scheme, self.grid, points[rows])
                good = np.isfinite(costs) & (costs <= limits[rows])
                good[good] = self._is_open(tracks[good])
                lengths = np.abs(np.diff(tracks[good], axis=1) / self.grid.spacing).max(axis=2).sum(axis=1)
                controls[rows[good]], distance[rows[good]] = aimed[good], lengths
        return controls, distance

    def potential_at_nodes(self, nodes: Ints) -> Floats:
        """What the solver minimised: the value or, with risks, its transform. Dead outside the box."""
        return np.minimum(self._block(nodes), self.scheme.encoding.dead)

    def potential(self, points: Floats) -> Floats:
        nodes, weights, anchors = cell_of(in_cells(self.grid, points))
        return np.minimum(blend(self._block(nodes), weights, anchors), self.scheme.encoding.dead)

    def _block(self, nodes: Ints) -> Floats:
        """The potential at groups of nodes (..., nodes, dim), with inf for those to leave out of a mean.

        Where safe nodes border on dead ones, the border is a wall that can be followed closely. Blending
        `dead` in, as elsewhere, would make a path shun it by more than the solver did.
        """
        nodes, outside = folded(self.grid, nodes)
        values = self._values(nodes)
        if not self.scheme.encoding.keeps_risk:
            return np.where(outside, np.inf, values)
        risks = np.where(outside, 1.0, self._risks(nodes))
        encoded = self.scheme.encoding.encode(np.where(np.isinf(values), 0, values))
        is_wall = (risks == 1) & ((risks == 1) | (risks < SAFE_RISK)).all(axis=-1, keepdims=True)
        return np.where(is_wall, np.inf, self.scheme.encoding.dead * risks + (1 - risks) * encoded)

    def _around(self, points: Floats, position: Floats, on_nodes: bool) -> Floats:
        """The potential (n, 3^dim) at each point and one step away in every direction; dead behind a wall."""
        dim, dead = self.grid.dim, self.scheme.encoding.dead
        steps, base = offsets(dim, -1, 1), np.floor(position).astype(np.int64)
        if on_nodes:
            around = block = self.potential_at_nodes(base[:, None] + steps)
        else:
            block = self._block(base[:, None] + offsets(dim, -1, 2))
            _, weights, anchors = cell_of(position)
            around = blend(block[:, _corners_in_block(dim)], weights[:, None], anchors[:, None])
            around = np.minimum(around, dead)
        rows = np.flatnonzero((block >= dead / 2).any(axis=1))
        if len(rows):
            alive = around[rows] < dead / 2
            doubtful = alive & steps.any(axis=1)
            if self.scheme.encoding.keeps_risk or not self.walls.has_shapes:
                doubtful &= ~_in_view(alive, dim)
            row, step = np.nonzero(doubtful)
            if len(row):
                starts = points[rows[row]]
                cut = self.walls.cut(starts, starts + steps[step] * self.grid.spacing)
                around[rows[row[cut]], step[cut]] = dead
        return around

    def _is_open(self, tracks: Floats) -> Bools:
        # Stops just short, since the target may touch a wall or the side of the box.
        marks = tracks + 1e-3 * (tracks[:, :1] - tracks)
        cut = self.walls.cut(*(ends.reshape(-1, self.grid.dim) for ends in (marks[:, :-1], marks[:, 1:])))
        return cut.reshape(len(tracks), tracks.shape[1] - 1).sum(axis=1) == 0


@functools.cache
def _corners_in_block(dim: int) -> Ints:
    """In a block of 4^dim nodes, the corners (3^dim, 2^dim) of each of its cells."""
    return (offsets(dim, 0, 2)[:, None] + offsets(dim, 0, 1)) @ 4 ** np.arange(dim)[::-1]


def _in_view(alive: Bools, dim: int) -> Bools:
    """The neighbours (n, 3^dim) to which every chain of steps along the axes is alive."""
    steps, strides = offsets(dim, -1, 1), 3 ** np.arange(dim)[::-1]
    before = np.arange(len(steps))[:, None] - steps * strides
    clear = alive.copy()
    for _ in range(dim - 1):
        clear &= clear[:, before].all(axis=2)
    return clear
