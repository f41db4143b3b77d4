"""Dependency graphs: which vertex needs which, and with what weight."""

from typing import Any

import numpy as np

from patchy_mpi.arrays import Array, Floats, Numbers, Singles
from patchy_mpi.native.kernels import run_kernel
from patchy_mpi.tiles.layout import Graph


def _run(kernel: str, upstream: Numbers, order: Numbers, **given: Any) -> None:
    nothing = np.zeros(0, np.float32)
    fields: dict[str, Any] = (
        dict(weights=nothing, data=nothing, width=0, spare=order[:0], threshold=0.0) | given
    )
    run_kernel(
        f"tiles.kernels.graph.{kernel}",
        Graph(count=len(order), degree=upstream.shape[1], upstream=upstream, order=order, **fields),
    )


def causal_order(upstream: Array, priority: Floats) -> Numbers:
    """The vertices, each after those in its row of `upstream` (-1: none); cycles break at low `priority`."""
    order, spare = (
        np.argsort(priority).astype(np.int32),
        np.zeros(upstream.size + 4 * len(priority) + 1, np.int32),
    )
    _run("sort_upstream_first", upstream.astype(np.int32, copy=False), order, spare=spare)
    return order


def carry_downstream(
    upstream: Numbers, weights: Singles, order: Numbers, labels: Singles, columns: Array
) -> None:
    """Give each row of `labels` the mean of those where its chain ends.

    The chain of a column ends at the vertices that do not have it among their first `columns`.
    """
    spare = np.concatenate([columns, np.zeros(len(order), np.int32)], dtype=np.int32)
    _run("pull", upstream, order, weights=weights, data=labels, width=labels.shape[1], spare=spare)


def visits(upstream: Numbers, weights: Singles, order: Numbers, starts: Array, negligible: float) -> Singles:
    """How often chains, `starts[i]` of them from each vertex, are expected to pass through each vertex."""
    data = np.zeros((len(starts), 2), np.float32)
    data[:, 0] = starts
    _run("push", upstream, order, weights=weights, data=data, width=2, threshold=negligible)
    return data[:, 1]
