"""The best control at a point, given the potential one step away in every direction.

It minimises (cost + sum_k rate_k U_k) / (sum_k rate_k + discount + cost / dead) on Kuhn's simplices.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.feedback.steering import affine_parts, best_controls, steer
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.interpolation import offsets

FORBIDDEN = 1e30
"""Stands for inf, in cost scales, where a weight of 0 must cancel it."""
ALLOWED_EXCESS = 0.1
"""A control from a gradient is kept if it loses at most this share of a step's cost."""


def descend(model: Model, scheme: Scheme, grid: Grid, points: Floats, around: Floats) -> tuple[Floats, ...]:
    """The controls, the minima, and the cost of a step of one cell. `around` is (n, 3^dim)."""
    count, fields = len(points), model.fields_at(points)
    controls, lowest = np.empty((count, model.samples.shape[1])), np.empty(count)

    def objective_at(rows: Ints) -> Callable[[Floats], Floats]:
        return _objective(model, scheme, grid, points[rows], fields[rows], around[rows])

    def step_costs() -> Floats:
        velocity, cost = model.evaluate(points, controls[:, None], fields)
        rate = np.abs(velocity[..., 0] / grid.spacing[:, None]).max(axis=0) + model.problem.discount
        return np.nan_to_num(cost[:, 0] / rate)

    with np.errstate(all="ignore"):
        rows = np.arange(count)
        if not scheme.encoding.keeps_risk:
            # The velocity is affine in a direction, so a gradient gives its control without a search.
            walled = np.isinf(around).any(axis=1)
            trials = _against_gradients(model, grid, points, fields, around)
            totals = objective_at(rows)(trials)
            controls, lowest = trials[rows, totals.argmin(axis=1)], totals.min(axis=1)
            excess = lowest - around[:, around.shape[1] // 2]
            rows = np.flatnonzero(walled | ~(excess <= ALLOWED_EXCESS * step_costs()))
        if len(rows):
            controls[rows], lowest[rows] = best_controls(model, scheme, len(rows), objective_at(rows))
        if len(rows) and not scheme.encoding.keeps_risk:
            # A search misses the one direction that leads between two walls.
            steps = offsets(grid.dim, -1, 1)
            row, step = np.nonzero((around[rows] < lowest[rows, None]) & steps.any(axis=1))
            row = rows[row]
            steered, _, costs = steer(model, scheme, grid, points[row], steps[step] * grid.spacing)
            totals = costs + around[row, step]
            np.minimum.at(lowest, row, totals)
            controls[row[totals == lowest[row]]] = steered[totals == lowest[row]]
        return controls, lowest, step_costs()


def _objective(
    model: Model, scheme: Scheme, grid: Grid, points: Floats, fields: Floats, around: Floats
) -> Callable[[Floats], Floats]:
    table = np.minimum(around, FORBIDDEN * scheme.cost_scale).ravel()
    centres = (np.arange(len(points)) * around.shape[1] + around.shape[1] // 2)[:, None]

    def objective(controls: Floats) -> Floats:
        velocity, cost = model.evaluate(points, controls, fields)
        flux, rate = _simplex_flux(velocity, grid.spacing, table, centres)
        if scheme.encoding.keeps_risk:
            rate = rate + model.problem.discount + cost / scheme.encoding.dead
        return np.fmin((cost + flux) / rate, np.inf)

    return objective


def _simplex_flux(velocity: Floats, spacing: Floats, table: Floats, centres: Ints) -> tuple[Floats, Floats]:
    """(sum_k rate_k U_k, sum_k rate_k), where vertex k takes one step along each of the k fastest axes."""
    dim = len(spacing)
    speeds = [np.abs(velocity[axis]) * (1 / spacing[axis]) for axis in range(dim)]
    strides = [(1 - 2 * (velocity[axis] < 0).astype(np.int16)) * 3 ** (dim - 1 - axis) for axis in range(dim)]
    for last in range(dim - 1, 0, -1):  # a bubble sort, fastest first
        for i in range(last):
            swap = (speeds[i] < speeds[i + 1]) * (strides[i + 1] - strides[i])
            strides[i], strides[i + 1] = strides[i] + swap, strides[i + 1] - swap
            speeds[i], speeds[i + 1] = np.maximum(*speeds[i : i + 2]), np.minimum(*speeds[i : i + 2])
    flux, vertex = np.zeros(speeds[0].shape), centres
    for k in range(dim):
        vertex = vertex + strides[k]
        flux += table.take(vertex) * (speeds[k] - speeds[k + 1] if k + 1 < dim else speeds[k])
    return flux, speeds[0]


def _against_gradients(model: Model, grid: Grid, points: Floats, fields: Floats, around: Floats) -> Floats:
    """For velocities c + B a, the directions -B' p (n, gradients, dim) for each gradient p of `around`."""
    rises = around - around[:, around.shape[1] // 2, None]
    gradients = (rises @ _differences(grid.dim)).reshape(len(points), -1, grid.dim)
    trials = gradients @ (affine_parts(model, points, fields)[0] / -grid.spacing[:, None])
    trials /= np.sqrt(np.einsum("nki,nki->nk", trials, trials))[..., None]
    return np.where(np.isfinite(trials), trials, grid.dim**-0.5)


@functools.cache
def _differences(dim: int) -> Floats:
    """The matrix (3^dim, gradients * dim) that gives the central gradient, then that of each simplex."""
    strides, centre, axes = 3 ** np.arange(dim)[::-1], 3**dim // 2, np.arange(dim)
    simplices = list(itertools.product(itertools.permutations(axes), itertools.product((-1, 1), repeat=dim)))
    matrix = np.zeros((3**dim, 1 + len(simplices), dim))
    matrix[centre + strides, 0, axes], matrix[centre - strides, 0, axes] = 0.5, -0.5
    for number, (order, signs) in enumerate(simplices, start=1):
        vertex = centre
        for axis in order:
            matrix[vertex, number, axis] = -signs[axis]
            vertex += signs[axis] * strides[axis]
            matrix[vertex, number, axis] = signs[axis]
    return matrix.reshape(3**dim, -1)
