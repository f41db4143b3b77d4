"""The paper's E1 and E-infinity between two result files."""

import os
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import shape_text
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Grid
from patchy_mpi.storage.assembly import slabs
from patchy_mpi.storage.format import read_grid
from patchy_mpi.storage.opening import open_result

SLAB_NODES = 1 << 20


@dataclass(frozen=True)
class Difference:
    """Nodes that are inf in both results agree. Those inf in only one are counted apart."""

    nodes: int
    mean: float
    """E1: the sum of absolute differences, divided by the number of all nodes."""
    largest: float
    largest_at: tuple[float, ...] | None
    inf_in_both: int
    inf_only_in_first: int
    inf_only_in_second: int


def compare(first: str | os.PathLike[str], second: str | os.PathLike[str]) -> Difference:
    with open_result(first) as file_a, open_result(second) as file_b:
        grid, other = read_grid(file_a), read_grid(file_b)
        if _nodes_of(grid) != _nodes_of(other):
            raise InputError(
                f"the grids differ: {first} has {_grid_text(grid)}, but {second} has {_grid_text(other)}"
            )
        total, largest, largest_at = 0.0, 0.0, None
        both = only_a = only_b = 0
        for box in slabs(grid.shape, SLAB_NODES):
            slab = tuple(map(slice, box.first, box.end))
            a, b = file_a["value"][slab].ravel(), file_b["value"][slab].ravel()
            for path, values in ((first, a), (second, b)):
                if not (values > -np.inf).all():
                    raise InputError(f"{path} is damaged: its values hold NaN or -inf")
            inf_a, inf_b = np.isinf(a), np.isinf(b)
            both += int((inf_a & inf_b).sum())
            only_a += int((inf_a & ~inf_b).sum())
            only_b += int((inf_b & ~inf_a).sum())
            gap = np.abs(np.subtract(a, b, out=np.zeros(len(a)), where=~(inf_a | inf_b)))
            total += float(gap.sum())
            if gap.max() > largest:
                index = np.add(box.first, np.unravel_index(gap.argmax(), box.shape))
                largest, largest_at = float(gap.max()), tuple(grid.points(index).tolist())
    return Difference(grid.size, total / grid.size, largest, largest_at, both, only_a, only_b)


def _nodes_of(grid: Grid) -> tuple[object, ...]:
    """What places the nodes. The axes' names do not."""
    return grid.shape, grid.domain.lo, grid.domain.hi, grid.domain.periodic


def _grid_text(grid: Grid) -> str:
    domain = grid.domain
    # Every digit, or two boxes that differ by round-off would read the same.
    box = " x ".join(f"[{lo!r}, {hi!r}]" for lo, hi in zip(domain.lo, domain.hi, strict=True))
    periodic = ", ".join(domain.names[axis] for axis in domain.periodic)
    return f"{shape_text(grid.shape)} nodes on {box}" + (f" (periodic: {periodic})" if periodic else "")
