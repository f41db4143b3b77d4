"""How fine the coarse grid is, unless the user says, and the middle one."""

import math

import numpy as np

from patchy_mpi.patches.plan import FEW_PATCHES, Shape

MOST_NODES = 1 << 19
"""Every rank holds a copy."""
SHARE_OF_PATCH = 1 / 64
"""For an exchange: all ranks wait for the coarse solve, so it gets this share of one patch's nodes."""
ENOUGH_TO_GUIDE = {1: 2000, 2: 100**2, 3: 20_000}
"""By dimension, the nodes that an exchange gets at least. A rougher guide costs more work than it saves."""
MIDDLE_RATIO = {1: 8, 2: 6, 3: 4}
"""By dimension, how much coarser the middle grid is: near enough to tell the order, at little of the work."""
ABOVE_COARSE = 1.8
"""A middle grid must be about twice as fine as the coarse one, whose size may have been rounded up."""


def middle_shape(grid: Shape, coarse: Shape) -> Shape | None:
    thinning = MIDDLE_RATIO[min(len(grid), 3)]
    is_far = min(np.divide(grid, coarse)) >= ABOVE_COARSE * thinning
    return tuple(round(n / thinning) for n in grid) if is_far else None


def coarse_shape(grid: Shape, patches: int, exchanges: bool) -> Shape:
    """At most half as fine as the grid, and bounded however fine that is."""
    dim, nodes = len(grid), math.prod(grid)
    wanted = _for_independent_patches(dim, nodes, patches)
    if exchanges and patches > 1:
        small = max(SHARE_OF_PATCH * nodes / patches, ENOUGH_TO_GUIDE[min(dim, 3)], 32 * patches)
        wanted = min(wanted, small)
    ratio = max(2.0, (nodes / min(wanted, MOST_NODES)) ** (1 / dim))
    return tuple(min(n, max(round(n / ratio), 16 if dim < 4 else 5)) for n in grid)


def _for_independent_patches(dim: int, nodes: int, patches: int) -> float:
    if dim == 2:
        wanted = np.clip(nodes / 64, 100**2, (150 if patches <= FEW_PATCHES else 200) ** 2)
    else:
        wanted = 2000 if dim == 1 else np.clip(nodes / 512, 50**3, 64**3)
    if patches > FEW_PATCHES and dim > 1:
        # The overlap is a coarse cell wide. On a huge grid, it pays rank 0 to work longer and narrow it.
        balanced = (nodes / 24) ** (2 / 3) if dim == 2 else (nodes / 3 / math.sqrt(patches)) ** (3 / 4)
        wanted = max(wanted, 32 * patches, balanced)
    return float(wanted)
