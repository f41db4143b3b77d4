"""The way off a flat, as in a region of zero cost, or out of a pit that an error of the values has left."""

from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats, Ints, offsets
from patchy_mpi.feedback.hops import hops, landings, on_target
from patchy_mpi.feedback.moves import Moves
from patchy_mpi.feedback.pilot import Pilot
from patchy_mpi.feedback.walls import Walls
from patchy_mpi.tiles.interpolation import folded, in_cells, nearest_node

TIME_WEIGHT = 1e-4
"""To break ties, crossing the domain at the typical speed counts as this many cost scales."""
KEPT_BASINS = 16


@dataclass(frozen=True)
class Basin:
    nodes: Ints
    """Their numbers in the grid, sorted."""
    to_go: Floats
    """The weighted time and the cost to an exit, and the potential there."""
    following: Ints
    """Where in `nodes` the best way goes next; negative at an exit."""

    def find(self, numbers: Ints) -> Ints:
        """Where in `nodes`, or -1."""
        found = np.minimum(np.searchsorted(self.nodes, numbers), len(self.nodes) - 1)
        return np.where(self.nodes[found] == numbers, found, -1)


class Basins:
    """Floods each from a node until it spills, and finds the best ways to its exits."""

    def __init__(self, pilot: Pilot, walls: Walls) -> None:
        self._pilot, self._walls, self._grid = pilot, walls, pilot.grid
        self._per_time = TIME_WEIGHT * pilot.scheme.cost_scale * pilot.scheme.typical_speed
        self._known: list[tuple[Ints, Basin]] = []

    def way_out(self, point: Floats) -> tuple[Moves, float]:
        """From the node at `point` to a lower one or to the target, and the potential there; inf if none."""
        pilot, grid = self._pilot, self._grid
        start = self._numbers(nearest_node(in_cells(grid, point[None])))
        basin = self._basin_of(start)
        path = list(basin.find(start))
        if np.isinf(basin.to_go[path[0]]):
            return Moves.none(grid.dim, pilot.model.samples.shape[1]), np.inf
        while basin.following[path[-1]] >= 0:
            path.append(basin.following[path[-1]])
        index = self._index(basin.nodes[path])
        steps, starts = np.diff(index, axis=0), grid.points(index)
        steps = np.where(np.abs(steps) > 1, -np.sign(steps), steps)  # across a seam
        moves = hops(pilot, self._walls, starts[:-1], starts[:-1] + steps * grid.spacing)[0]
        potentials = pilot.at_nodes(index)[0]
        if potentials[-1] >= potentials[0] - pilot.least_descent:
            landing = landings(pilot, self._walls, starts[-1:])[0]
            moves = Moves.joined([moves, landing.renumbered(np.array([len(path)]))])
        return moves.renumbered(np.zeros(len(path) + 1, np.int64)), float(potentials[-1])

    def tie_break(self, points: Floats, nodes: Ints, times: Floats) -> Floats:
        """What to add to the cost of hops that take `times` from `points` on a flat to `nodes`."""
        homes = self._numbers(nearest_node(in_cells(self._grid, points)))
        extra, left = np.zeros(len(points)), np.arange(len(points))
        while len(left):
            basin = self._basin_of(homes[left[:1]])
            inside = np.isin(homes[left], self._known[0][0])
            rows, left = left[inside], left[~inside]
            found = basin.find(self._numbers(nodes[rows]))
            to_go = np.where(found >= 0, basin.to_go[found], np.inf) - self._pilot.at_nodes(nodes[rows])[0]
            extra[rows] = self._per_time * times[rows] + to_go
        return extra

    def _basin_of(self, start: Ints) -> Basin:
        """Also puts it first among the known ones, beside the nodes that it serves."""
        found = next((i for i, (served, _) in enumerate(self._known) if start[0] in served), None)
        entry = self._flood(start) if found is None else self._known.pop(found)
        self._known = [entry, *self._known[: KEPT_BASINS - 1]]
        return entry[1]

    def _flood(self, start: Ints) -> tuple[Ints, Basin]:
        pilot = self._pilot
        floor = water = float(pilot.at_nodes(self._index(start))[0][0])
        seen, shore, heights = set(start.tolist()), start, np.array([floor])
        edges, served = [], [start]
        exits: list[tuple[Ints, Floats]] = []
        while len(shore):
            if not (wet := heights <= water + pilot.least_descent).any():
                if any(len(nodes) for nodes, _ in exits):
                    break
                # At least doubling the depth bounds the number of rises.
                water = max(heights.min(), 2 * water - floor)
                continue
            nodes, levels, shore, heights = shore[wet], heights[wet], shore[~wet], heights[~wet]
            prizes = np.where(levels < floor - pilot.least_descent, levels, self._arrivals(nodes, floor))
            exits.append((nodes[np.isfinite(prizes)], prizes[np.isfinite(prizes)]))
            served.append(nodes[np.abs(levels - floor) <= pilot.least_descent / 2])
            edges.append(self._edges_from(nodes[levels >= floor - pilot.least_descent]))
            fresh = np.array(list(set(edges[-1][1].tolist()) - seen), np.int64)
            seen.update(fresh.tolist())
            shore, heights = (
                np.append(shore, fresh),
                np.append(heights, pilot.at_nodes(self._index(fresh))[0]),
            )
        return np.concatenate(served), _best_ways(np.array(sorted(seen)), edges, exits, floor)

    def _arrivals(self, numbers: Ints, floor: float) -> Floats:
        """The cost to go of the nodes that can end a route for no more than `floor`; inf for the others."""
        pilot, index = self._pilot, self._index(numbers)
        potentials, near = pilot.at_nodes(index)
        points, totals = self._grid.points(index[near]), np.full(len(numbers), np.inf)
        moves, prizes = landings(pilot, self._walls, points)
        prizes = np.where(np.isfinite(prizes), pilot.scheme.encoding.encode(prizes), np.inf)
        inside = on_target(pilot, points)
        prizes[inside] = potentials[near][inside]
        spent = moves.totals(self._weights(moves), len(points)) * ~inside
        totals[near] = np.where(prizes <= floor + pilot.least_descent, prizes + spent, np.inf)
        return totals

    def _edges_from(self, numbers: Ints) -> tuple[Ints, Ints, Floats]:
        """The possible hops: from which node, to which, and their weights."""
        grid, index, steps = self._grid, self._index(numbers), offsets(self._grid.dim, -1, 1)
        alive = self._pilot.at_nodes(index[:, None] + steps)[0] < self._pilot.dead / 2
        row, step = np.nonzero(alive & steps.any(axis=1))
        starts = grid.points(index[row])
        moves, possible = hops(self._pilot, self._walls, starts, starts + steps[step] * grid.spacing)
        weights = moves.totals(self._weights(moves), len(row))
        return numbers[row[possible]], self._numbers((index[row] + steps[step])[possible]), weights[possible]

    def _weights(self, moves: Moves) -> Floats:
        return moves.costs + self._per_time * moves.durations

    def _index(self, numbers: Ints) -> Ints:
        return np.stack(np.unravel_index(numbers, self._grid.shape), axis=-1)

    def _numbers(self, index: Ints) -> Ints:
        return np.ravel_multi_index(tuple(folded(self._grid, index)[0].T), self._grid.shape)


def _best_ways(
    nodes: Ints, edges: list[tuple[Ints, Ints, Floats]], exits: list[tuple[Ints, Floats]], floor: float
) -> Basin:
    """By Dijkstra's algorithm, backwards from one more vertex, to which every exit leads."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    froms, tos, weights = map(np.concatenate, zip(*edges, strict=True))
    ends, prizes = map(np.concatenate, zip(*exits, strict=True))
    base, sink = prizes.min(initial=floor), len(nodes)
    heads = np.append(np.searchsorted(nodes, tos), np.full(len(ends), sink))
    tails = np.searchsorted(nodes, np.append(froms, ends))
    # A weight of 0 would mean no edge.
    weights = np.maximum(np.append(weights, prizes - base), np.finfo(float).tiny)
    graph = coo_array((weights, (heads.astype(np.int32), tails.astype(np.int32))), shape=(sink + 1, sink + 1))
    to_go, following = dijkstra(graph.tocsr(), indices=sink, return_predecessors=True)
    return Basin(nodes, base + to_go[:-1], np.where(following == sink, -1, following)[:-1])
