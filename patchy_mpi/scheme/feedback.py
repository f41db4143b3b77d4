"""The optimal control, from a value function: the scheme's own minimum, taken at any point."""

import functools

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.interpolation import Reader, blend, cell_of, folded, in_cells, offsets
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.steering import aim, best_controls, near_target, steer
from patchy_mpi.scheme.walls import Walls

BATCH_ENTRIES = 1 << 17
"""Points times controls, or times nodes read, worked on at once: the temporaries stay in the cache."""
FORBIDDEN = 1e30
"""Stands for inf, in cost scales, where a weight of 0 must cancel it."""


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
        step = max(1, BATCH_ENTRIES // max(len(self.model.samples), (3 if on_nodes else 6) ** self.grid.dim))
        for start in range(0, len(points), step):
            part = slice(start, start + step)
            around = self._around(points[part], position[part], on_nodes)
            controls[part], totals[0, part], totals[1, part] = self._descend(points[part], around)
        distance = np.full(len(points), np.inf)
        near = near_target(self.model, self.grid, points)
        for start in range(0, len(near), step):
            rows = near[start : start + step]
            aimed, ways, costs = aim(self.model, self.scheme, self.grid, points[rows])
            cells = np.abs(ways / self.grid.spacing).max(axis=1)
            good = np.isfinite(costs) & (costs <= totals[:, rows].sum(axis=0))
            good[good] = self._is_open(points[rows[good]], ways[good] * (1 - 1e-3), cells[good])
            controls[rows[good]], distance[rows[good]] = aimed[good], cells[good]
        return controls, distance

    def potential_at_nodes(self, nodes: Ints) -> Floats:
        """What the solver minimised: the value or, with risks, its transform. Nodes may be outside the box."""
        nodes, outside = folded(self.grid, nodes)
        values, dead = self._values(nodes), self.scheme.dead
        if self.scheme.has_risk:
            risks = self._risks(nodes)
            values = dead * risks + (1 - risks) * self.scheme.encode(np.where(np.isinf(values), 0, values))
        return np.where(outside, dead, values)

    def potential(self, points: Floats) -> Floats:
        nodes, weights, anchors = cell_of(in_cells(self.grid, points))
        return blend(self.potential_at_nodes(nodes), weights, anchors)

    def _around(self, points: Floats, position: Floats, on_nodes: bool) -> Floats:
        """The potential (n, 3^dim) at each point and one step away in every direction; dead behind a wall."""
        dim, dead = self.grid.dim, self.scheme.dead
        steps, base = offsets(dim, -1, 1), np.floor(position).astype(np.int64)
        if on_nodes:
            around = block = self.potential_at_nodes(base[:, None] + steps)
        else:
            block = self.potential_at_nodes(base[:, None] + offsets(dim, -1, 2))
            _, weights, anchors = cell_of(position)
            around = blend(block[:, _corners_in_block(dim)], weights[:, None], anchors[:, None])
        rows = np.flatnonzero((block >= dead / 2).any(axis=1))
        if len(rows):
            alive = around[rows] < dead / 2
            doubtful = alive & steps.any(axis=1)
            if self.scheme.has_risk or not self.walls.has_shapes:
                doubtful &= ~_in_view(alive, dim)
            row, step = np.nonzero(doubtful)
            if len(row):
                starts = points[rows[row]]
                cut = self.walls.cut(starts, starts + steps[step] * self.grid.spacing)
                around[rows[row[cut]], step[cut]] = dead
        return around

    def _descend(self, points: Floats, around: Floats) -> tuple[Floats, Floats, Floats]:
        """Minimise (cost + sum_k rate_k U_k) / (sum_k rate_k + discount + cost / dead) on Kuhn's simplices.

        Returns the controls, the minima, and the cost of a step of one cell.
        """
        model, scheme, grid = self.model, self.scheme, self.grid
        fields, ceiling = model.fields_at(points), FORBIDDEN * scheme.cost_scale
        table = np.minimum(around, ceiling).ravel()
        centres = (np.arange(len(points)) * around.shape[1] + around.shape[1] // 2)[:, None]

        def objective(controls: Floats) -> Floats:
            velocity, cost = model.evaluate(points, controls, fields)
            flux, rate = _simplex_flux(velocity, grid.spacing, table, centres)
            if scheme.has_risk:
                rate = rate + model.problem.discount + cost / scheme.dead
            return np.fmin((cost + flux) / rate, np.inf)

        with np.errstate(all="ignore"):
            controls, lowest = best_controls(model, scheme, len(points), objective)
            if not scheme.has_risk and np.isinf(around).any():
                self._try_along_walls(points, around, controls, lowest)
            velocity, cost = model.evaluate(points, controls[:, None], fields)
            rate = np.abs(velocity[..., 0].T / grid.spacing).max(axis=1) + model.problem.discount
            return controls, lowest, np.nan_to_num(cost[:, 0] / rate)

    def _try_along_walls(self, points: Floats, around: Floats, controls: Floats, lowest: Floats) -> None:
        """Improve `controls` by steps exactly to a neighbour, which a search misses between two walls."""
        steps = offsets(self.grid.dim, -1, 1)
        rows = np.flatnonzero(np.isinf(around).any(axis=1))
        row, step = np.nonzero((around[rows] < lowest[rows, None]) & steps.any(axis=1))
        row = rows[row]
        steered, _, costs = steer(
            self.model, self.scheme, self.grid, points[row], steps[step] * self.grid.spacing
        )
        totals = costs + around[row, step]
        np.minimum.at(lowest, row, totals)
        best = totals == lowest[row]
        controls[row[best]] = steered[best]

    def _is_open(self, points: Floats, ways: Floats, cells: Floats) -> Bools:
        pieces = max(1, int(np.ceil(cells.max(initial=0))))
        marks = points + np.linspace(0, 1, pieces + 1)[:, None, None] * ways
        cut = self.walls.cut(marks[:-1].reshape(-1, self.grid.dim), marks[1:].reshape(-1, self.grid.dim))
        return ~cut.reshape(pieces, -1).any(axis=0)


def _simplex_flux(velocity: Floats, spacing: Floats, table: Floats, centres: Ints) -> tuple[Floats, Floats]:
    """(sum_k rate_k U_k, sum_k rate_k), where vertex k takes one step along each of the k fastest axes."""
    dim = len(spacing)
    speeds = [np.abs(velocity[axis]) * (1 / spacing[axis]) for axis in range(dim)]
    strides = [(1 - 2 * (velocity[axis] < 0).astype(np.int16)) * 3 ** (dim - 1 - axis) for axis in range(dim)]
    for last in range(dim - 1, 0, -1):  # a bubble sort, fastest first
        for i in range(last):
            swap = (speeds[i] < speeds[i + 1]) * (strides[i + 1] - strides[i])
            strides[i], strides[i + 1] = strides[i] + swap, strides[i + 1] - swap
            speeds[i], speeds[i + 1] = np.maximum(*speeds[i : i + 2]), np.minimum(*speeds[i : i + 2])
    flux, vertex = np.zeros(speeds[0].shape), centres
    for k in range(dim):
        vertex = vertex + strides[k]
        flux += table.take(vertex) * (speeds[k] - speeds[k + 1] if k + 1 < dim else speeds[k])
    return flux, speeds[0]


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
