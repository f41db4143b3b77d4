"""Broadcasts and exchanges of any size. Before MPI 4, a count or an offset must fit in 31 bits."""

import pickle
from typing import Any, TypeVar

import numpy as np

from patchy_mpi.arrays import Array, Ints
from patchy_mpi.parallel.launcher import load_mpi

T = TypeVar("T")
MESSAGE_BYTES = 1 << 30
"""The most that a rank sends or receives in one call. Some libraries overflow on bytes, not elements."""


def broadcast(comm: Any, item: T, root: int) -> T:
    """The `item` of rank `root`. The arrays inside it travel as they are, without a copy."""
    gives, buffers = comm.Get_rank() == root, []
    if gives:
        arrays: list[pickle.PickleBuffer] = []
        outline = pickle.dumps(item, protocol=5, buffer_callback=arrays.append)
        buffers = [memoryview(outline), *(array.raw() for array in arrays)]
    sizes = comm.bcast([buffer.nbytes for buffer in buffers], root=root)
    if not gives:
        buffers = [np.empty(size, np.uint8).data for size in sizes]
    for buffer in buffers:
        for start in range(0, buffer.nbytes, MESSAGE_BYTES):
            comm.Bcast(buffer[start : start + MESSAGE_BYTES], root=root)
    return item if gives else pickle.loads(buffers[0], buffers=buffers[1:])


def all_to_all(comm: Any, rows: Array, counts: Ints, incoming: Ints) -> Array:
    """Send `counts[r]` consecutive rows to each rank r, and return the `incoming[r]` rows from each."""
    sent, width = np.ascontiguousarray(rows), rows.shape[1]
    received = np.empty((incoming.sum(), width), rows.dtype)
    largest = np.array([max(sent.nbytes, received.nbytes), counts.max()], np.int64)
    comm.Allreduce(load_mpi().IN_PLACE, largest, op=load_mpi().MAX)
    if largest[0] <= MESSAGE_BYTES:
        comm.Alltoallv([sent, counts * width], [received, incoming * width])
        return received
    step = max(1, MESSAGE_BYTES // (len(counts) * width * rows.itemsize))
    for start in range(0, largest[1], step):
        leaving, arriving = _pieces(sent, counts, start, step), _pieces(received, incoming, start, step)
        lengths = np.array([len(piece) for piece in arriving])
        parcel = np.empty((lengths.sum(), width), rows.dtype)
        comm.Alltoallv(
            [np.concatenate(leaving), [piece.size for piece in leaving]], [parcel, lengths * width]
        )
        for piece, content in zip(arriving, _pieces(parcel, lengths, 0, step), strict=True):
            piece[:] = content
    return received


def _pieces(rows: Array, counts: Ints, start: int, length: int) -> list[Array]:
    """A view of the same part of each rank's rows."""
    return [part[start : start + length] for part in np.split(rows, np.cumsum(counts)[:-1])]
