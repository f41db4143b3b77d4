"""Writing through parallel HDF5, where h5py was built for it."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from patchy_mpi.arrays import Array
from patchy_mpi.parallel.files import WriteStretch, closed_together, mpi_io_name
from patchy_mpi.parallel.team import Team

Box = tuple[tuple[int, ...], tuple[int, ...]]
"""A first index and a size along each axis."""


def has_mpio() -> bool:
    import h5py

    return bool(h5py.get_config().mpi)


@contextlib.contextmanager
def mpio_file(team: Team, path: str, offsets: dict[str, int]) -> Iterator[WriteStretch]:
    """As `parallel.files.mpi_file`, but through h5py's mpio driver."""
    import h5py

    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)

    def write(name: str, node: int, rows: Array) -> None:
        first, entries = node * rows.shape[1], rows.reshape(-1)
        with team.together():
            # The low-level call, because the high-level one skips an empty write and so hangs the others.
            dataset = datasets[name]
            source, place = h5py.h5s.create_simple((max(entries.size, 1),)), dataset.get_space()
            place.select_none()
            for start, size in boxes(dataset.shape, first, first + entries.size):
                place.select_hyperslab(start, (1,) * len(size), block=size, op=h5py.h5s.SELECT_OR)
            if not entries.size:
                source.select_none()
            dataset.write(source, place, entries if entries.size else np.zeros(1, rows.dtype), dxpl=transfer)

    with mpi_io_name(team, path) as name:
        with team.together():
            file = h5py.File(name, "r+", driver="mpio", comm=team.comm)
            datasets = {name: file[name].id for name in offsets}
        with closed_together(team, file.close):
            yield write


def boxes(shape: tuple[int, ...], first: int, end: int) -> Iterator[Box]:
    """A few boxes that make up the entries from `first` up to `end` of a C-ordered array."""
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    while first < end:
        axis = next(i for i, stride in enumerate(strides) if first % stride == 0 and stride <= end - first)
        start = tuple(first // stride % n for stride, n in zip(strides, shape, strict=True))
        count = min((end - first) // strides[axis], shape[axis] - start[axis])
        yield start, (1,) * axis + (count,) + shape[axis + 1 :]
        first += count * strides[axis]
