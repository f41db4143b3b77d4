"""The memory of the kernels that gather a rank's nodes for the file."""

from patchy_mpi.arrays import Bytes, Ints
from patchy_mpi.native.structs import Struct
from patchy_mpi.scheme.layout import TileData


class Runs(Struct):
    tiles: TileData
    first_slot: int
    end_slot: int
    room: int
    found: Ints  # (room, 3) the place counted from the first slot, the node's number in the grid, the length


class Copies(Struct):
    """`lengths[i]` entries of `size` bytes go from entry `sources[i]` of `source` to `places[i]` of `to`."""

    count: int
    size: int
    source: Bytes
    to: Bytes
    sources: Ints
    places: Ints
    lengths: Ints
