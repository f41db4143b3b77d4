"""Into a small target along the exact backward trajectories, for dynamics that cannot move every way.

A route is never quite on one of them. So its last steps and the trajectory are adjusted together,
until the path ends where the trajectory does.
"""

import numpy as np

from patchy_mpi.arrays import Floats, Ints, offsets
from patchy_mpi.feedback.moves import Moves
from patchy_mpi.feedback.pilot import Pilot
from patchy_mpi.feedback.shooting import EXACT, Plan, shoot
from patchy_mpi.feedback.walls import Walls
from patchy_mpi.problem.domain import shortest_way
from patchy_mpi.tiles.geometry import HALF_CELL
from patchy_mpi.tiles.interpolation import folded, in_cells, nearest_node

RUN_UP = 32
"""Steps of the route that may change too. A switch that came late can only be mended before it."""
MOST_TRIES = 3
DEARER = 1.25
"""A trajectory that costs this many times the value to go has a loop that the feedback will avoid."""


class Landings:
    def __init__(self, pilot: Pilot, walls: Walls) -> None:
        assert pilot.tree is not None
        self._pilot, self._walls, self._grid, self._tree = pilot, walls, pilot.grid, pilot.tree
        self._by_node = np.argsort(self._tree.nodes)
        self._sorted_nodes = self._tree.nodes[self._by_node]

    def finish(self, run_up: Moves, limit: float) -> Moves | None:
        """What replaces the `run_up`, whose last step has no length, and ends on the target.

        Failing that, the path that ends nearest, if that is within half a cell. `limit` is the cost to go.
        """
        best, least = None, HALF_CELL
        for row in self._candidates(run_up.starts[-1], limit):
            chain = [row]
            while self._tree.parents[chain[-1]] >= 0:
                chain.append(self._tree.parents[chain[-1]])
            controls = np.concatenate([run_up.controls[:-1], self._tree.controls[chain[:-1]]])
            plan = Plan(controls, np.append(run_up.durations[:-1], self._tree.durations[chain[:-1]]))
            moves, miss = shoot(
                self._pilot, self._walls, run_up.starts[0], plan, self._tree.points[chain[-1]]
            )
            if miss < least:
                best, least = moves, miss
            if least <= EXACT:
                break
        return best

    def _candidates(self, point: Floats, limit: float) -> Ints:
        """Rows of the tree, the nearest first."""
        grid, tree, encode = self._grid, self._tree, self._pilot.scheme.encoding.encode
        nodes = folded(grid, nearest_node(in_cells(grid, point)) + offsets(grid.dim, -1, 1))[0]
        numbers = np.unique(np.ravel_multi_index(tuple(nodes.T), grid.shape))
        spans = (np.searchsorted(self._sorted_nodes, numbers, side) for side in ("left", "right"))
        rows = np.concatenate([self._by_node[start:end] for start, end in zip(*spans, strict=True)])
        floor = encode(tree.costs[0])
        rows = rows[encode(tree.costs[rows]) - floor <= DEARER * abs(limit - floor)]
        distances = np.linalg.norm(shortest_way(grid.domain, point, tree.points[rows]) / grid.spacing, axis=1)
        return rows[np.argsort(distances)[:MOST_TRIES]]
