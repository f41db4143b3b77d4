"""Second order by defect correction.

With weights w_k on steps y_k, the scheme's sum of w_k (U_k - U) is the derivative along the path plus
1/2 sum of w_k y_k' U'' y_k. That term, the defect, is all of the first-order error: foot point, cost and
interpolation. It is measured on the converged first-order values and taken off the step's cost, and the same
monotone scheme is solved again. A minmod limiter drops it at kinks.

Without a discount it is taken off as a factor on the running cost, which so stays positive. With one, the
cost may be zero or negative, and a factor would reward standing still for ever: each step gets the amount.
"""

import numpy as np

from patchy_mpi.arrays import Floats, Ints, Singles
from patchy_mpi.iteration.layout import Correction
from patchy_mpi.native.kernels import run_kernel
from patchy_mpi.scheme.defect import LARGEST_CHANGE, LEVERAGE_POWER, SAFE_LEVERAGE
from patchy_mpi.scheme.encoding import SMOOTH_RISK
from patchy_mpi.scheme.layout import OWNED
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.tiles import Tiles

UNDERCUT = 0.1
"""Of a step's cost. A value further below its seed comes by a better way, and not by the scheme's error."""


def measure_corrections(tiles: Tiles, model: Model, trusted_bit: int) -> tuple[Singles, int]:
    """Each node's correction, from the values at nodes that have `trusted_bit`.

    Also the number of owned nodes that are left at first order, since their correction would do harm.
    """
    values, is_additive = tiles.value, tiles.scheme.is_discounted
    if tiles.scheme.encoding.keeps_risk:
        values = np.empty(tiles.value.size)
        for slots in tiles.chunks(np.arange(tiles.slots)):
            places = tiles.places(slots)
            values[places] = np.where(tiles.risk[places] < SMOOTH_RISK, tiles.values(places), np.inf)
    corrections = np.full(tiles.value.size, 0 if is_additive else 1, np.float32)
    job = Correction(tiles=tiles.struct(), values=values, trusted_bit=trusted_bit, cost_factor=corrections)
    doubtful = run_kernel(f"iteration.kernels.correction.{'amounts' if is_additive else 'factors'}", job)
    if tiles.cones.count:
        corrections[_nearly_at_seeds(tiles)] = 1 + LARGEST_CHANGE
    if not doubtful:
        return corrections, 0
    left_out = 0
    for slots in tiles.chunks():
        places = tiles.places(slots)
        places = places[corrections[places] < 0]
        corrections[places] *= -1
        if not tiles.scheme.rule.moves_every_way:
            # A steep slope tempts no path unless some control can go down it.
            leverage = _dearest_steps(tiles, model, places) / tiles.policy.step_cost[places]
            places = places[
                leverage > (SAFE_LEVERAGE / np.abs(corrections[places] - 1)) ** (1 / LEVERAGE_POWER)
            ]
        corrections[places] = 1
        if tiles.tolls.row.size:  # rough nodes take no correction anyway
            places = places[tiles.tolls.row[places] == 0]
        left_out += int(np.count_nonzero(tiles.state[places] & OWNED))
    return corrections, left_out


def _nearly_at_seeds(tiles: Tiles) -> Ints:
    """The places whose seeds should stand. Beside a source no defect can be measured, and steps undercut."""
    slots = np.flatnonzero(tiles.seed_row)
    places, seeds = tiles.places(slots), tiles.seeds[tiles.seed_row[slots]].ravel()
    places, seeds = places[np.isfinite(seeds)], seeds[np.isfinite(seeds)]
    return places[seeds < tiles.value[places] + UNDERCUT * tiles.cones.scale[places]]


def _dearest_steps(tiles: Tiles, model: Model, places: Ints) -> Floats:
    """At each of `places`, the highest cost of a step under one of the sampled controls."""
    points, dearest = tiles.points(places), np.zeros(len(places))
    for control in model.samples if len(places) else ():
        velocity, cost = model.evaluate(points, control[None, None], tiles.fields[places])
        with np.errstate(all="ignore"):
            steps = cost[:, 0] / np.abs(velocity[..., 0] / tiles.grid.spacing[:, None]).max(axis=0)
        dearest = np.fmax(dearest, steps)
    return dearest
