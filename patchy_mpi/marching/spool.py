"""A patch's stored slices on disk, from when they are computed until the result is written.

The result has time as any axis, where one slice may be spread over the whole file. A spool has them in turn.
"""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array, strides
from patchy_mpi.errors import PatchyError
from patchy_mpi.marching import overtime
from patchy_mpi.marching.boxes import Box


def node_type(has_overtime: bool, control_width: int) -> np.dtype:
    """The result's datasets, but for the patch."""
    more: list[Any] = [(overtime.DATASET, "<f8")] * has_overtime
    more += [("control", "<f8", (control_width,))] * bool(control_width)
    return np.dtype([("value", "<f8"), ("risk", "<f4"), *more])


@dataclass(frozen=True)
class Spool:
    path: str
    owned: Box
    kept: Box
    """The owned nodes, and perhaps some around them."""
    dtype: np.dtype
    count: int
    """Of the stored times."""

    def write(self, number: int, nodes: Array) -> None:
        try:
            with open(os.open(self.path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
                file.seek(self._offset(number))
                file.write(nodes.reshape(-1).view(np.uint8).data)
        except OSError as error:
            raise PatchyError(f"cannot write in {os.path.dirname(self.path)}: {error.strerror}") from error

    def read(self, times: range, box: Box) -> Array:
        """(times, *box.shape), for a `box` among the kept nodes."""
        steps, found = strides(self.kept.shape), np.empty((len(times), *box.shape), self.dtype)
        first, last = ((np.array([box.first, box.end]) - [[0], [1]] - self.kept.first) @ steps).tolist()
        span = np.empty(last + 1 - first, self.dtype)
        wanted = np.ndarray(
            box.shape, self.dtype, span, strides=tuple((steps * self.dtype.itemsize).tolist())
        )
        with open(self.path, "rb") as file:
            for number, part in zip(times, found, strict=True):
                file.seek(self._offset(number) + first * self.dtype.itemsize)
                if file.readinto(span.view(np.uint8).data) != span.nbytes:
                    raise OSError(f"{self.path} has been cut short")
                part[...] = wanted
        return found

    def _offset(self, number: int) -> int:
        """The latest time comes first, so that the file grows as the march goes."""
        return (self.count - 1 - number) * self.kept.size * self.dtype.itemsize


def read_merged(spools: list[Spool], times: range, box: Box) -> tuple[Array, Array]:
    """Each node of the `box` from its owner (times, *box.shape), and the owners' numbers."""
    nodes, owners = np.empty((len(times), *box.shape), spools[0].dtype), np.empty(box.shape, np.int16)
    for number, spool in enumerate(spools):
        if part := spool.owned.shared_with(box):
            nodes[:, *part.slices_in(box)], owners[part.slices_in(box)] = spool.read(times, part), number
    return nodes, owners
