"""A way on from node to node, for a route that the continuous feedback has not helped.

The scheme's optimal step at a node always has a vertex with no higher value. So where the dynamics can move
every way, hops between neighbours lead from any node with a finite value to a lower one, or to the target.
"""

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints, offsets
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
        """Among the hops to nodes, and those to the nearest point of the target."""
        pilot, position = self._pilot, in_cells(self._pilot.grid, points)
        corner = np.floor(position).astype(np.int64) if wide else nearest_node(position)
        nodes = corner[:, None] + offsets(pilot.grid.dim, -1, 1 + wide)
        potentials, near_target = pilot.at_nodes(nodes)
        leads_on = self._lead_on(nodes, potentials, near_target, levels[:, None])
        rows, number = np.nonzero(leads_on & (nodes != position[:, None]).any(axis=2))
        nodes, potentials = nodes[rows, number], potentials[rows, number]
        moves, possible = self._hops_to_nodes(
            points[rows], pilot.grid.domain.lo + nodes * pilot.grid.spacing, wide
        )
        totals = np.where(possible, self._totals(moves, potentials), np.inf)
        if flat is not None and len(tied := np.flatnonzero(flat[rows] & possible)):
            times = moves.totals(moves.durations, len(rows))[tied]
            totals[tied] += self._basins.tie_break(points[rows[tied]], nodes[tied], times)

        beside = np.flatnonzero(near_target.any(axis=1))
        landing, prizes = landings(pilot, self._walls, points[beside])
        prizes = np.where(np.isfinite(prizes), pilot.scheme.encoding.encode(prizes), np.inf)
        prizes[prizes > levels[beside] + pilot.least_descent] = np.inf
        totals = np.append(totals, self._totals(landing, prizes))
        moves = Moves.joined([moves, landing.renumbered(len(rows) + np.arange(len(beside)))])
        rows, potentials = np.append(rows, beside), np.append(potentials, prizes)

        dearest_first, best = np.argsort(-totals, kind="stable"), np.full(len(points), -1)
        dearest_first = dearest_first[np.isfinite(totals[dearest_first])]
        best[rows[dearest_first]] = dearest_first  # the last assignment stands
        chosen = moves[best[rows[moves.routes]] == moves.routes]
        return chosen.renumbered(rows), np.append(potentials, np.inf)[best]

    def _lead_on(self, nodes: Ints, potentials: Floats, near_target: Bools, levels: Floats) -> Bools:
        """The live nodes that are below their level, or on the target and no higher."""
        pilot, grid = self._pilot, self._pilot.grid
        arrives = near_target & (potentials <= levels)
        arrives[arrives.copy()] = on_target(pilot, grid.points(folded(grid, nodes[arrives])[0]))
        return (arrives | (potentials < levels - pilot.least_descent)) & (potentials < pilot.dead / 2)

    def _totals(self, moves: Moves, potentials: Floats) -> Floats:
        """The cost of each hop, and what is left to pay at its end."""
        costs, weights = moves.discounted(self._pilot.model.problem.discount, len(potentials))
        return costs + weights * (potentials + self._pilot.scheme.origin)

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
