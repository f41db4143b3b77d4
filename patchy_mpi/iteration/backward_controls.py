"""The few controls that the backward tree tries. The scheme itself tries those in between."""

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.problem.controls import ControlBox, Directions, samples
from patchy_mpi.problem.domain import Grid, scattered_points, widths
from patchy_mpi.scheme.model import Model

FEWEST_CONTROLS = 9
POOL = 1 << 10
"""Samples of a box to choose from. Its own may be far apart, since the scheme searches between them."""
PROBES = 32
"""Points, and directions at each, at which the controls are compared."""
SPAN = 1 / 4
"""Of the domain's widths: the box around the target in which the probes lie, about as wide as the tree."""
DIGITS = 9
"""Scores that agree to so many are tied, and the first wins, whatever the round-off."""


def tried_controls(model: Model, grid: Grid, roots: Floats) -> Floats:
    """The thriftiest or, if all cost alike, the most unlike: enough for a box's corners, faces and centre."""
    controls, width = model.problem.controls, model.samples.shape[1]
    most = max(FEWEST_CONTROLS, 2**width + 2 * width + 1)
    if not isinstance(controls, ControlBox | Directions) and len(controls) <= most:
        return model.samples
    pool = model.samples
    if isinstance(controls, ControlBox) and (count := int(POOL ** (1 / width)) | 1) ** width > len(pool):
        pool = np.unique(samples(ControlBox(controls.lo, controls.hi, count)), axis=0)
    roots, domain = roots[np.arange(PROBES) * len(roots) // PROBES], grid.domain
    points = roots + SPAN * (scattered_points(domain, PROBES) - domain.lo - widths(domain) / 2)
    velocity, cost = model.evaluate(points, pool[None])
    known = np.isfinite(cost).any(axis=1)
    cost = cost[known] - model.problem.discount * model.target_value(roots[known])[:, None]
    if (cost == cost[:, :1]).all():
        # The pool has a box's centre, which a vehicle holds to go straight on, even if the samples lack it.
        return _far_apart(pool, min(most, max(len(model.samples), 3**width)))
    votes = _thriftiest(velocity[:, known] / grid.spacing[:, None, None], cost)
    cheapest = np.nan_to_num(cost, nan=np.inf).argmin(axis=1)[:1]
    return pool[np.union1d(cheapest, _typical(pool, votes, most))]


def _far_apart(controls: Floats, count: int) -> Floats:
    if len(controls) <= count:
        return controls
    spans = np.ptp(controls, axis=0)
    scaled = (controls - controls.mean(axis=0)) / np.where(spans > 0, spans, 1)
    chosen, gaps = [], np.linalg.norm(scaled, axis=1)
    for turn in range(count):
        chosen.append(int(gaps.round(DIGITS).argmax()))
        apart = np.linalg.norm(scaled - scaled[chosen[-1]], axis=1)
        gaps = np.minimum(gaps, apart) if turn else apart
    return controls[np.sort(chosen)]


def _thriftiest(velocity: Floats, cost: Floats) -> Ints:
    """For each probe and direction, the control that gets on at the least cost; of free ones, the fastest."""
    cost = np.maximum(cost, 10.0**-DIGITS * np.abs(cost[np.isfinite(cost)]).max() or 1.0)
    votes = []
    for way in samples(Directions(len(velocity), PROBES)):
        progress = np.nan_to_num(np.tensordot(way, velocity, 1) / cost)
        progress = progress[progress.max(axis=1) > 0]
        votes.append((progress / progress.max(axis=1, keepdims=True)).round(DIGITS).argmax(axis=1))
    return np.concatenate(votes)


def _typical(pool: Floats, votes: Ints, count: int) -> Ints:
    """The middle ones of up to `count` groups, with about as many of the `votes` in each."""
    spans, groups = np.ptp(pool, axis=0), [votes] if len(votes) else []
    while len(groups) < count and any(mixed := [len(group) * (np.ptp(group) > 0) for group in groups]):
        group = groups.pop(int(np.argmax(mixed)))
        axis = (np.ptp(pool[group], axis=0) / np.where(spans > 0, spans, 1)).round(DIGITS).argmax()
        place = pool[group, axis]
        middle = np.sort(place)[len(place) // 2]
        lower = place < middle if middle > place.min() else place == middle
        groups += [group[lower], group[~lower]] if not lower.all() else [group[:1]]
    return np.array([np.sort(group)[len(group) // 2] for group in groups], np.int64)
