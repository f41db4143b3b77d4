"""Coarser grids that meet the target as the fine grid does.

A small target that lies on a node can give a tenth of the error of one in the middle of a cell. Grids that
differ in this respect show no order of convergence, so their sizes are chosen to agree in it.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from patchy_mpi.problem.domain import Grid, widths
from patchy_mpi.problem.regions import Region, defining_data

LEEWAY = 0.08
"""The share by which an axis may fall short of the wanted number of nodes; but one node is always allowed."""
CENTRE_WEIGHT = 0.25
"""The middle of the box counts a little too, since problems are often symmetric about it."""
MOST_LANDMARKS = 16


def similar_shape(fine: Grid, wanted: Sequence[int], target: Region | None) -> tuple[int, ...]:
    """The shape near `wanted` whose nodes are as many cells from the target's points as those of `fine`."""
    domain, marks = fine.domain, list(_landmarks(defining_data(target)))
    shape = []
    for axis, nodes in enumerate(wanted):
        shares = [(x - domain.lo[axis]) / widths(domain)[axis] for along, x in marks if along == axis]
        shares = shares[:MOST_LANDMARKS]
        weights = np.array([CENTRE_WEIGHT, *[1 / max(len(shares), 1)] * len(shares)])
        changes = np.array([0, 1, *range(-1, -max(1, int(LEEWAY * nodes)) - 1, -1)])
        changes = changes[(changes == 0) | ((nodes + changes >= 3) & (nodes + 1 < fine.shape[axis]))]
        cells = nodes + changes - (axis not in domain.periodic)
        positions = np.outer([fine.cells[axis], *cells], [0.5, *shares])
        offsets = np.abs(positions - np.rint(positions))
        # Rounded, so that the choice is the same in any units; ties go to the wanted size.
        mismatch = (np.abs(offsets[1:] - offsets[0]) @ weights + 0.1 * np.abs(changes) / nodes).round(4)
        shape.append(int(nodes + changes[mismatch.argmin()]))
    return tuple(shape)


def _landmarks(data: Any) -> Iterator[tuple[int, float]]:
    """Pairs (axis, coordinate) of the points and of the balls' centres in a region's defining data."""
    if isinstance(data, np.ndarray):  # of Points
        for point in data[:MOST_LANDMARKS]:
            yield from enumerate(point)
    elif isinstance(data, list) and data[0] in ("union", "complement"):
        for part in data[1:]:
            yield from _landmarks(part)
    elif isinstance(data, list) and data[0] == "Ball":
        centre = data[1]["centre"]
        yield from zip(data[1]["axes"] or range(len(centre)), centre, strict=True)
