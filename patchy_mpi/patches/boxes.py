"""Patches that are boxes of equal work: where paths spread, they have the shortest borders."""

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.problem.domain import Grid
from patchy_mpi.tiles.cuts import Cuts
from patchy_mpi.tiles.tiles import TILE_EDGE

UNEVEN = 0.05
"""The share of its work by which a box may be off, so that a cut suits the tiles."""
SMALL_TILES_FROM = 4
"""From this dimension on, whole tiles of halo would outweigh a patch. A cut through the middle of a tile
leaves room for both halos inside it."""

Box = tuple[tuple[int, int], ...]
"""The first node and the end along each axis. On a periodic axis the end may wrap around."""


def box_partition(fine: Grid, coarse: Grid, work: Floats, count: int) -> tuple[Cuts, Ints]:
    """By recursive bisection, given the `work` per fine node around each coarse node."""
    edge = TILE_EDGE[fine.dim]
    shift = edge // 2 * (fine.dim >= SMALL_TILES_FROM)
    starts = [shift * (axis in fine.domain.periodic and n > edge) for axis, n in enumerate(fine.shape)]
    jobs = [(tuple((start, start + n) for start, n in zip(starts, fine.shape, strict=True)), count)]
    boxes: list[Box] = []
    while jobs:
        box, parts = jobs.pop()
        if parts == 1 or all(end - first == 1 for first, end in box):
            boxes.append(box)
            continue
        axis, lower = _longest_axis(fine, box), parts // 2
        (first, end), sums = box[axis], np.cumsum(_work_by_layer(fine, coarse, work, box, axis))
        cut = _cut(np.arange(first + 1, end), sums[:-1] / sums[-1], lower / parts, edge, shift)
        jobs.append(((*box[:axis], (cut, end), *box[axis + 1 :]), parts - lower))
        jobs.append(((*box[:axis], (first, cut), *box[axis + 1 :]), lower))
    firsts = [
        np.unique([0, *(box[axis][0] % n for box in boxes if box[axis][1] - box[axis][0] < n)])
        for axis, n in enumerate(fine.shape)
    ]
    owners = np.zeros(tuple(map(len, firsts)), np.int64)
    for number, box in enumerate(boxes):
        inside = zip(firsts, box, fine.shape, strict=True)
        owners[np.ix_(*((nodes - first) % n < end - first for nodes, (first, end), n in inside))] = number
    return Cuts.of(fine, firsts), owners


def _longest_axis(fine: Grid, box: Box) -> int:
    """A whole periodic axis counts half, since cutting it makes two borders."""
    lengths = np.array([end - first for first, end in box])
    return int(np.argmax((lengths - 1) / (1 + fine.periodic * (lengths == fine.shape))))


def _work_by_layer(fine: Grid, coarse: Grid, work: Floats, box: Box, axis: int) -> Floats:
    nearest = [coarse.nearest_along(fine, np.arange(*span), other) for other, span in enumerate(box)]
    sums = work.reshape(coarse.shape)
    for other in reversed(range(fine.dim)):
        if other != axis:
            sums = np.moveaxis(sums, other, -1) @ np.bincount(nearest[other], minlength=coarse.shape[other])
    return sums[nearest[axis]]


def _cut(nodes: Ints, shares: Floats, wanted: float, edge: int, shift: int) -> int:
    """Among `nodes`, which have these `shares` of the work below them."""
    unevenness = np.abs(shares - wanted) / np.where(shares > wanted, wanted, 1 - wanted)
    for suits in (nodes % edge == shift, nodes % (edge // 2) == 0):
        if (suits & (unevenness <= UNEVEN)).any():
            return int(nodes[suits][unevenness[suits].argmin()])
    return int(nodes[unevenness.argmin()])
