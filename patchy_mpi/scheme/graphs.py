"""Dependency graphs: which vertex needs which, and with what weight."""

from typing import Any

import numpy as np

from patchy_mpi.arrays import Array, Floats, Ints
from patchy_mpi.scheme.compiled import run_kernel
from patchy_mpi.scheme.layout import Graph


def _run(kernel: str, upstream: Ints, order: Ints, **given: Any) -> None:
    unused = dict(weights=np.zeros(0), data=np.zeros(0), width=0, spare=order[:0], threshold=0.0)
    fields: dict[str, Any] = unused | given
    run_kernel(
        f"graph.{kernel}",
        Graph(count=len(order), degree=upstream.shape[1], upstream=upstream, order=order, **fields),
    )


def causal_order(upstream: Ints, priority: Floats) -> Ints:
    """The vertices, each after those in its row of `upstream` (-1: none); cycles break at low `priority`."""
    order = np.argsort(priority)
    _run("sort_upstream_first", upstream, order, spare=np.zeros(upstream.size + 4 * len(order) + 1, np.int64))
    return order


def carry_downstream(upstream: Ints, weights: Floats, order: Ints, labels: Floats) -> None:
    """Replace each row of `labels` by the mean of those where its chain ends. Labels are of size 1."""
    _run("pull", upstream, order, weights=weights, data=labels, width=labels.shape[1], threshold=1e-3)


def visits(upstream: Ints, weights: Floats, order: Ints, starts: Floats, negligible: float) -> Floats:
    """How often chains, `starts[i]` of them from each vertex, are expected to pass through each vertex."""
    data = np.stack([starts, np.zeros(len(starts))], axis=1)
    _run("push", upstream, order, weights=weights, data=data, width=2, threshold=negligible)
    return data[:, 1]


def simplex(foot: Array) -> tuple[Ints, Floats]:
    """Steps (n, vertex, axis) and weights (n, vertex) of the Kuhn simplex that holds each `foot`."""
    count, dim = foot.shape
    size = np.abs(foot.T).astype(np.float64)
    sign = np.sign(foot.T).astype(np.int8)
    steps, weights = np.empty((dim, dim, count), np.int8), np.empty((dim, count))
    for axis in range(dim):
        slower = np.zeros(count)
        for other in range(dim):
            ahead = size[other] >= size[axis] if other <= axis else size[other] > size[axis]
            steps[axis, other] = sign[other] * ahead
            np.maximum(slower, size[other] * ~ahead, out=slower)
        weights[axis] = size[axis] - slower
    return steps.transpose(2, 0, 1), weights.T  # type: ignore[return-value]
