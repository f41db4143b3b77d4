"""Second order by defect correction.

With weights w_k on steps y_k, the scheme's sum of w_k (U_k - U) is the derivative along the path plus
1/2 sum of w_k y_k' U'' y_k. That term is all of the first-order error: foot point, cost and interpolation.
It is measured on the converged first-order values and taken off the step's cost, and the same monotone scheme
is solved again. A minmod limiter drops it at kinks.
"""

import numpy as np

from patchy_mpi.arrays import Singles
from patchy_mpi.native.kernels import run_kernel
from patchy_mpi.scheme.layout import Correction
from patchy_mpi.tiles.tiles import Tiles

LARGEST_RISK = 0.01


def cost_gains(tiles: Tiles, trusted_bit: int) -> Singles:
    """The factor on each node's running cost, from the values at nodes that have `trusted_bit`."""
    values = tiles.value
    if tiles.scheme.has_risk:
        values = np.empty(tiles.value.size)
        for slots in tiles.chunks(np.arange(tiles.slots)):
            places = tiles.places(slots)
            values[places] = np.where(tiles.risk[places] < LARGEST_RISK, tiles.values(places), np.inf)
    gains = np.ones(tiles.value.size, np.float32)
    job = Correction(
        tiles=tiles.struct(), slots=tiles.slots, values=values, trusted_bit=trusted_bit, gains=gains
    )
    run_kernel("iteration.kernels.correction.measure", job)
    return gains
