"""Looking between the samples of a control set for controls that an infinite cost does not forbid."""

import functools

import numpy as np

from patchy_mpi.arrays import Bools, Floats
from patchy_mpi.problem.controls import ControlBox, Controls, Directions
from patchy_mpi.problem.domain import widths
from patchy_mpi.scheme.model import Model

PROBE_COUNT = 4096
"""An allowed set that is a smaller share of the controls than one in this many may be missed."""
FEW_PROBES = 16
"""For a problem whose infinite costs are seen to forbid whole states, of which there may be millions."""
EXAMINED_POINTS = 32
ENTRIES_AT_ONCE = 1 << 18
"""Points times controls."""
SAMPLES_AT_ONCE = 16
PROBED_DISTURBANCES = 4
"""A probe that one disturbance forbids is forbidden, so trying only a few can never block a node wrongly."""


def probes(controls: Controls) -> Floats:
    """(count, width) controls, of which any first few are evenly spread. A listed set has none."""
    if isinstance(controls, ControlBox):
        return _spread_in_box(controls)
    if isinstance(controls, Directions) and controls.dim > 1:
        return _spread_directions(controls.dim)
    return np.zeros((0, 1 if isinstance(controls, Directions) else controls.shape[1]))


def model_probes(model: Model) -> Floats:
    """The probes of a problem's controls, as `model` evaluates them."""
    return model.paired(probes(model.problem.controls), PROBED_DISTURBANCES)


@functools.cache
def _spread(dim: int) -> Floats:
    """In the unit cube: the additive recurrence on the root of x^(dim + 1) = x + 1, as the golden ratio's."""
    ratio = 2.0
    for _ in range(50):
        ratio = (1 + ratio) ** (1 / (dim + 1))
    strides: Floats = ratio ** -np.arange(1.0, dim + 1)
    return np.asarray((0.5 + np.outer(np.arange(1, PROBE_COUNT + 1), strides)) % 1, np.float64)


@functools.lru_cache(maxsize=4)
def _spread_in_box(box: ControlBox) -> Floats:
    return box.lo + np.subtract(box.hi, box.lo) * _spread(len(box.lo))


@functools.cache
def _spread_directions(dim: int) -> Floats:
    """Box and Muller's transform makes normal variates, whose directions are uniform."""
    pairs = (dim + 1) // 2
    shares = _spread(1 if dim == 2 else 2 * pairs)
    angles, radii = 2 * np.pi * shares[:, :pairs], np.sqrt(-np.log(shares[:, -pairs:]))
    points = np.hstack([radii * np.cos(angles), radii * np.sin(angles)])[:, :dim]
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def forbids_some_controls(model: Model, points: Floats, costs: Floats) -> bool:
    """Whether one of `points`, with the samples' `costs`, has both forbidden and allowed controls."""
    forbidden = costs == np.inf
    if (forbidden.any(axis=1) & ~forbidden.all(axis=1)).any():
        return True
    closed = points[forbidden.all(axis=1)][:EXAMINED_POINTS]
    return bool(np.isfinite(model.evaluate(closed, model_probes(model)[None])[1]).any())


def is_stuck(model: Model, least_speed: float, probe_count: int, points: Floats, fields: Floats) -> Bools:
    """Where no allowed control moves the state. With a discount, staying put will do too."""
    still = least_speed * widths(model.domain)[:, None, None]
    stuck, has_forbidden = np.ones(len(points), bool), np.zeros(len(points), bool)

    def try_out(controls: Floats, rows: Bools) -> None:
        chosen = np.flatnonzero(rows)
        velocity, cost = model.evaluate(points[chosen], controls[None], fields[chosen])
        useless = (np.abs(velocity) <= still).all(axis=0) & (model.problem.discount == 0)
        has_forbidden[chosen] |= (cost == np.inf).any(axis=1)
        stuck[chosen] = (useless | (cost == np.inf)).all(axis=1)

    for controls in np.split(model.samples, range(1, len(model.samples), SAMPLES_AT_ONCE)):
        if stuck.any():
            try_out(controls, stuck)
    untried = probes(model.problem.controls)[: probe_count * bool(has_forbidden.any())]
    untried = model.paired(untried, PROBED_DISTURBANCES)
    while len(untried) and (rows := stuck & has_forbidden).any():
        controls, untried = np.split(untried, [max(1, ENTRIES_AT_ONCE // int(rows.sum()))])
        try_out(controls, rows)
    return stuck
