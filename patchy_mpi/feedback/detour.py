"""A way on from node to node, for a route that the continuous feedback has not helped.

The scheme's optimal step at a node always has a vertex with no higher value. So where the dynamics can move
every way, hops between neighbours lead from any node with a finite value to a lower one, or to the target.
"""

import numpy as np

from patchy_mpi.arrays import Bools, Floats, offsets
from patchy_mpi.feedback.basins import Basins
from patchy_mpi.feedback.hops import hops, landings, on_target
from patchy_mpi.feedback.moves import Moves
from patchy_mpi.feedback.pilot import Pilot
from patchy_mpi.feedback.walls import Walls
from patchy_mpi.problem.domain import confine
from patchy_mpi.tiles.interpolation import folded, in_cells, nearest_node


class Detours:
    def __init__(self, pilot: Pilot, walls: Walls) -> None:
        self._pilot, self._walls, self._basins = pilot, walls, Basins(pilot, walls)

    def descend(self, points: Floats, records: Floats) -> tuple[Moves, Floats]:
        """Hops from each point to the target, or to a node below its record; and the potential at their end.

        That is inf, with no hops, for a point that has no such way.
        """
        pilot, count = self._pilot, len(points)
        points, levels, rows = points.copy(), np.full(count, np.inf), np.arange(count)
        parts, failed = [], np.zeros(count, bool)
        while len(rows):
            moves, reached = self._hop_down(points[rows], levels[rows])
            trapped = np.isinf(reached) & np.isfinite(levels[rows]) & (not pilot.model.problem.discount)
            ways = [moves]
            for row in np.flatnonzero(trapped):
                way, reached[row] = self._basins.way_out(points[rows[row]])
                ways.append(way.renumbered(np.array([row])))
            moves = Moves.joined(ways).renumbered(rows)
            parts.append(moves)
            points[moves.routes], levels[rows] = confine(pilot.grid.domain, moves.ends), reached
            failed[rows] = np.isinf(reached)
            rows = rows[~failed[rows] & (reached >= records[rows] - pilot.least_descent)]
            rows = rows[~on_target(pilot, points[rows])]
        moves = Moves.joined([Moves.none(pilot.grid.dim, pilot.model.samples.shape[1]), *parts])
        return moves[~failed[moves.routes]], levels

    def first_controls(self, points: Floats, flat: Bools) -> Floats:
        """Of the best hop from each point, or NaN. On a `flat`, of the quickest way off it."""
        moves = self._hop_down(points, np.full(len(points), np.inf), flat)[0]
        controls = np.full((len(points), moves.controls.shape[1]), np.nan)
        controls[moves.routes[::-1]] = moves.controls[::-1]
        return controls

    def _hop_down(self, points: Floats, levels: Floats, flat: Bools | None = None) -> tuple[Moves, Floats]:
        """The best hop that ends below `levels` or on the target, and the potential there."""
        moves, reached = self._best_hops(points, levels, flat, wide=False)
        if len(rows := np.flatnonzero(np.isinf(reached) & np.isinf(levels))):
            # Beside a wall, the nearest nodes may all be blocked or behind it.
            more, reached[rows] = self._best_hops(points[rows], levels[rows], None, wide=True)
            moves = Moves.joined([moves, more.renumbered(rows)])
        return moves, reached

    def _best_hops(
        self, points: Floats, levels: Floats, flat: Bools | None, wide: bool
    ) -> tuple[Moves, Floats]:
        pilot, grid, count = self._pilot, self._pilot.grid, len(points)
        position, discount = in_cells(grid, points), pilot.model.problem.discount
        nodes = (np.floor(position).astype(np.int64) if wide else nearest_node(position))[:, None]
        nodes = nodes + offsets(grid.dim, -1, 1 + wide)
        potentials, near = pilot.at_nodes(nodes)
        ceiling = np.where(
            near & (potentials <= levels[:, None]), np.inf, levels[:, None] - pilot.least_descent
        )
        ceiling[near] = np.where(
            on_target(pilot, grid.points(folded(grid, nodes[near])[0])), ceiling[near], -np.inf
        )
        usable = (potentials < np.maximum(ceiling, levels[:, None] - pilot.least_descent)) & (
            potentials < pilot.dead / 2
        )
        row, number = np.nonzero(usable & (nodes != position[:, None]).any(axis=2))
        ends, potentials = grid.domain.lo + nodes[row, number] * grid.spacing, potentials[row, number]
        moves, possible = self._hops_to_nodes(points[row], ends, wide)
        costs, weights = moves.discounted(discount, len(row))
        totals = np.where(possible, costs + weights * (potentials + pilot.scheme.origin), np.inf)
        if flat is not None and len(level := np.flatnonzero(flat[row] & possible)):
            times = moves.totals(moves.durations, len(row))[level]
            totals[level] += self._basins.tie_break(
                points[row[level]], nodes[row[level], number[level]], times
            )
        beside = np.flatnonzero(near.any(axis=1))
        landing, prizes = landings(pilot, self._walls, points[beside])
        costs, weights = landing.discounted(discount, len(beside))
        prizes = np.where(np.isfinite(prizes), pilot.scheme.encoding.encode(prizes), np.inf)
        prizes[prizes > levels[beside] + pilot.least_descent] = np.inf
        moves = Moves.joined([moves, landing.renumbered(len(row) + np.arange(len(beside)))])
        row, potentials = np.append(row, beside), np.append(potentials, prizes)
        totals = np.append(totals, costs + weights * (prizes + pilot.scheme.origin))
        order = np.argsort(-totals, kind="stable")
        order, best = order[np.isfinite(totals[order])], np.full(count, -1)
        best[row[order]] = order
        return moves[best[row[moves.routes]] == moves.routes].renumbered(row), np.append(potentials, np.inf)[
            best
        ]

    def _hops_to_nodes(self, starts: Floats, ends: Floats, grazing: bool) -> tuple[Moves, Bools]:
        """Listed controls may point at no node from between the nodes, but get there one axis at a time."""
        moves, possible = hops(self._pilot, self._walls, starts, ends, grazing)
        rows = np.flatnonzero(~possible & grazing)
        parts, here = [moves[possible[moves.routes]]], starts.copy()
        for axis in range(starts.shape[1] if len(rows) else 0):
            going = rows[np.abs(here - ends)[rows, axis] > 1e-9 * self._pilot.grid.spacing[axis]]
            there = np.where(np.arange(starts.shape[1]) == axis, ends[going], here[going])
            part, works = hops(self._pilot, self._walls, here[going], there, grazing)
            parts.append(part.renumbered(going))
            here[going], rows = there, np.setdiff1d(rows, going[~works])
        possible[rows] = True
        moves = Moves.joined(parts)
        return moves[possible[moves.routes]], possible
