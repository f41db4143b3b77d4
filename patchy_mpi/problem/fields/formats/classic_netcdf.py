"""Detects a truncated NetCDF-3 file, whose lost part the NetCDF library would read as zeros."""

import math
from pathlib import Path
from typing import BinaryIO

from patchy_mpi.errors import InputError

ITEM_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}
"""Bytes per item, by the format's type number."""


def require_complete(file: Path) -> None:
    with file.open("rb") as stream:
        needed = _data_end(_Header(stream))
    size = file.stat().st_size
    if size < needed:
        raise InputError(f"The data file {file} is truncated: it has {size} of {needed} bytes")


class _Header:
    """A cursor over the header, whose integers are wider in the later versions of the format."""

    def __init__(self, stream: BinaryIO) -> None:
        self.stream = stream
        version = stream.read(4)[3]
        self.count_width = 8 if version == 5 else 4
        self.offset_width = 4 if version == 1 else 8

    def integer(self, width: int) -> int:
        digits = self.stream.read(width)
        if len(digits) < width:
            raise EOFError("it ends inside its header")
        return int.from_bytes(digits, "big")

    def count(self) -> int:
        return self.integer(self.count_width)

    def skip(self, size: int) -> None:
        self.stream.seek(_padded(size), 1)

    def list_length(self) -> int:
        self.skip(4)
        return self.count()

    def skip_name(self) -> None:
        self.skip(self.count())

    def item_size(self) -> int:
        return ITEM_SIZES[self.integer(4)]

    def skip_attributes(self) -> None:
        for _ in range(self.list_length()):
            self.skip_name()
            self.skip(self.item_size() * self.count())


def _data_end(header: _Header) -> int:
    records = header.count()
    lengths = []
    for _ in range(header.list_length()):
        header.skip_name()
        lengths.append(header.count())
    header.skip_attributes()

    ends, record_parts = [0], []
    for _ in range(header.list_length()):
        header.skip_name()
        shape = [lengths[header.count()] for _ in range(header.count())]
        header.skip_attributes()
        size = header.item_size() * math.prod(length or 1 for length in shape)
        header.count()  # The stored size, which overflows for large variables.
        start = header.integer(header.offset_width)
        if shape[:1] == [0]:
            record_parts.append((start, size))
        else:
            ends.append(start + size)

    # All ones means that the writer left the number of records for the file's size to tell.
    if record_parts and 0 < records < 256**header.count_width - 1:
        sizes = [size for _, size in record_parts]
        stride = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
        ends += [start + (records - 1) * stride + size for start, size in record_parts]
    return max(ends)


def _padded(size: int) -> int:
    return size + -size % 4
