"""How much memory and disk a march will take."""

import math

from patchy_mpi.marching.boxes import Box
from patchy_mpi.marching.layout import CHANNELS
from patchy_mpi.marching.pace import Pace
from patchy_mpi.marching.spool import Spool
from patchy_mpi.patches.plan import Plan
from patchy_mpi.run.footprint import Footprint
from patchy_mpi.scheme.model import Model
from patchy_mpi.storage.assembly import SLAB_NODES

PASSING_BYTES = 60
"""Per node: the marks of a step, and the temporaries of a region's levels or of a slice that is stored."""
LEAST_BYTES = 16 * CHANNELS + PASSING_BYTES
"""Per node, with only two slices."""
STATE_BYTES = 8 * CHANNELS + 9
"""Per node in a checkpoint: a slice, its walls, and the potential of a period ago."""
FIELD_BYTES = 16
"""Per node and field: its value and its trend."""
SLAB_COPIES = 4
"""As read, as merged, in the file's order, and that of the turn before."""


def bytes_per_node(model: Model, pace: Pace, stores_control: bool) -> int:
    """Of a frame: the slices, what tells rough data before a long step, the fields and the choices."""
    dim, is_long = model.domain.dim - 1, pace.reach > 1
    numbers = (
        CHANNELS * (2 + is_long) + (dim + 4) * is_long + (dim + 3 * model.samples.shape[1]) * stores_control
    )
    return 8 * numbers + FIELD_BYTES * len(model.problem.fields) + PASSING_BYTES


def of_patch(model: Model, pace: Pace, plan: Plan, computed: Box, spool: Spool, ranks: int) -> Footprint:
    nodes = math.prod(n + 2 * pace.halo for n in computed.shape)
    memory, slab = (
        nodes * bytes_per_node(model, pace, plan.stores_control),
        SLAB_COPIES * SLAB_NODES * spool.dtype.itemsize,
    )
    return Footprint(
        owned=spool.owned.size * spool.count,
        computed=computed.size * spool.count,
        memory=memory,
        released=0,
        writing=dict.fromkeys((ranks, plan.patches), (slab, slab)),
    )


def spool_bytes(spools: list[Spool]) -> int:
    return sum(spool.kept.size * spool.count * spool.dtype.itemsize for spool in spools)
