"""The tables and the memory with which a thread works on one tile at a time."""

import functools

import numpy as np

from patchy_mpi.arrays import offsets
from patchy_mpi.iteration.layout import Scratch
from patchy_mpi.scheme.layout import LANES, Window


@functools.cache
def window(dim: int, edge: int) -> Window:
    steps, powers = offsets(dim, -1, 1), np.arange(dim - 1, -1, -1)
    row_strides = (edge + 2) ** powers // (edge + 2)
    swaps = np.tile(np.arange(dim), (dim, 1))
    swaps[:, -1], swaps[range(dim), range(dim)] = range(dim), dim - 1
    tile, place = np.divmod(np.indices((edge + 2,) * dim).reshape(dim, -1).T - 1, edge)
    cells = np.column_stack([(tile + 1) @ 3**powers, place @ edge**powers])
    lines = cells[(tile[:, -1] != 0) | (place[:, -1] % LANES == 0)]
    fetches = -(-len(lines) // edge ** (dim - 1))
    cell_steps = [steps[:, swap] @ (edge + 2) ** powers for swap in swaps]
    return Window(
        rows=(edge + 2) ** (dim - 1),
        fetches=fetches,
        cache_lines=np.resize(lines, (edge ** (dim - 1), fetches, 2)),
        swapped=np.array([(steps[:, swap] + 1) @ 3**powers for swap in swaps]),
        row_steps=steps[::3] @ row_strides,
        cells=np.array([*cell_steps, steps @ 3**powers * LANES]),
        row_strides=row_strides[swaps],
        node_strides=edge**powers,
        lane_nodes=np.outer(edge**powers, np.arange(LANES) % edge),
    )


def window_scratch(dim: int, edge: int) -> Scratch:
    side = edge + 2
    rows = side ** (dim - 1)
    return Scratch(
        value=np.zeros(rows * side + LANES),
        risk=np.zeros(rows * side + LANES),
        inner=np.zeros(rows, np.int64),
        free=np.zeros(rows, np.int64),
        dirty=np.zeros(rows, np.int64),
        blocked=np.zeros(rows, np.int64),
        sources=np.zeros((rows, 3), np.int64),
        axis_maps=np.zeros((dim, 2, side), np.int64),
        shut=np.zeros(3**dim, np.int64),
    )
