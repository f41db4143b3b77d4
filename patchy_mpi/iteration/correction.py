"""Second order by defect correction.

With weights w_k on steps y_k, the scheme's sum of w_k (U_k - U) is the derivative along the path plus
1/2 sum of w_k y_k' U'' y_k. That term is all of the first-order error: foot point, cost and interpolation.
It is measured on the converged first-order values and taken off the step's cost, and the same monotone scheme
is solved again. A minmod limiter drops it at kinks.
"""

import numpy as np

from patchy_mpi.arrays import Singles
from patchy_mpi.iteration.layout import Correction
from patchy_mpi.native.kernels import run_kernel
from patchy_mpi.scheme.encoding import SMOOTH_RISK
from patchy_mpi.tiles.tiles import Tiles


def cost_factors(tiles: Tiles, trusted_bit: int) -> Singles:
    """The factor on each node's running cost, from the values at nodes that have `trusted_bit`."""
    values = tiles.value
    if tiles.scheme.encoding.keeps_risk:
        values = np.empty(tiles.value.size)
        for slots in tiles.chunks(np.arange(tiles.slots)):
            places = tiles.places(slots)
            values[places] = np.where(tiles.risk[places] < SMOOTH_RISK, tiles.values(places), np.inf)
    factors = np.ones(tiles.value.size, np.float32)
    job = Correction(tiles=tiles.struct(), values=values, trusted_bit=trusted_bit, cost_factor=factors)
    run_kernel("iteration.kernels.correction.measure", job)
    return factors
