"""Runs: successive nodes of one line of a tile, which also follow each other in the grid's C order."""

from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted
from patchy_mpi.native.simd import first_bit, flagged, load_bytes, store_bytes
from patchy_mpi.scheme.layout import LANES, OWNED
from patchy_mpi.storage.layout import Copies, Runs


@piece
def list_owned(job: Runs) -> int:
    """Returns the number of runs, which are only listed as far as there is room."""
    tiles, count = job.tiles, 0
    for slot in range(job.first_slot, job.end_slot):
        for line in range(0, tiles.nodes, tiles.edge):
            place, owned, start, below = slot * tiles.nodes + line, 0, 0, tiles.nodes
            for i in range(0, tiles.edge, LANES):
                # A short line is read with the one before, since the last ends the array.
                early = max(LANES - tiles.edge, 0)
                owned |= (
                    flagged(load_bytes(shifted(tiles.state, place + i - early)), OWNED, OWNED) >> early << i
                )
            for axis in range(tiles.dim):
                below //= tiles.edge
                start = (
                    start * tiles.shape[axis]
                    + tiles.origin[slot * tiles.dim + axis]
                    + line // below % tiles.edge
                )
            while owned:
                first = first_bit(owned)
                length = first_bit(~(owned >> first))
                if count < job.room:
                    run = shifted(job.found, 3 * count)
                    run[0], run[1], run[2] = (
                        place + first - job.first_slot * tiles.nodes,
                        start + first,
                        length,
                    )
                owned, count = owned & -1 << first + length, count + 1
    return count


@piece
def copy(job: Copies) -> int:
    for run in range(job.count):
        source, to = (
            shifted(job.source, job.sources[run] * job.size),
            shifted(job.to, job.places[run] * job.size),
        )
        done, size = 0, job.lengths[run] * job.size
        while done + 8 <= size:
            store_bytes(shifted(to, done), load_bytes(shifted(source, done)))
            done += 8
        for i in range(size % 8):
            to[done + i] = source[done + i]
    return 0
