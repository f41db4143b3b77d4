"""Which nodes a patch computes beyond its own."""

import os

import numpy as np

from patchy_mpi.arrays import Bytes, Ints
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.scheme.graphs import visits
from patchy_mpi.scheme.layout import COMPUTED, OWNED
from patchy_mpi.settings import Settings


def patch_marks(
    whole: Decomposition, owned: Ints, settings: Settings, shape: tuple[int, ...]
) -> tuple[Bytes, int]:
    """The OWNED and COMPUTED entries of `whole.owners`, and the rim of nodes around them on a grid of `shape`."""
    marks = np.zeros(whole.owners.size, np.uint8)
    marks[owned] = OWNED | COMPUTED
    # Exchanged boundaries need a node of overlap, so that the second differences reach owned values.
    least = int(settings.exact or settings.method == "dd")
    if settings.overlap != "auto" or whole.chain is None:
        rim = 0 if settings.overlap == "auto" else int(settings.overlap)
        return marks.reshape(whole.owners.shape), max(rim, least)
    chain = whole.chain
    threshold = float(os.environ.get("THETA", 0.3))
    visited = visits(chain.upstream, chain.weights, chain.order, (marks > 0).astype(float), threshold / 100)
    marks[visited > threshold] |= COMPUTED
    ratio = max(np.divide(shape, whole.owners.shape))
    return marks.reshape(whole.owners.shape), max(2, round(float(os.environ.get("RIM", 1)) * ratio))
