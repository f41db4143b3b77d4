"""The last few cells: there the values show the nodes in the target more than its surface."""

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.feedback.hops import JUST_BEYOND, landings, on_target
from patchy_mpi.feedback.moves import Moves
from patchy_mpi.feedback.pilot import Pilot
from patchy_mpi.feedback.walls import SHARES, Walls, first_contact
from patchy_mpi.iteration.sight import Sight
from patchy_mpi.problem.domain import within_sides
from patchy_mpi.problem.regions import level, slack
from patchy_mpi.scheme.aiming import aim_at_planes
from patchy_mpi.tiles.geometry import slope, stands_in

LONGEST_SHOT = 6
"""In cells. A path that grazes the target runs several cells to get one cell closer."""
MOST_SHOTS = 16
"""Of the sampled controls. Each is a whole path to integrate."""


def cut_at_target(pilot: Pilot | Sight, moves: Moves, rows: Ints) -> Bools:
    """Shorten those of the steps `rows` that meet the target, and say which they are."""
    target, arrives = pilot.model.problem.target, np.zeros(len(moves), bool)
    if target is not None:
        shares = first_contact(target, pilot.grid, moves.starts[rows], moves.ends[rows])
        shares[np.isinf(shares) & on_target(pilot, moves.ends[rows])] = 1.0
        rows, shares = rows[np.isfinite(shares)], shares[np.isfinite(shares)]
        moves.shorten(rows, shares)
        ends = within_sides(pilot.grid.domain, moves.ends[rows])
        # A target further out than round-off is out of reach.
        arrives[rows] = (np.abs(ends - moves.ends[rows]) <= JUST_BEYOND * slack(pilot.grid.domain)).all(
            axis=1
        )
        moves.ends[rows[arrives[rows]]] = ends[arrives[rows]]
    return arrives


def cut_near_thin_target(pilot: Pilot | Sight, moves: Moves, rows: Ints) -> Bools:
    """The same for steps that pass a target thinner than a cell by half a cell or less, and get no closer."""
    target, grid, arrives = pilot.model.problem.target, pilot.grid, np.zeros(len(moves), bool)
    if target is not None and len(rows):
        points = moves.starts[rows, None] + SHARES[:, None] * (moves.ends - moves.starts)[rows, None]
        nearest = level(target, grid.domain, points).argmin(axis=1)
        passes = nearest < len(SHARES) - 1
        passes[passes] = stands_in(target, grid, points[passes, nearest[passes]])
        moves.shorten(rows[passes], SHARES[nearest[passes]])
        arrives[rows[passes]] = True
    return arrives


def approaches(pilot: Pilot, walls: Walls, points: Floats, limits: Floats) -> Moves:
    """From those `points` that have one, the cheapest sure way into the target within their `limits`."""
    count, discount = len(points), pilot.model.problem.discount
    hop, prizes = landings(pilot, walls, points)
    costs, weights = hop.discounted(discount, count)
    shot, shot_totals = _shots(pilot, walls, points)
    totals = np.column_stack([shot_totals, costs + weights * prizes])
    best, lowest = totals.argmin(axis=1), totals.min(axis=1)
    taken, shots = (
        np.isfinite(lowest) & (pilot.scheme.encoding.encode(lowest) <= limits),
        shot_totals.shape[1],
    )
    row, number = np.divmod(shot.routes, shots)
    shot = shot[taken[row] & (best[row] == number)].renumbered(np.repeat(np.arange(count), shots))
    return Moves.joined([shot, hop[(taken & (best == shots))[hop.routes]]])


def _shots(pilot: Pilot, walls: Walls, points: Floats) -> tuple[Moves, Floats]:
    """Paths under constant controls up to the target, and their costs (n, shots); inf for a miss.

    The first control is the best against the target's tangent plane. Dynamics that cannot turn on the spot
    try the sampled ones too: a near miss, which the grid cannot tell from a hit, costs them a whole loop.
    """
    model, grid, target = pilot.model, pilot.grid, pilot.model.problem.target
    assert target is not None
    heights = level(target, grid.domain, points)
    normals = slope(target, grid, points, heights)
    controls = aim_at_planes(model, pilot.scheme, grid, points, normals, heights, LONGEST_SHOT).controls[
        :, None
    ]
    if not pilot.scheme.rule.moves_every_way:
        samples = model.samples[:: -(-len(model.samples) // MOST_SHOTS)]
        controls = np.concatenate([controls, np.broadcast_to(samples, (len(points), *samples.shape))], axis=1)
    count, steps = controls.shape[0] * controls.shape[1], round(LONGEST_SHOT / pilot.step_length)
    starts, lengths = np.repeat(points, controls.shape[1], axis=0), np.full((count, steps), pilot.step_length)
    moves = pilot.hold(starts, controls.reshape(count, 1, controls.shape[2]), lengths)
    sound = np.isfinite(moves.ends.sum(axis=1) + moves.costs + moves.durations).reshape(count, steps)
    moves = moves[np.logical_and.accumulate(sound, axis=1).ravel()]
    # No surface within a step is further away than the level changes along two.
    before, after = (level(target, grid.domain, ends) for ends in (moves.starts, moves.ends))
    change = np.zeros(count)
    np.maximum.at(change, moves.routes, np.abs(before - after))
    close = np.flatnonzero(np.minimum(before, after) <= change[moves.routes])
    arrival = moves.first(cut_at_target(pilot, moves, close), count)
    hits = arrival < len(moves)
    ends = moves.ends[arrival[hits]]
    moves = moves[hits[moves.routes] & (np.arange(len(moves)) <= arrival[moves.routes])]
    costs, weights = moves.discounted(model.problem.discount, count)
    totals = np.full(count, np.inf)
    totals[hits] = costs[hits] + weights[hits] * model.target_value(ends)
    # Stops just short, since the target may touch a wall or the side of the box.
    short = moves.ends + 1e-3 * (moves.starts - moves.ends)
    totals[moves.routes[walls.cut(moves.starts, short, grazing=True)]] = np.inf
    return moves, totals.reshape(controls.shape[:2])
