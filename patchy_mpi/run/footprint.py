"""How many nodes, and how much memory and disk, a solve will take. Worked out at coarse resolution."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Bools, Bytes, Floats, Ints
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.discretisation import Probes
from patchy_mpi.patches.overlap import patch_marks
from patchy_mpi.patches.plan import Plan
from patchy_mpi.problem.controls import samples
from patchy_mpi.problem.definition import Problem
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.layout import COMPUTED, OWNED
from patchy_mpi.storage.shares import rounds
from patchy_mpi.tiles.tiles import TILE_EDGE

PROCESS_BYTES = 120e6
"""Of a rank without its patches: Python and the libraries."""
DECODING_BYTES = 22
"""Per node, of the temporaries that turn a value and its risk into the value that is written."""
RUN_BYTES = 60
"""Of the tables with which the write finds a run of nodes, a tile's edge long; as much again to send it."""
HALO_BYTES = 80
"""Per node beside a patch, in an exchange: its address, what was last sent, and the tables that find them."""
SAMPLED_BLOCKS = 1 << 16
"""Counts are exact along an axis with up to this many nodes, and sampled beyond."""


@dataclass(frozen=True)
class Footprint:
    """Of one patch."""

    owned: int
    computed: int
    memory: int
    """Bytes while it is being solved."""
    released: int
    """The part of them that is free again once it is solved."""
    writing: dict[int, tuple[int, int]]
    """By the number of ranks: the bytes of its part in one round of the write, and of the whole round."""


def bytes_per_node(problem: Problem, plan: Plan, keeps_risk: bool) -> float:
    """Of a solved patch: value, state and schedule; risk; fields; correction; coarse control."""
    return (
        9.7
        + 8 * keeps_risk
        + _field_bytes(problem)
        + 4 * (plan.order == 2)
        + 8 * bool(plan.iteration.shortlists)
    )


def _field_bytes(problem: Problem) -> int:
    """Per node: the samples, and the index of the tolls. How many nodes have tolls is not known yet."""
    return 8 * len(problem.fields) + 4 * bool(problem.fields)


def feedback_bytes(problem: Problem, plan: Plan) -> int:
    """Per node, of the first-order feedback that order 2 keeps until it has made its correction."""
    return 4 * (problem.domain.dim + 1) if plan.order == 2 else 0


def result_bytes(problem: Problem, plan: Plan, keeps_risk: bool) -> int:
    control = 8 * samples(problem.controls).shape[1] if plan.stores_control else 0
    datasets = math.prod(plan.grid) * (8 + 2 + 4 * keeps_risk + control) + 8 * sum(plan.grid)
    error_map = 4 * Probes.within(Grid(problem.domain, plan.grid)).cells.size
    return datasets + error_map + 32_768 + 512 * plan.patches


def checkpoint_bytes(problem: Problem, plan: Plan, keeps_risk: bool) -> int:
    """Without the overlap."""
    per_node = bytes_per_node(problem, plan, keeps_risk) - _field_bytes(problem)
    return round(math.prod(plan.grid) * (per_node + feedback_bytes(problem, plan)))


def footprints(team: Team, whole: Decomposition, problem: Problem, plan: Plan) -> list[Footprint]:
    """Collective. Of every patch, in order."""
    grid, mine = Grid(problem.domain, plan.grid), {}
    keeps_risk = whole.scheme.encoding.keeps_risk
    edge, per_node = TILE_EDGE[grid.dim], bytes_per_node(problem, plan, keeps_risk)
    feedback, in_turn = feedback_bytes(problem, plan), not plan.exchanges
    stored_bytes = result_bytes(problem, plan, keeps_risk) // grid.size
    with team.together():
        for number in range(team.rank, plan.patches, team.size):
            marks, rim = patch_marks(whole, np.flatnonzero(whole.owners == number), plan, grid.shape)
            near = functools.partial(_blocks_near, whole.cuts or Grid(grid.domain, marks.shape), grid)
            stored = near(marks & COMPUTED > 0, edge, rim + plan.halo) * edge**grid.dim
            owned, computed = near(marks & OWNED > 0, 1, 0), near(marks & COMPUTED > 0, 1, rim)
            beside = near(marks & OWNED > 0, 1, plan.halo) - owned if plan.exchanges else 0
            mine[number] = Footprint(
                owned=owned,
                computed=computed,
                memory=round(stored * (per_node + feedback)) + beside * HALO_BYTES,
                released=stored * feedback * in_turn,
                writing={
                    ranks: write_buffers(_even(marks, whole), grid, ranks, stored_bytes, keeps_risk)
                    for ranks in {team.size, plan.patches}
                },
            )
    found = {number: footprint for part in team.gather(mine) for number, footprint in part.items()}
    return [found[number] for number in range(plan.patches)]


