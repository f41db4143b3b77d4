"""Going straight from one point to another close by, where the dynamics allow it."""

import numpy as np

from patchy_mpi.arrays import Bools, Floats
from patchy_mpi.feedback.moves import Moves
from patchy_mpi.feedback.pilot import Pilot
from patchy_mpi.feedback.steering import steer
from patchy_mpi.feedback.walls import Walls
from patchy_mpi.iteration.sight import Sight
from patchy_mpi.problem.domain import within_sides
from patchy_mpi.problem.regions import level, slack
from patchy_mpi.tiles.geometry import way_to

PIECES = 4
"""A hop is steered anew this many times."""
JUST_BEYOND = 8.0
"""In slacks of a level. A complement leaves out the surface of its region by half as many."""
LONGEST_LANDING = 3.0
"""In cells, so that no piece is longer than one."""


def hops(
    pilot: Pilot, walls: Walls, starts: Floats, ends: Floats, grazing: bool = False
) -> tuple[Moves, Bools]:
    """The pieces of a hop from each start to its end, and which hops are possible.

    A `grazing` hop may pass the nodes in an obstacle as closely as its true surface allows, and end on that.
    """
    count, dim = starts.shape
    marks = starts[:, None] + np.linspace(0, 1, PIECES + 1)[:, None] * (ends - starts)[:, None]
    froms, tos = marks[:, :-1].reshape(-1, dim), marks[:, 1:].reshape(-1, dim)
    moves = Moves(
        np.repeat(np.arange(count), PIECES), froms, tos, *steer(pilot, (froms + tos) / 2, tos - froms)
    )
    possible = ~moves.any(~np.isfinite(moves.durations + moves.costs), count)
    rows = np.flatnonzero(possible[moves.routes])
    short_of = 1e-3 * grazing * (rows % PIECES == PIECES - 1)[:, None] * (froms - tos)[rows]
    possible[moves.routes[rows[walls.cut(froms[rows], tos[rows] + short_of, grazing)]]] = False
    return moves, possible


def landings(pilot: Pilot, walls: Walls, points: Floats) -> tuple[Moves, Floats]:
    """Hops to the nearest point of the target, and the target's value there; inf if there is no such hop."""
    grid, target, prizes = pilot.grid, pilot.model.problem.target, np.full(len(points), np.inf)
    if target is None or not len(points):
        return Moves.none(grid.dim, pilot.model.samples.shape[1]), prizes
    ends = points + way_to(target, grid, points, steps=6)
    inside = within_sides(grid.domain, ends)
    cells = np.abs((inside - points) / grid.spacing).max(axis=1)
    rows = np.flatnonzero((cells > 0) & (cells <= LONGEST_LANDING))
    rows = rows[on_target(pilot, inside[rows])]
    moves, possible = hops(pilot, walls, points[rows], inside[rows], grazing=True)
    prizes[rows[possible]] = pilot.model.target_value(inside[rows[possible]])
    return moves[possible[moves.routes]].renumbered(rows), prizes


def on_target(pilot: Pilot | Sight, points: Floats) -> Bools:
    """A side of the box is on a target that begins just beyond it, as the complement of the box does."""
    target, domain = pilot.model.problem.target, pilot.grid.domain
    if target is None:
        return np.zeros(len(points), bool)
    inside, margin = level(target, domain, points) <= slack(domain), JUST_BEYOND * slack(domain)
    outwards = 1.0 * (points > np.subtract(domain.hi, margin)) - (points < np.add(domain.lo, margin))
    outwards *= 1 - pilot.grid.periodic
    if len(rows := np.flatnonzero(outwards.any(axis=1) & ~inside)):
        inside[rows] = level(target, domain, points[rows] + margin * outwards[rows]) <= slack(domain)
    return inside
