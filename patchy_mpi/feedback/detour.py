"""A way on for a path that the feedback has led into a corner: a short search from node to node."""

import heapq
import itertools
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.feedback.control import Feedback
from patchy_mpi.feedback.steering import steer
from patchy_mpi.problem.regions import level, slack
from patchy_mpi.tiles.geometry import way_to
from patchy_mpi.tiles.interpolation import in_cells, nearest_node, offsets

PIECES = 4
"""A hop is steered anew this many times."""
MOST_NODES = 150


@dataclass(frozen=True)
class Moves:
    """Steps under constant controls, one per row."""

    ends: Floats
    controls: Floats
    durations: Floats
    costs: Floats
    """Not discounted."""

    def arrays(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.ends, self.controls, self.durations, self.costs


def find_detour(feedback: Feedback, start: Floats, potential: float) -> Moves | None:
    """Straight hops to the target, or to a node below `potential`; None if the dynamics allow none nearby."""
    grid, tie_break = feedback.grid, itertools.count()
    queue: list[tuple[float, int, float, bool, Floats, list[Moves]]] = [(0.0, -1, 0.0, False, start, [])]
    visited: set[bytes] = set()
    while queue and len(visited) < MOST_NODES:
        _, _, spent, is_goal, point, hops = heapq.heappop(queue)
        if is_goal:
            return Moves(*map(np.concatenate, zip(*(hop.arrays() for hop in hops), strict=True)))
        position = in_cells(grid, point)
        if position.tobytes() in visited:
            continue
        visited.add(position.tobytes())
        nodes = nearest_node(position) + offsets(grid.dim, -1, 1)
        potentials = feedback.potential_at_nodes(nodes)
        usable = (potentials < feedback.scheme.encoding.dead / 2) & (nodes != position).any(axis=1)
        landing = _landing(feedback, point)
        # Listed controls may point at no node from between the nodes, but get there one axis at a time.
        lines = np.concatenate(
            [np.diag(np.floor(position) - position), np.diag(np.ceil(position) - position)]
        )
        lines = position + lines[lines.any(axis=1)]
        ends = np.concatenate(
            [landing, grid.domain.lo + np.concatenate([nodes[usable], lines]) * grid.spacing]
        )
        prizes = feedback.model.target_value(landing)
        potentials = np.concatenate([prizes, potentials[usable], np.full(len(lines), potential)])
        for number, hop in enumerate(_hops(feedback, point, ends)):
            if hop is not None:
                total = spent + hop.costs.sum()
                is_goal = number < len(landing) or potentials[number] < potential - 1e-6 * total
                entry = (total + potentials[number], next(tie_break), total, is_goal, ends[number])
                heapq.heappush(queue, (*entry, [*hops, hop]))
    return None


def _landing(feedback: Feedback, point: Floats) -> Floats:
    """The nearest point of the target as a row, or no row if it is more than a hop away."""
    target, grid = feedback.model.problem.target, feedback.grid
    if target is None:
        return np.zeros((0, grid.dim))
    way = way_to(target, grid, point[None], steps=6)
    cells = np.abs(way / grid.spacing).max(axis=1)
    return (point + way)[
        (cells > 0) & (cells <= 2) & (level(target, grid.domain, point + way) <= slack(grid.domain))
    ]


def _hops(feedback: Feedback, start: Floats, ends: Floats) -> list[Moves | None]:
    marks = start + np.linspace(0, 1, PIECES + 1)[:, None] * (ends - start)[:, None]
    froms, tos = (part.reshape(-1, len(start)) for part in (marks[:, :-1], marks[:, 1:]))
    controls, durations, costs = steer(
        feedback.model, feedback.scheme, feedback.grid, (froms + tos) / 2, tos - froms
    )
    possible = np.isfinite(durations)
    possible[possible] = ~feedback.walls.cut(froms[possible], tos[possible])
    parts = [slice(first, first + PIECES) for first in range(0, len(tos), PIECES)]
    return [Moves(tos[p], controls[p], durations[p], costs[p]) if possible[p].all() else None for p in parts]