def _even(marks: Bytes, whole: Decomposition) -> Bytes:
    """On an even grid, so that each entry stands for as many nodes."""
    if whole.cuts is None or whole.level is None:
        return marks
    coarse = whole.level.grid
    rows = (whole.cuts.nearest_along(coarse, np.arange(n), axis) for axis, n in enumerate(coarse.shape))
    return marks[np.ix_(*rows)]


def write_buffers(
    marks: Bytes, grid: Grid, ranks: int, stored_bytes: int, keeps_risk: bool
) -> tuple[int, int]:
    """The most bytes that a patch needs in one round of the write, and that all patches together do.

    A round covers a slab that grows with the ranks, and may lie mostly in one patch. The patch's values in
    it are decoded, overlap and all, and the owned nodes are packed with `stored_bytes` each.
    """
    first, end = next(rounds(grid, ranks)).T
    nodes = int((end - first).sum())
    tables = RUN_BYTES / TILE_EDGE[grid.dim]
    packed, decoded = stored_bytes + tables, DECODING_BYTES * keeps_risk + tables
    rows = marks.reshape(len(marks), -1)
    per_node = packed * (rows & OWNED > 0).mean(axis=1) + decoded * (rows & COMPUTED > 0).mean(axis=1)
    # With few ranks a round is several slabs, far apart, which could each be where the patch is widest.
    widest = np.sort(per_node)[-math.ceil(len(marks) * nodes / grid.size) :]
    return round(nodes * widest.mean()), round(nodes * (packed + decoded))


def rank_memory(patches: list[Footprint], ranks: int) -> list[int]:
    """The bytes of each rank, which holds all its patches at once."""
    return [round(PROCESS_BYTES) + _peak(patches[rank::ranks], ranks) for rank in range(ranks)]


def _peak(patches: list[Footprint], ranks: int) -> int:
    if not patches:
        return 0
    parts, wholes = zip(*(patch.writing[ranks] for patch in patches), strict=True)
    passing = max(min(sum(parts), wholes[0]), *(patch.released for patch in patches))
    return sum(patch.memory - patch.released for patch in patches) + passing


def _blocks_near(coarse: Grid, grid: Grid, marked: Bools, edge: int, reach: int) -> int:
    """How many blocks of `edge` fine nodes a side come within `reach` nodes of the `marked` coarse cells."""
    weights = []
    for axis in range(grid.dim):
        first, last, count = _spans(coarse, grid, axis, edge, reach)
        along = np.moveaxis(marked, axis, 0)
        used = _any_within(np.logical_or.reduce(along, axis=tuple(range(1, grid.dim))), first, last)
        marked = np.moveaxis(_any_within(along, first[used], last[used]), 0, axis)
        weights.append(count[used])
    total = marked.astype(float)
    for count in reversed(weights):
        total = total @ count
    return round(float(total))


@functools.lru_cache(maxsize=32)
def _spans(coarse: Grid, grid: Grid, axis: int, edge: int, reach: int) -> tuple[Ints, Ints, Floats]:
    """Along `axis`, the distinct spans of coarse nodes that blocks see, and how many blocks see each."""
    nodes, size = grid.shape[axis], coarse.shape[axis]
    blocks = -(-nodes // edge)
    starts = np.linspace(0, blocks - 1, min(blocks, SAMPLED_BLOCKS)).round().astype(np.int64) * edge
    ends = np.stack([starts - reach, np.minimum(starts + edge, nodes) - 1 + reach])
    first, last = coarse.nearest_along(grid, grid.fold(ends, axis), axis)
    if axis in grid.domain.periodic:
        unfolded = coarse.nearest_unfolded(grid, ends, axis)
        all_round = unfolded[1] - unfolded[0] >= size - 1
        first[all_round], last[all_round] = 0, size - 1
    spans, count = np.unique(first * size + last, return_counts=True)
    return spans // size, spans % size, count.astype(np.float64) * (blocks / len(starts))


def _any_within(marked: Bools, first: Ints, last: Ints) -> Bools:
    """Whether any row from `first` to `last` is marked. A span may wrap around."""
    before = np.zeros((len(marked) + 1, *marked.shape[1:]), np.int32)
    np.cumsum(marked, axis=0, out=before[1:])
    return before[last + 1] - before[first] + np.multiply.outer(first > last, before[-1]) > 0
