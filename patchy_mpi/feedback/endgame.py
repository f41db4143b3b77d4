"""The choice of both players in a game, up to the target's surface.

The feedback looks a whole cell ahead. So it sees past a thin target, and takes one on a side for a wall.
"""

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.feedback.layout import NEAR_TARGET, NO_CONTROL
from patchy_mpi.feedback.pilot import Choice, Pilot
from patchy_mpi.iteration.near_target import LONGEST_RAY, guaranteed_costs
from patchy_mpi.iteration.sight import Sight
from patchy_mpi.problem.regions import level
from patchy_mpi.scheme.aiming import aim_at_planes
from patchy_mpi.tiles.geometry import slope


def game_choice(pilot: Pilot, points: Floats) -> Choice:
    """The feedback, or a constant control that enters the target in time against every disturbance."""
    choice, model, grid = pilot.decide(points), pilot.model, pilot.grid
    target, rows = model.problem.target, np.flatnonzero(choice.flags & NEAR_TARGET)
    if target is None or not len(rows):
        return choice
    points = points[rows]
    heights = level(target, grid.domain, points)
    normals = slope(target, grid, points, heights)
    aim = aim_at_planes(model, pilot.scheme, grid, points, normals, heights, LONGEST_RAY)
    encode, limits = pilot.scheme.encoding.encode, choice.limits[rows]
    taken = np.isfinite(aim.scores) & (encode(aim.scores) <= limits)
    if taken.any():
        rays = points[taken], aim.controls[taken], normals[taken], aim.times[taken]
        costs = guaranteed_costs(Sight(model, pilot.scheme, grid), *rays, has_walls=True)
        taken[taken] = np.isfinite(costs) & (encode(costs) <= limits[taken])
    choice.controls[rows[taken]] = aim.controls[taken]
    choice.flags[rows[taken]] &= ~NO_CONTROL
    return choice
