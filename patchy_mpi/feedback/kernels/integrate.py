"""Holding a control for a step, by Runge-Kutta's fourth order.

The independent variable is the distance, so a step stays short however much the speed changes in it.
"""

from patchy_mpi.feedback.kernels.decide import blend_fields
from patchy_mpi.feedback.layout import FIRST_FIELD, Holding, Integration
from patchy_mpi.native.compiler import piece, routine
from patchy_mpi.native.primitives import call, shifted, stack_floats
from patchy_mpi.native.simd import larger, load, magnitude, splat, store
from patchy_mpi.scheme.layout import LANES
from patchy_mpi.tiles.kernels.blocks import NOT_A_NUMBER, confined, find_nodes


@routine
def integrate(job: Integration) -> bool:
    """Fills in `change`, with NaN where the user's functions fail. False if a block is missing."""
    blocks, dim = job.blocks, job.blocks.dim
    at, slope = stack_floats(), stack_floats()
    for row in range(dim + 2):
        store(job.change, row, splat(0.0))
        store(slope, row, splat(0.0))
    for stage in range(4):
        share, weight = 1.0 if stage == 3 else 0.5, 1 / 6 if stage % 3 == 0 else 1 / 3
        for i in range(dim * LANES):
            at[i] = confined(blocks, job.points[i] + share * slope[i], i // LANES)
        for i in range(LANES if blocks.components > FIRST_FIELD else 0):
            if not find_nodes(blocks, shifted(at, i), LANES, 2):
                return False
            blend_fields(blocks, shifted(job.fields, i))
        works = call(job.model, (0, at, job.fields, 1, job.controls, 0, slope))
        rate = load(job.least_rate, 0)
        for axis in range(dim):
            rate = larger(magnitude(load(slope, axis)) * (1.0 / blocks.spacing[axis]), rate)
        time = load(job.length, 0) / rate if works else splat(NOT_A_NUMBER)
        store(slope, dim + 1, splat(1.0))
        for row in range(dim + 2):
            store(slope, row, load(slope, row) * time)
            store(job.change, row, load(job.change, row) + weight * load(slope, row))
    return True


@piece
def hold_all(job: Holding) -> int:
    """Goes on until it is done, or a block is missing."""
    step, dim, width = job.integration, job.integration.blocks.dim, job.integration.width
    for first in range(job.done[0], job.count, LANES):
        job.done[0] = first
        for number in range(job.steps):
            for i in range(LANES):
                path = min(first + i, job.count - 1)
                row = path * job.steps + number
                start = shifted(job.ends, (row - 1) * dim) if number else shifted(job.starts, path * dim)
                for axis in range(dim):
                    step.points[axis * LANES + i] = start[axis]
                for component in range(width):
                    step.controls[component * LANES + i] = job.controls[row * width + component]
                step.length[i], step.least_rate[i] = job.lengths[row], job.least_rates[path]
            if not integrate(step):
                return 0
            for i in range(min(LANES, job.count - first)):
                row = (first + i) * job.steps + number
                for axis in range(dim):
                    job.ends[row * dim + axis] = step.points[axis * LANES + i] + step.change[axis * LANES + i]
                job.costs[row] = step.change[dim * LANES + i]
                job.durations[row] = step.change[(dim + 1) * LANES + i]
    return 0
