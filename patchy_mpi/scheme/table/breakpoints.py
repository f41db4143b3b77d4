"""The few controls of a box among which the best one lies, if velocity and cost are affine in the control.

While a step stays in one of Kuhn's simplices, the Bellman quotient is then a ratio of affine functions, so it
is least at a vertex of that piece of the box. The pieces are cut out by the box's faces, and by the planes on
which the speed along an axis is zero or equals that along another. Trying all their vertices is exact.
"""

import itertools
import math

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.problem.controls import ControlBox
from patchy_mpi.scheme.allowed_controls import probes
from patchy_mpi.scheme.model import Model

AFFINE_PROBES = 16
"""Controls between the samples at which each point's functions must be affine, as at the samples."""
ROUND_OFF = 1e-12
"""Of the largest speed, cost or control."""
MOST_BREAKPOINTS = 96
"""Trying more takes longer than the search."""
MOST_CROSSINGS = 1 << 20
"""Of planes, at all points together. So many take about half a second."""


def breakpoints(model: Model, box: ControlBox, points: Floats, spacing: Floats, most: int) -> Floats | None:
    """(points, count, width), filled up by repeating; None if they are not known, or more than `most`."""
    lo, span = np.array(box.lo), np.subtract(box.hi, box.lo)
    if not span.all() or len(model.samples) + AFFINE_PROBES > most:
        return None
    if (affine := _affine_velocity(model, box, points)) is None:
        return None
    planes = _planes(affine / spacing[:, None, None])
    if math.comb(len(planes), len(lo)) * len(points) > MOST_CROSSINGS:
        return None
    shares = _distinct(np.stack([_crossing(some) for some in itertools.combinations(planes, len(lo))], 1))
    return np.clip(lo + shares * span, lo, box.hi) if shares.shape[1] <= min(most, MOST_BREAKPOINTS) else None


def _affine_velocity(model: Model, box: ControlBox, points: Floats) -> Floats | None:
    """(dim, points, 1 + width): the velocity at the lowest corner, and its change across the box."""
    lo, span = np.array(box.lo), np.subtract(box.hi, box.lo)
    tried = np.vstack([lo, np.where(np.eye(len(lo)), box.hi, lo), model.samples, probes(box)[:AFFINE_PROBES]])
    velocity, cost = model.evaluate(points, tried[None])
    motion = np.concatenate([velocity, cost[None]])
    if not np.isfinite(motion).all():
        return None
    affine = motion[..., : 1 + len(lo)].copy()
    affine[..., 1:] -= affine[..., :1]
    misfit = affine[..., :1] + affine[..., 1:] @ ((tried - lo) / span).T - motion
    return (
        affine[:-1] if (np.abs(misfit).max(axis=2) <= ROUND_OFF * np.abs(motion).max(axis=2)).all() else None
    )


def _planes(speeds: Floats) -> list[Floats]:
    """Each (points, 1 + width): an affine function on the unit box, which is zero on the plane."""
    pairs = list(itertools.combinations(speeds, 2))
    planes = [*speeds, *(a + b for a, b in pairs), *(a - b for a, b in pairs)]
    planes = [plane for plane in planes if plane[:, 1:].any()]
    for normal, side in itertools.product(np.eye(speeds.shape[2] - 1), (0, -1)):
        planes.append(np.broadcast_to([side, *normal], speeds.shape[1:]))
    return planes


def _crossing(planes: tuple[Floats, ...]) -> Floats:
    """(points, width): where the planes meet, or the lowest corner if they do not meet inside the box."""
    system = np.stack(planes, axis=1)
    normals, shares = system[..., 1:], np.zeros(system.shape[:2])
    meet = np.abs(np.linalg.det(normals)) > ROUND_OFF * np.linalg.norm(normals, axis=2).prod(axis=1)
    shares[meet] = np.linalg.solve(normals[meet], -system[meet, :, :1])[..., 0]
    return shares * (np.abs(shares - 0.5) <= 0.5 + ROUND_OFF).all(axis=1, keepdims=True)


def _distinct(shares: Floats) -> Floats:
    """Each point's rows of `shares` (points, count, width) once, and then repeats."""
    keys = np.round(shares / ROUND_OFF)
    order = np.lexsort(np.moveaxis(keys, 2, 0))[..., None]
    is_repeat = ~np.diff(np.take_along_axis(keys, order, 1), axis=1, prepend=np.inf).any(axis=2)
    kept = np.argsort(is_repeat, axis=1, kind="stable")[:, : (~is_repeat).sum(axis=1).max(), None]
    return np.take_along_axis(np.take_along_axis(shares, order, 1), kept, 1)
