"""How fine a grid the problem's data calls for, and what to say when data and grid do not agree."""

import math
from collections.abc import Iterator

import numpy as np

from patchy_mpi.arrays import Floats, shape_text
from patchy_mpi.problem.definition import Problem
from patchy_mpi.problem.domain import Domain, Grid, widths
from patchy_mpi.problem.fields.coordinates import SAME_SAMPLE, typical_step
from patchy_mpi.problem.fields.layout import Placement
from patchy_mpi.problem.georeference import reference_system_warnings
from patchy_mpi.problem.placements import placements

DEFAULT_NODES = {1: 1000, 2: 400, 3: 100, 4: 30, 5: 14, 6: 9}
"""Per axis, by dimension, where there is no data to follow."""
NEARLY_DEFAULT = 0.75
"""Data with this share of the default nodes is solved on its own samples, not on twice as many."""
MOST_DEFAULT_NODES = {1: 2**24, 2: 2**24} | dict.fromkeys(range(3, 7), 2**22)
"""In all. About what one core solves in a minute; a node costs more beyond two dimensions."""


def default_grid(problem: Problem, at_least: tuple[int, ...] | int = 2) -> tuple[int, ...]:
    """On each axis a whole number of cells per step of the finest data, so that nodes fall on samples."""
    domain = problem.domain
    plain, finest = DEFAULT_NODES[domain.dim], np.zeros(domain.dim)
    for placement in placements(problem):
        np.maximum(finest, _steps_across(placement, domain), out=finest)
    ends = np.array([axis not in domain.periodic for axis in range(domain.dim)])
    steps = np.where(finest > 0, finest, plain - ends)
    is_enough = steps + ends >= np.maximum(NEARLY_DEFAULT * plain, at_least)
    cells_per_step = np.where(is_enough, 1, np.ceil((plain - ends) / steps))
    # Extra cells go first if that is too many nodes, and then the data's own.
    for cells in (steps * cells_per_step, np.maximum(steps, plain - ends)):
        shape = np.ceil(cells - SAME_SAMPLE).astype(int) + ends
        if math.prod(shape.tolist()) <= MOST_DEFAULT_NODES[domain.dim]:
            return tuple(shape.tolist())
    while (excess := math.prod(shape.tolist()) / MOST_DEFAULT_NODES[domain.dim]) > 1:
        shape = np.maximum(shape / excess ** (1 / np.sum(shape > plain)), plain).astype(int)
    return tuple(shape.tolist())


def data_warnings(problem: Problem, grid: Grid) -> list[str]:
    """Every way in which the fields and masks may not be used as their owner meant."""
    found, texts = placements(problem), []
    for placement in found:
        texts += [*placement.warnings, *_transposed(placement, grid)]
    texts += [*_stepped_over(found, grid), *reference_system_warnings(found)]
    return list(dict.fromkeys(texts))


def _steps_across(placement: Placement, domain: Domain) -> Floats:
    """Per domain axis, how many of the data's steps make up its width; 0 where the data has no axis."""
    counts = np.zeros(domain.dim)
    for axis, knots in zip(placement.along, placement.knots, strict=True):
        first = max(int(np.searchsorted(knots, domain.lo[axis], side="right")) - 1, 0)
        inside = knots[first : np.searchsorted(knots, domain.hi[axis]) + 1]
        if len(inside) > 1 and (span := inside[-1] - inside[0]) > 0:
            # Of even steps the mean is the more exact, as each one carries its own rounding.
            typical, mean = typical_step(inside), span / (len(inside) - 1)
            step = mean if abs(typical - mean) <= SAME_SAMPLE * mean else typical
            counts[axis] = widths(domain)[axis] / step
    whole = np.round(counts)
    return np.where(np.abs(counts - whole) <= SAME_SAMPLE, whole, counts)


def _stepped_over(found: list[Placement], grid: Grid) -> Iterator[str]:
    """One warning for all the data that is finer than the grid."""
    labels, needed = [], grid.cells.astype(float)
    for placement in found:
        steps = _steps_across(placement, grid.domain)
        steps[np.arange(grid.dim) == grid.domain.time] = 0  # a march stops at every record
        # A grid with as many nodes as there are samples is the data's own, even if it spans the pixels' rims.
        if (steps > grid.cells + 1).any():
            labels.append(placement.layout.label)
            needed = np.maximum(needed, steps)
    if labels:
        shape = np.ceil(needed).astype(int) + grid.shape - grid.cells
        yield (
            f"the grid {shape_text(grid.shape)} steps over samples of {', '.join(dict.fromkeys(labels))}, "
            f"and may miss narrow features or close narrow passages; the grid {shape_text(shape.tolist())} "
            "would see them all"
        )


def _transposed(placement: Placement, grid: Grid) -> Iterator[str]:
    """For an array without coordinates whose axes, in another order, would suit the grid or the domain."""
    shape, along = placement.layout.shape, list(placement.along)
    if not all(placement.spanning) or shape == shape[::-1]:
        return
    nodes, lengths = tuple(grid.shape[axis] for axis in along), widths(grid.domain)[along]
    ends = np.subtract(nodes, grid.cells[along])

    def has_square_cells(counts: tuple[int, ...]) -> bool:
        # The samples may be the cells' corners or their centres.
        spacings = lengths / (np.array(counts) - ends), lengths / counts
        return any(np.allclose(spacing, spacing[0], rtol=1e-6, atol=0) for spacing in spacings)

    start = f"{placement.layout.label} has shape {shape_text(shape)} and no coordinates, but"
    if shape != nodes and sorted(shape) == sorted(nodes):
        yield f"{start} the grid is {shape_text(nodes)}; array axis i runs along x[i], so is it transposed?"
    elif has_square_cells(shape[::-1]) and not has_square_cells(shape):
        yield (
            f"{start} the domain {grid.domain} has the proportions of {shape_text(shape[::-1])}; array axis "
            "i runs along x[i], so is it transposed? Give coords= if not"
        )
