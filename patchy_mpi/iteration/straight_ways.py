"""The cheapest way to move along a given straight line."""

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.iteration.backward_steps import discounted_time, is_far_dearer
from patchy_mpi.iteration.sight import Sight
from patchy_mpi.scheme.model import Model

PIVOTS_PER_AXIS = 16
"""The simplex method needs about three. If it is cut short, its mixture is still a feasible one."""
UNAFFORDABLE = 1e7
"""The price of a move that no control makes, in units of the dearest that one does."""
ROUND_OFF = 1e-9


def segment_costs(sight: Sight, starts: Floats, ends: Floats, pieces: int) -> Floats:
    """The cost of following each segment; inf if the controls cannot."""
    model, discount = sight.model, sight.model.problem.discount
    way = (ends - starts) / pieces
    total, rises = model.target_value(ends), np.zeros((pieces, len(starts)))
    for piece in range(pieces):
        middles = ends - (piece + 0.5) * way
        if sight.scheme.rule.moves_every_way:
            time, cost = in_ellipsoid(model, middles, way)
        else:
            time, cost = _by_mixture(model, middles, way, sight.grid.spacing, total)
        with np.errstate(all="ignore"):
            longer = cost * discounted_time(time, discount) + np.exp(-discount * time) * total
            is_possible = np.isfinite(time) & np.isfinite(longer)
            rises[piece], total = (
                np.where(is_possible, longer - total, 0),
                np.where(is_possible, longer, np.inf),
            )
    # Samples of a rough raster may miss most of a slow node's cost, so there each piece pays as the worst.
    worst = rises.max(axis=0)
    return total + np.where(is_far_dearer(worst, rises.min(axis=0)), (worst - rises).sum(axis=0), 0)


def in_ellipsoid(model: Model, points: Floats, ways: Floats) -> tuple[Floats, Floats]:
    """The time and the running cost of each way (n, dim), if the velocity is b + G a with |a| = 1."""
    dim = ways.shape[1]
    velocity, cost = model.evaluate(points, np.vstack([np.eye(dim), -np.eye(dim)[:1]])[None])
    velocity = np.nan_to_num(np.moveaxis(velocity, 0, 1), posinf=0, neginf=0)
    drift = (velocity[..., :1] + velocity[..., dim:]) / 2
    gain = velocity[..., :dim] - drift
    moves = np.linalg.det(gain) != 0
    gain[~moves] = np.eye(dim)
    way, pull = np.linalg.solve(gain, np.concatenate([ways[..., None], drift], axis=2)).T
    helped, squared = (way * pull).sum(axis=0), (way * way).sum(axis=0)
    with np.errstate(all="ignore"):
        times = squared / (helped + np.sqrt(helped**2 + (1 - (pull * pull).sum(axis=0)) * squared))
    return np.where(moves & (times > 0), times, np.inf), cost[:, 0]


def _by_mixture(
    model: Model, points: Floats, ways: Floats, units: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """The same for the best mixture of the sampled controls; the time is inf if none goes that way.

    `units` are comparable lengths along the axes. The ways end at `values`, which matter under a discount.
    """
    velocity, cost = model.evaluate(points, model.samples[None])
    allowed = np.isfinite(cost) & np.isfinite(velocity).all(axis=0)
    velocity, cost = np.where(allowed, velocity, 0).transpose(1, 2, 0) / units, np.where(allowed, cost, 0)
    # Lingering may pay under a discount, but then this is no way to the target.
    prices = np.maximum(cost - model.problem.discount * np.where(np.isfinite(values), values, 0)[:, None], 0)
    times = _cheapest_mixture(velocity, prices, ways / units)
    with np.errstate(invalid="ignore"):
        return times.sum(axis=1), (times * cost).sum(axis=1) / times.sum(axis=1)


def _cheapest_mixture(velocity: Floats, prices: Floats, ways: Floats) -> Floats:
    """Times t >= 0 (n, k) with the least t . prices for which t . velocity (n, k, dim) is the way; or inf.

    By the simplex method, from a basis of unaffordable moves along the axes.
    """
    (count, choices, dim), rows = velocity.shape, np.arange(len(ways))
    speeds = np.abs(velocity).max(axis=2)
    speeds[speeds == 0] = np.inf
    prices = prices / speeds
    prices /= np.maximum(prices.max(axis=1, keepdims=True), np.finfo(float).tiny)
    moves = np.concatenate(
        [velocity / speeds[..., None], np.eye(dim) * np.copysign(1, ways)[:, None]], axis=1
    )
    prices = np.hstack([prices, np.full((count, dim), UNAFFORDABLE)])
    basis, lengths = np.tile(choices + np.arange(dim), (count, 1)), np.abs(ways)
    for _ in range(PIVOTS_PER_AXIS * dim):
        parts = moves[rows] @ np.linalg.inv(moves[rows[:, None], basis[rows]])
        parts[np.abs(parts) < ROUND_OFF] = 0
        savings = (parts @ prices[rows[:, None], basis[rows], None])[..., 0] - prices[rows]
        better = savings.max(axis=1) > ROUND_OFF
        rows, entering = rows[better], savings[better].argmax(axis=1)
        if not len(rows):
            break
        parts = parts[better, entering]
        room = np.divide(lengths[rows], parts, out=np.full(parts.shape, np.inf), where=parts > 0)
        leaving, length = room.argmin(axis=1), room.min(axis=1)
        lengths[rows] = np.maximum(lengths[rows] - length[:, None] * parts, 0)
        lengths[rows, leaving], basis[rows, leaving] = length, entering
    found = np.zeros((count, choices + dim))
    np.add.at(found, (np.arange(count)[:, None], basis), lengths)
    is_feasible = found[:, choices:].sum(axis=1) <= ROUND_OFF * np.abs(ways).sum(axis=1)
    return np.where(is_feasible[:, None], found[:, :choices] / speeds, np.inf)
