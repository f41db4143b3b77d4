"""The two interpolations at a step's foot: sum_k rate_k around_k and sum_k rate_k, over the neighbours k."""

from typing import Any

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.simd import (
    ALL_LANES,
    Lanes,
    across_rows,
    bits,
    lane,
    larger,
    load,
    magnitude,
    root,
    smaller,
    splat,
    where,
)


@piece
def pick(array: Floats, rows: Lanes) -> Lanes:
    """Each lane from its own row. Nodes side by side mostly want the same one."""
    first = lane(rows, 0)
    return load(array, int(first)) if bits(rows == first) == ALL_LANES else across_rows(array, rows)


@piece
def cell_velocity(job: Any, motion: Floats, axis: int) -> Lanes:
    return load(motion, axis) * job.tiles.inverse_spacing[axis]


@piece
def _step(job: Any, motion: Floats, axis: int) -> Lanes:
    return where(load(motion, axis) < 0.0, -job.window.strides[axis], job.window.strides[axis])


@piece
def _simplex_flux(job: Any, motion: Floats, around: Floats) -> tuple[Lanes, Lanes]:
    """For a foot on the cube of neighbours, in Kuhn's triangulation.

    With the speeds sorted downwards, vertex k takes one step along each of the k fastest axes, and its
    rate is speed k less speed k + 1.
    """
    total, fastest = splat(0.0), splat(0.0)
    for axis in range(job.tiles.dim):
        speed = magnitude(cell_velocity(job, motion, axis))
        vertex, slower = _step(job, motion, axis) + 3**job.tiles.dim // 2, splat(0.0)
        for other in range(job.tiles.dim):
            if other != axis:
                other_speed = magnitude(cell_velocity(job, motion, other))
                ahead = other_speed >= speed if other < axis else other_speed > speed
                vertex += where(ahead, _step(job, motion, other), 0.0)
                slower = larger(slower, where(ahead, 0.0, other_speed))
        total += (speed - slower) * pick(around, vertex)
        fastest = larger(fastest, speed)
    return total, fastest


@piece
def _multilinear_flux(job: Any, motion: Floats, around: Floats) -> tuple[Lanes, Lanes]:
    """For the paper's foot, at a fixed distance, with multilinear interpolation."""
    squares = splat(0.0)
    for axis in range(job.tiles.dim):
        squares += load(motion, axis) * load(motion, axis)
    rate = root(squares) / job.rule.step
    time = where(rate > 0.0, 1.0 / rate, 0.0)
    total, weights = splat(0.0), splat(0.0)
    for corner in range(1, 1 << job.tiles.dim):
        weight, vertex = splat(1.0), splat(3**job.tiles.dim // 2)
        for axis in range(job.tiles.dim):
            share = smaller(magnitude(cell_velocity(job, motion, axis)) * time, 1.0)
            if corner >> axis & 1:
                weight, vertex = weight * share, vertex + _step(job, motion, axis)
            else:
                weight = weight * (1.0 - share)
        total += weight * pick(around, vertex)
        weights += weight
    return total * rate, weights * rate


@piece
def flux(job: Any, motion: Floats, around: Floats) -> tuple[Lanes, Lanes]:
    return (
        _multilinear_flux(job, motion, around) if job.rule.multilinear else _simplex_flux(job, motion, around)
    )
