"""The control that moves fastest along a given way."""

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.feedback.pilot import Pilot
from patchy_mpi.problem.controls import ControlBox
from patchy_mpi.scheme.aiming import aim_along
from patchy_mpi.scheme.model import Model

ALLOWED_ANGLE = 5e-3
"""Between the way and the velocity. The search over two or more controls is no more exact at such a kink."""
NUDGE = 1e-5
"""Of a box's width, for finite differences: about the cube root of the round-off."""


def steer(pilot: Pilot, points: Floats, ways: Floats) -> tuple[Floats, Floats, Floats]:
    """The controls that move along `ways` at `points`, the time taken (inf if none does), and its cost."""
    model, grid, cells = pilot.model, pilot.grid, ways / pilot.grid.spacing
    length, fields, box = np.linalg.norm(cells, axis=1), model.fields_at(points), model.problem.controls
    with np.errstate(all="ignore"):
        headings = cells / length[:, None]
        if pilot.scheme.rule.moves_every_way:
            tries = [_direction_along(model, points, fields, ways)]
        else:
            tries = [aim_along(model, pilot.scheme, grid, points, headings).controls]
        if isinstance(box, ControlBox) and len(box.lo) >= grid.dim > 1:
            # The controls that keep the heading form a narrow valley, in which the search stops early.
            tries.append(_to_side_of_box(model, box, points, fields, ways, tries[0]))
        controls = np.stack(tries, axis=1)
        velocity, cost = model.evaluate(points, controls, fields)
        velocity = np.moveaxis(velocity, 0, 2) / grid.spacing
        along = np.einsum("nki,ni->nk", velocity, headings)
        stray = np.linalg.norm(velocity - along[..., None] * headings[:, None], axis=2)
        is_on_course = (along > 0) & (stray <= ALLOWED_ANGLE * along) & np.isfinite(cost)
        times = np.where(is_on_course, length[:, None] / along, np.inf)
        best = np.arange(len(points)), times.argmin(axis=1)
        return controls[best], times[best], cost[best] * times[best]


def _to_side_of_box(
    model: Model, box: ControlBox, points: Floats, fields: Floats, ways: Floats, controls: Floats
) -> Floats:
    """With the velocity linearised about `controls`, those that give the largest multiple of the way."""
    lo, hi = np.array(box.lo), np.array(box.hi)
    nudges = NUDGE * (hi - lo) * np.where(2 * controls > lo + hi, -1, 1)
    nudged = controls[:, None] + np.eye(len(lo) + 1, len(lo), -1) * nudges[:, None]
    velocity = model.evaluate(points, nudged, fields)[0].swapaxes(0, 1)
    jacobian = (velocity[..., 1:] - velocity[..., :1]) / nudges[:, None]
    inverse = np.linalg.pinv(np.where(np.isfinite(jacobian), jacobian, 0))
    at_rest = controls - np.einsum("nki,ni->nk", inverse, velocity[..., 0])
    slope = np.einsum("nki,ni->nk", inverse, ways)
    speeds = np.where(slope != 0, (np.where(slope > 0, hi, lo) - at_rest) / slope, np.inf)
    found = np.clip(at_rest + speeds.min(axis=1, keepdims=True) * slope, lo, hi)
    return np.where(np.isfinite(found), found, controls)


def _direction_along(model: Model, points: Floats, fields: Floats, ways: Floats) -> Floats:
    """For velocities c + B a: the unit vector a = B^-1 (t way - c) with t > 0."""
    dim = points.shape[1]
    velocity = model.evaluate(points, np.concatenate([np.eye(dim), -np.eye(dim)])[None], fields)[0].swapaxes(
        0, 1
    )
    forth, back = velocity[..., :dim], velocity[..., dim:]
    matrix, drift = (forth - back) / 2, (forth[..., 0] + back[..., 0]) / 2
    matrix[~(np.abs(np.linalg.det(matrix)) > 0)] = np.eye(dim)
    way, against = np.linalg.solve(matrix, np.stack([ways, drift], axis=2)).transpose(2, 0, 1)
    way /= np.linalg.norm(way, axis=1, keepdims=True)
    shared = (way * against).sum(axis=1, keepdims=True)
    return way * (shared + np.sqrt(shared**2 + 1 - (against**2).sum(axis=1, keepdims=True))) - against
