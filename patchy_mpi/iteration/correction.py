"""Second order by defect correction.

With weights w_k on steps y_k, the scheme's sum of w_k (U_k - U) is the derivative along the path plus
1/2 sum of w_k y_k' U'' y_k. That term, the defect, is all of the first-order error: foot point, cost and
interpolation. It is measured on the converged first-order values and taken off the step's cost, and the same
monotone scheme is solved again. A minmod limiter drops it at kinks.

Without a discount it is taken off as a factor on the running cost, which so stays positive. With one, the
cost may be zero or negative, and a factor would reward standing still for ever: each step gets the amount.
"""

import numpy as np

from patchy_mpi.arrays import Singles
from patchy_mpi.iteration.layout import Correction
from patchy_mpi.native.kernels import run_kernel
from patchy_mpi.scheme.encoding import SMOOTH_RISK
from patchy_mpi.tiles.tiles import Tiles


def measure_corrections(tiles: Tiles, trusted_bit: int) -> tuple[Singles, int]:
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
    name = "amounts" if is_additive else "factors"
    return corrections, run_kernel(f"iteration.kernels.correction.{name}", job)
