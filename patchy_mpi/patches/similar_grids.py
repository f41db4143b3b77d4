"""Coarser grids that meet the target as the fine grid does.

A small target that lies on a node can give a tenth of the error of one in the middle of a cell. Grids that
differ in this respect show no order of convergence, so their sizes are chosen to agree in it.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from patchy_mpi.problem.domain import Grid, widths
from patchy_mpi.problem.regions import Region, defining_data

LEEWAY = 0.08
"""The share by which an axis may fall short of the wanted number of nodes; but one node is always allowed."""
CENTRE_WEIGHT = 0.25
"""The middle of the box counts a little too, since problems are often symmetric about it."""
CHANGE_WEIGHT = 0.1
"""Small: it only picks the nearest among sizes that fit about as well."""
MOST_LANDMARKS = 16


class Landmark(NamedTuple):
    """A coordinate of a point of the target, or of one of its faces."""

    axis: int
    coordinate: float
    outwards: int = 0
    """For a face, the sign of its normal."""


def similar_shape(fine: Grid, wanted: Sequence[int], target: Region | None) -> tuple[int, ...]:
    """The shape near `wanted` whose nodes are as many cells from the target as those of `fine`."""
    domain, shape = fine.domain, []
    inside = [
        mark
        for mark in _landmarks(defining_data(target))
        if mark.axis < fine.dim and domain.lo[mark.axis] < mark.coordinate < domain.hi[mark.axis]
    ]
    for axis, nodes in enumerate(wanted):
        marks = [mark for mark in inside if mark.axis == axis][:MOST_LANDMARKS]
        shares = [(mark.coordinate - domain.lo[axis]) / widths(domain)[axis] for mark in marks]
        weights = np.array([CENTRE_WEIGHT, *[1 / max(len(marks), 1)] * len(marks)])
        changes = np.array([0, 1, *range(-1, -max(1, int(LEEWAY * nodes)) - 1, -1)])
        changes = changes[(changes == 0) | ((nodes + changes >= 3) & (nodes + 1 < fine.shape[axis]))]
        cells = nodes + changes - (axis not in domain.periodic)
        # Rounded here and below, so that the choice is the same in any units; ties go to the wanted size.
        positions = np.outer([fine.cells[axis], *cells], [0.5, *shares]).round(5)
        outwards = np.array([0, *(mark.outwards for mark in marks)])
        offsets = np.where(outwards, positions * outwards % 1, np.abs(positions - np.rint(positions)))
        mismatch = np.abs(offsets[1:] - offsets[0]) @ weights + CHANGE_WEIGHT * np.abs(changes) / nodes
        shape.append(int(nodes + changes[mismatch.round(4).argmin()]))
    return tuple(shape)


def _landmarks(data: Any) -> Iterator[Landmark]:
    """The points, the balls' centres and the boxes' faces in a region's defining data."""
    kind = data[0] if isinstance(data, list) else None
    if isinstance(data, np.ndarray):  # of Points
        for point in data[:MOST_LANDMARKS]:
            yield from itertools.starmap(Landmark, enumerate(point))
    elif kind in ("union", "complement"):
        for part in data[1:]:
            for mark in _landmarks(part):
                yield mark if kind == "union" else mark._replace(outwards=-mark.outwards)
    elif kind in ("Ball", "Box"):
        for field, outwards in [("centre", 0)] if kind == "Ball" else [("lo", -1), ("hi", 1)]:
            for axis, coordinate in zip(data[1]["axes"] or itertools.count(), data[1][field], strict=False):
                yield Landmark(axis, coordinate, outwards)
