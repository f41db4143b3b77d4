"""The value function between the nodes, and its gradient."""

from collections.abc import Callable

import numpy as np

from patchy_mpi.arrays import Floats, offsets
from patchy_mpi.feedback.walls import Walls
from patchy_mpi.native.binding import Bound
from patchy_mpi.problem.domain import Grid, within_sides
from patchy_mpi.tiles.blocks import NodeCache
from patchy_mpi.tiles.interpolation import blend, cell_of, folded, in_cells
from patchy_mpi.tiles.layout import Interpolation

BATCH = 1024
"""Points per call of a kernel: enough to hide the call's cost, and few enough to keep temporaries small."""


class ValueFunction:
    """`walls` gives the problem's own, if it is at hand. They only matter next to an infinite node."""

    def __init__(self, grid: Grid, nodes: NodeCache, walls: Callable[[], Walls | None]) -> None:
        self._grid, self._nodes, self._walls = grid, nodes, walls
        self._points, self._values = np.zeros((BATCH, grid.dim)), np.zeros(BATCH)
        job = Interpolation(blocks=nodes.struct, points=self._points, values=self._values)
        self._kernel = Bound("tiles.kernels.blocks.interpolate", job)

    def quickly_at(self, point: Floats) -> float:
        """NaN outside the domain, and at the edge of the finite values."""
        self._points[0] = point
        while not self._kernel(0, 1):
            self._nodes.serve_kernel()
        return self._values.item(0)

    def __call__(self, points: Floats) -> Floats:
        values = self._multilinear(points)
        edge = np.flatnonzero(np.isnan(values))
        for start in range(0, len(edge), BATCH):
            rows = edge[start : start + BATCH]
            values[rows] = self._beside_infinity(points[rows])
        return values

    def gradient(self, points: Floats) -> Floats:
        """By differences over one cell, or over half a one where the other half is out of reach."""
        grid, values, gradient = self._grid, self(points), np.full(points.shape, np.nan)
        rows = np.flatnonzero(np.isfinite(values))
        points = self._clear_of_infinity(points[rows], values[rows])
        here = self._multilinear(points)
        for axis, step in enumerate(np.diag(grid.spacing / 2)):
            rise, run = np.zeros((2, len(rows)))
            for sign in (-1, 1):
                there = within_sides(grid.domain, points + sign * step)
                usable = np.isfinite(values := self._multilinear(there))
                rise += sign * (np.where(usable, values, here) - here)
                run += sign * (there - points)[:, axis] * usable
            gradient[rows, axis] = rise / np.where(run > 0, run, np.inf)
        return gradient

    def _multilinear(self, points: Floats) -> Floats:
        """NaN at the edge of the finite values."""
        values = np.empty(len(points))
        for start in range(0, len(points), BATCH):
            part, done = points[start : start + BATCH], 0
            self._points[: len(part)] = part
            while (done := self._kernel(done, len(part))) < len(part):
                self._nodes.serve_kernel()
            values[start : start + BATCH] = self._values[: len(part)]
        return values

    def _clear_of_infinity(self, points: Floats, values: Floats) -> Floats:
        """Move the points beside an infinite node to the nearby node that has most nearly their value.

        That one is on their side of any wall.
        """
        grid, edge = self._grid, np.flatnonzero(np.isnan(self._multilinear(points)))
        position = in_cells(grid, points[edge])[:, None]
        nodes = np.floor(position).astype(np.int64) + offsets(grid.dim, -1, 2)
        inside = folded(grid, nodes)[0]
        is_corner = (np.abs(nodes - position) < 1).all(axis=2)
        gaps = np.abs(self._nodes(inside) - values[edge, None])
        gaps[(is_corner & (gaps < np.inf)).any(axis=1, keepdims=True) & ~is_corner] = np.inf
        points[edge] = grid.points(inside[np.arange(len(edge)), gaps.argmin(axis=1)])
        return points

    def _beside_infinity(self, points: Floats) -> Floats:
        nodes, weights, anchors = cell_of(in_cells(self._grid, points))
        corners, walls = self._nodes(folded(self._grid, nodes)[0]), self._walls()
        if walls and walls.has_shapes:
            return walls.interpolate(points, corners)
        return blend(corners, weights, anchors)
