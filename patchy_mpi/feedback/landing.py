"""Into a small target along the exact backward trajectories, for dynamics that cannot move every way.

A route is never quite on one of them. So Newton's method adjusts how long each control is held, in the last
steps of the route and along the trajectory, until the path ends where the trajectory does.
"""

from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats, Ints, offsets
from patchy_mpi.feedback.approach import cut_at_target
from patchy_mpi.feedback.moves import Moves
from patchy_mpi.feedback.pilot import Pilot
from patchy_mpi.feedback.walls import Walls
from patchy_mpi.problem.domain import shortest_way
from patchy_mpi.tiles.geometry import HALF_CELL
from patchy_mpi.tiles.interpolation import folded, in_cells, nearest_node

RUN_UP = 32
"""Steps of the route that may change too. A switch that came late can only be mended before it."""
MOST_TRIES = 3
DEARER = 1.25
"""A trajectory that costs this many times the value to go has a loop that the feedback will avoid."""
MOST_ITERATIONS = 12
EXACT = 1e-6
"""In cells."""
NUDGE = 1e-5
"""In cells, for the finite differences."""
LONGEST_CHANGE = 3.0
"""In cells, in one iteration. Further on the linear model is no guide."""
MOST_CONTROLS = 16


@dataclass(frozen=True)
class Plan:
    controls: Floats
    durations: Floats


class Landings:
    def __init__(self, pilot: Pilot, walls: Walls) -> None:
        assert pilot.tree is not None
        self._pilot, self._walls, self._grid, self._tree = pilot, walls, pilot.grid, pilot.tree
        self._by_node = np.argsort(self._tree.nodes)
        self._sorted_nodes = self._tree.nodes[self._by_node]
        self._samples = pilot.model.samples[:: -(-len(pilot.model.samples) // MOST_CONTROLS)]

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
            moves, miss = self._corrected(run_up.starts[0], plan, self._tree.points[chain[-1]])
            if len(hits := np.flatnonzero(cut_at_target(self._pilot, moves, np.arange(len(moves))))):
                moves, miss = moves[np.arange(hits[0] + 1)], 0.0
            if miss < least and not self._walls.cut(moves.starts, moves.ends, grazing=True).any():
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

    def _corrected(self, start: Floats, plan: Plan, goal: Floats) -> tuple[Moves, float]:
        """The path that has come nearest to the `goal`, and by how many cells it misses."""
        grid, dim = self._grid, self._grid.dim
        starts = start + np.concatenate([np.zeros((1, dim)), np.diag(NUDGE * grid.spacing)])
        best, least = Moves.none(dim, plan.controls.shape[1]), np.inf
        for _ in range(MOST_ITERATIONS):
            if not (steps := len(plan.durations)):
                break
            paths = self._pilot.hold(starts, plan.controls[None], np.tile(plan.durations, (dim + 1, 1)), True)
            states = np.concatenate([starts[:, None], paths.ends.reshape(dim + 1, steps, dim)], axis=1)
            if not np.isfinite(states).all():
                break
            miss = shortest_way(grid.domain, states[0, -1], goal) / grid.spacing
            if (size := float(np.abs(miss).max())) < least:
                best, least = paths[np.arange(steps)], size
            if least <= EXACT or (changed := self._newton_step(plan, states, miss)) is None:
                break
            plan = changed
        return best, least

    def _newton_step(self, plan: Plan, states: Floats, miss: Floats) -> Plan | None:
        """Put in sampled controls before some steps, and shorten runs of equal controls. None if futile."""
        from scipy.optimize import nnls

        model, spacing, steps = self._pilot.model, self._grid.spacing, len(plan.durations)
        # How each state, and from that the last, follows the first; all in cells.
        spread = ((states[1:] - states[0]) / spacing / NUDGE).transpose(1, 2, 0)
        carried = spread[-1] @ np.linalg.pinv(spread)
        velocity, cost = model.evaluate(states[0], self._samples[None])
        velocity = velocity.transpose(1, 2, 0) / spacing
        speed = np.abs(velocity).max(axis=2)
        place, sample = np.nonzero((speed > 0) & np.isfinite(speed + cost))
        put_in = np.einsum("nij,nj->ni", carried[place], velocity[place, sample] / speed[place, sample, None])
        ways = np.diff(states[0], axis=0) / spacing
        run = np.append(0, np.diff(plan.controls, axis=0).any(axis=1).cumsum())[:steps]
        lengths = np.bincount(run, np.abs(ways).max(axis=1))
        left_out = np.zeros((len(lengths), len(spacing)))
        np.add.at(left_out, run, -np.einsum("nij,nj->ni", carried[1:], ways))
        columns = np.concatenate([put_in, left_out / np.maximum(lengths, EXACT)[:, None]])
        try:
            cells, left = nnls(columns.T, miss)
        except (RuntimeError, ValueError):
            return None
        if not left < 0.9 * np.linalg.norm(miss):
            return None
        cells *= min(1.0, LONGEST_CHANGE / cells.max())
        durations = plan.durations * np.maximum(1 - cells[len(place) :] / np.maximum(lengths, EXACT), 0)[run]
        used = np.flatnonzero(cells[: len(place)])
        pieces = np.ceil(cells[used] / self._pilot.step_length).astype(np.int64)
        times, used = (
            np.repeat(cells[used] / speed[place[used], sample[used]] / pieces, pieces),
            np.repeat(used, pieces),
        )
        controls = np.insert(plan.controls, place[used], self._samples[sample[used]], axis=0)
        durations = np.insert(durations, place[used], times)
        return Plan(controls[durations > 0], durations[durations > 0])
