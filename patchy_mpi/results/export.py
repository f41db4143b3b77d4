"""A result as VTK image data (.vti), which ParaView opens."""

import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, BinaryIO

import h5py
import numpy as np

from patchy_mpi.arrays import Array
from patchy_mpi.results.derived_files import written_whole
from patchy_mpi.results.section import Section
from patchy_mpi.storage.format import read_grid
from patchy_mpi.storage.opening import open_result

BLOCK_NODES = 1 << 20
VTK_TYPES = {"<f8": "Float64", "<i2": "Int16", "u1": "UInt8"}
LENGTH_BYTES = 8
"""Each array's data follows its length, a UInt64."""


@dataclass(frozen=True)
class _PointArray:
    name: str
    dtype: str
    read: Callable[[tuple[Any, ...]], Array]
    components: int = 1

    @property
    def node_bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * self.components


def export(
    path: str | os.PathLike[str],
    output: str | os.PathLike[str],
    at: Mapping[str, float] | None = None,
    force: bool = False,
) -> Section:
    """Write the slice `at` of a result file, whose free axes become X, Y and Z. Returns the slice."""
    with open_result(path) as file:
        section, arrays = Section.through(read_grid(file), at, most_axes=3), _point_arrays(file)
        with written_whole(output, path, force) as stream:
            stream.write(_header(section, arrays).encode())
            for array in arrays:
                _write_array(stream, section, array)
            stream.write(b"\n  </AppendedData>\n</VTKFile>\n")
    return section


def _point_arrays(file: h5py.File) -> list[_PointArray]:
    value = file["value"]
    arrays = [
        _PointArray("value", "<f8", value.__getitem__),
        _PointArray("reachable", "u1", lambda index: np.isfinite(value[index])),
        _PointArray("patch", "<i2", file["patch"].__getitem__),
    ]
    if "control" in file:
        arrays.append(_PointArray("control", "<f8", file["control"].__getitem__, file["control"].shape[-1]))
    return arrays


def _header(section: Section, arrays: list[_PointArray]) -> str:
    grid, missing = section.grid, 3 - len(section.free)
    extent = " ".join(f"0 {n - 1}" for n in section.shape + (1,) * missing)
    origin = [grid.domain.lo[axis] for axis in section.free] + [0.0] * missing
    spacing = [float(grid.spacing[axis]) for axis in section.free]
    spacing += [min(spacing)] * missing
    declarations, offset = "", 0
    for array in arrays:
        declarations += (
            f'        <DataArray Name="{array.name}" type="{VTK_TYPES[array.dtype]}" '
            f'NumberOfComponents="{array.components}" format="appended" offset="{offset}"/>\n'
        )
        offset += LENGTH_BYTES + math.prod(section.shape) * array.node_bytes
    return (
        '<?xml version="1.0"?>\n'
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'  <ImageData WholeExtent="{extent}" Origin="{" ".join(map(repr, origin))}" '
        f'Spacing="{" ".join(map(repr, spacing))}">\n'
        f'    <Piece Extent="{extent}">\n'
        f'      <PointData Scalars="value">\n{declarations}      </PointData>\n'
        "    </Piece>\n"
        "  </ImageData>\n"
        '  <AppendedData encoding="raw">\n_'
    )


def _write_array(stream: BinaryIO, section: Section, array: _PointArray) -> None:
    """VTK's first axis varies fastest and HDF5's last, so each block is transposed on its way."""
    shape = section.shape
    length = math.prod(shape) * array.node_bytes
    stream.write(length.to_bytes(LENGTH_BYTES, "little"))
    start = stream.tell()
    strides = [math.prod(shape[:axis]) * array.node_bytes for axis in range(len(shape))]
    for block in _blocks(shape):
        entries = array.read(section.index(block))
        order = [*reversed(range(len(shape))), *range(len(shape), entries.ndim)]
        lines = np.ascontiguousarray(entries.transpose(order), array.dtype)
        corner = start + sum(part.start * stride for part, stride in zip(block, strides, strict=True))
        for line in np.ndindex(*lines.shape[: len(shape) - 1]):
            stream.seek(corner + sum(i * stride for i, stride in zip(line, strides[:0:-1], strict=True)))
            stream.write(lines[line].data)
    stream.seek(start + length)


def _blocks(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """Boxes that are long on the first and the last axis, so that both files see long runs."""
    edges, room = [1] * len(shape), BLOCK_NODES
    for axis in dict.fromkeys([len(shape) - 1, *range(len(shape))]):
        edges[axis] = min(shape[axis], math.isqrt(room) if axis == len(shape) - 1 > 0 else room)
        room //= edges[axis]
    starts = [range(0, n, edge) for n, edge in zip(shape, edges, strict=True)]
    for corner in itertools.product(*starts):
        yield tuple(slice(first, first + edge) for first, edge in zip(corner, edges, strict=True))
