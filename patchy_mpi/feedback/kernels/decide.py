"""The optimal control at any point: the scheme's own minimum, over the potential one cell away."""

from patchy_mpi.arrays import Floats
from patchy_mpi.feedback.layout import (
    FIRST_FIELD,
    FLAGS,
    FLAT,
    NEAR_WALL,
    NO_CONTROL,
    POTENTIAL,
    RISKY,
    TOUCHES_DEAD,
    Decision,
    Decisions,
    Leniency,
)
from patchy_mpi.native.compiler import piece, routine
from patchy_mpi.native.primitives import invoke, shifted
from patchy_mpi.native.simd import (
    ALL_LANES,
    Lanes,
    first_bit,
    lane,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.equation import cell_velocity
from patchy_mpi.scheme.layout import LANES, Stencil
from patchy_mpi.tiles.kernels.blocks import corner_weight, find_nodes
from patchy_mpi.tiles.layout import WIDEST, Blocks

LEAST_ALIVE = 0.7
"""The weight that live nodes must have at a point beside a wall.

At 1 a path swings two cells wide of every corner. At a half it often meets the wall, and needs a detour.
"""
SMOOTH_BEND = 0.5
"""Second differences up to this share of the first ones are curvature; larger ones are a kink or a jump."""


@piece
def lenient_score(job: Leniency, first: int, count: int) -> int:
    """Such a control scores `dead` already, unless the user's functions have raised."""
    for row in range(first, first + count * (not invoke(job.objective, first, count))):
        store(job.trials.scores, row, splat(job.trials.stencil.dead))
    return ALL_LANES


@piece
def blend_fields(blocks: Blocks, fields: Floats) -> None:
    """Into a lane of `fields`, from the corners of the last cell found that have data."""
    for field in range(blocks.components - FIRST_FIELD):
        total, weights = 0.0, 0.0
        for corner in range(1 << blocks.dim):
            entry = blocks.entries[blocks.places[corner] + FIRST_FIELD + field]
            weight = corner_weight(blocks, corner) if entry == entry else 0.0
            total, weights = total + (weight * entry if weight else 0.0), weights + weight
        fields[field * LANES] = total / weights


@piece
def _to_neighbours(blocks: Blocks, around: Floats) -> None:
    """Interpolate, axis by axis and in place, from the nodes about the last point to its 3^dim neighbours."""
    outer, inner = 1, WIDEST**blocks.dim
    for axis in range(blocks.dim):
        inner, upper = inner // WIDEST, blocks.fraction[axis]
        for line in range(outer):
            for j in range(3 * inner):
                source = shifted(around, line * WIDEST * inner + j)
                around[line * 3 * inner + j] = (1.0 - upper) * source[0] + upper * source[inner]
        outer *= 3


@piece
def _look_around(job: Decision, point: Floats, i: int) -> bool:
    """Fill lane `i` of the stencil and of the fields. False if a block is missing."""
    blocks, trials, around, flags = job.blocks, job.search.trials, job.around, 0
    if not find_nodes(blocks, point, LANES, 2):
        return False
    blend_fields(blocks, shifted(trials.fields, i))
    for corner in range(1 << blocks.dim):
        node = shifted(blocks.entries, blocks.places[corner])
        if corner_weight(blocks, corner):
            flags |= int(node[FLAGS]) | TOUCHES_DEAD * (node[POTENTIAL] >= job.search.ceiling)
    if not find_nodes(blocks, point, LANES, WIDEST):
        return False
    is_sheer = True
    for number in range(WIDEST**blocks.dim):
        node = shifted(blocks.entries, blocks.places[number])
        around[number] = node[POTENTIAL]
        flags |= NEAR_WALL * (node[POTENTIAL] >= job.search.ceiling)
        is_sheer &= not int(node[FLAGS]) & RISKY
    # Where safe nodes border on dead ones, the border is a wall that can be followed closely.
    is_sheer &= flags & NEAR_WALL != 0
    for number in range(WIDEST**blocks.dim * is_sheer):
        job.alive[number] = around[number] < job.search.ceiling
        around[number] *= job.alive[number]
    _to_neighbours(blocks, around)
    if is_sheer:
        _to_neighbours(blocks, job.alive)
        for neighbour in range(3**blocks.dim):
            is_clear = job.alive[neighbour] > LEAST_ALIVE
            around[neighbour] = around[neighbour] / job.alive[neighbour] if is_clear else trials.stencil.dead
    for neighbour in range(3**blocks.dim):
        trials.stencil.values[neighbour * LANES + i] = around[neighbour]
    job.flags[i] = flags
    return True


@piece
def _hide_behind_walls(stencil: Stencil, ceiling: float) -> None:
    """A diagonal neighbour is dead if every chain of steps along the axes to it is."""
    for turn in range(1 + 2 * stencil.dim, 3**stencil.dim):
        neighbour, lowest = stencil.nearest_first[turn], splat(stencil.dead)
        for axis in range(stencil.dim):
            step = stencil.steps[neighbour * stencil.dim + axis]
            if step:
                lowest = smaller(load(stencil.values, neighbour - step * stencil.strides[axis]), lowest)
        store(
            stencil.values, neighbour, where(lowest < ceiling, load(stencil.values, neighbour), stencil.dead)
        )


@piece
def _bend(stencil: Stencil, neighbour: int) -> Lanes:
    last = 3**stencil.dim - 1
    return (
        load(stencil.values, neighbour)
        + load(stencil.values, last - neighbour)
        - 2.0 * load(stencil.values, last // 2)
    )


@piece
def _straighten(stencil: Stencil) -> None:
    """Where the potential is smooth, take out its curvature, which pulls paths to the grid's lines."""
    last, bend, slope = 3**stencil.dim - 1, splat(0.0), splat(0.0)
    for neighbour in range(last // 2):
        bend = larger(magnitude(_bend(stencil, neighbour)), bend)
        slope = larger(magnitude(load(stencil.values, neighbour) - load(stencil.values, last // 2)), slope)
    for neighbour in range(last // 2):
        # Only upward bends, so that a path still leaves a ridge.
        excess = where(bend <= SMOOTH_BEND * slope, larger(_bend(stencil, neighbour), 0.0) * 0.5, 0.0)
        store(stencil.values, neighbour, load(stencil.values, neighbour) - excess)
        store(stencil.values, last - neighbour, load(stencil.values, last - neighbour) - excess)


@routine
def decide(job: Decision, active: int) -> bool:
    """Leaves the controls in the search. False if a block is missing."""
    search, trials, stencil = job.search, job.search.trials, job.search.trials.stencil
    first, dim = first_bit(active), stencil.dim
    for i in range(LANES):
        if active >> i & 1 and not _look_around(job, shifted(trials.points, i), i):
            return False
    for i in range(LANES):  # the user's functions may fail at whatever an idle lane holds
        if not active >> i & 1:
            for axis in range(dim):
                trials.points[axis * LANES + i] = trials.points[axis * LANES + first]
            for field in range(job.blocks.components - FIRST_FIELD):
                trials.fields[field * LANES + i] = trials.fields[field * LANES + first]
    here = load(stencil.values, 3**dim // 2)
    _hide_behind_walls(stencil, search.ceiling)
    _straighten(stencil)
    invoke(job.minimise, active, 0)
    rate = splat(0.0)
    for axis in range(dim):
        rate = larger(magnitude(cell_velocity(stencil, search.best_motion, axis)), rate)
    lowest = load(search.lowest, 0)
    step_cost = (load(search.best_motion, dim) - stencil.cost_offset) / (rate + stencil.discount)
    store(job.potential, 0, here)
    store(job.limit, 0, lowest + larger(magnitude(step_cost), job.least_descent))
    change = larger(step_cost, magnitude(here - lowest))
    for i in range(LANES):
        is_flat = not stencil.discount and lane(change, i) <= job.least_descent
        job.flags[i] |= NO_CONTROL if lane(lowest, i) >= search.ceiling else FLAT * is_flat
    return True


@piece
def decide_all(job: Decisions, first: int, end: int) -> int:
    """Returns the first point not done."""
    decision, search = job.decision, job.decision.search
    dim, width = decision.blocks.dim, job.width
    for start in range(first, end, LANES):
        count = min(LANES, end - start)
        for i in range(count * dim):
            search.trials.points[i % dim * LANES + i // dim] = job.points[start * dim + i]
        if not decide(decision, (1 << count) - 1):
            return start
        for i in range(count):
            row = start + i
            job.potentials[row], job.limits[row] = decision.potential[i], decision.limit[i]
            job.flags[row] = decision.flags[i]
            for component in range(width):
                job.controls[row * width + component] = search.best_control[component * LANES + i]
    return end
