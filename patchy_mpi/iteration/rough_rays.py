"""The cost of a short straight way into the target, where the fields change sharply along it."""

import numpy as np

from patchy_mpi.arrays import Bools, Floats
from patchy_mpi.iteration.backward_steps import discounted_time
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.tolls.layout import ROUGH_CHANGE

STRETCHES = 32
"""Of a ray. They shrink towards its ends, where a slow node takes most of the time: 1% off at 1:1000."""


def reprice_rough_rays(
    model: Model, starts: Floats, ends: Floats, controls: Floats, costs: Floats, times: Floats
) -> None:
    """Replace the finite `costs` (with the target's value) and the `times` of the rays that are rough.

    A few samples of such a ray may be several times off, and would undercut the steps with their tolls.
    """
    rows = np.flatnonzero(np.isfinite(costs) & (times > 0))
    if not (model.problem.fields and len(rows)):
        return
    with np.errstate(all="ignore"):
        paces, prices = _along(model, starts[rows], ends[rows], controls[rows], np.linspace(0, 1, 3))
        rows = rows[_varies(paces) | _varies(prices)]
        even = np.linspace(0, 1, STRETCHES + 1)
        marks = even**3 / (even**3 + (1 - even) ** 3)
        paces, prices = _along(model, starts[rows], ends[rows], controls[rows], (marks[1:] + marks[:-1]) / 2)
        clock, discount = np.cumsum(paces * np.diff(marks), axis=1), model.problem.discount
        spent = (prices * np.diff(discounted_time(clock, discount), axis=1, prepend=0)).sum(axis=1)
    sound = (paces > 0).all(axis=1) & np.isfinite(spent) & ((spent >= 0) | (discount > 0))
    rows, time = rows[sound], clock[sound, -1]
    costs[rows], times[rows] = spent[sound] + np.exp(-discount * time) * model.target_value(ends[rows]), time


def _along(
    model: Model, starts: Floats, ends: Floats, controls: Floats, shares: Floats
) -> tuple[Floats, Floats]:
    """At `shares` of each ray (n, shares): the time that all of it would take, and the running cost.

    As for the tolls, only the fields change along a ray.
    """
    ways, count = ends - starts, len(shares)
    points = (starts[:, None] + shares[:, None] * ways[:, None]).reshape(-1, starts.shape[1])
    velocity, cost = model.evaluate(
        np.repeat(starts, count, axis=0), np.repeat(controls, count, axis=0)[:, None], model.fields_at(points)
    )
    progress = np.einsum("ink,ni->nk", velocity.reshape(starts.shape[1], -1, count), ways)
    return (ways**2).sum(axis=1, keepdims=True) / progress, cost.reshape(-1, count)


def _varies(samples: Floats) -> Bools:
    return np.ptp(samples, axis=1) > ROUGH_CHANGE * np.abs(samples).min(axis=1)
