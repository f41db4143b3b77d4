"""Gauss-Seidel iteration of U = min(seed, F(U)), tile by tile, eight nodes at a time, for any rule F."""

from collections.abc import Callable

from patchy_mpi.arrays import Floats
from patchy_mpi.iteration.kernels.queue import claim_tile, likely_next, release_tile
from patchy_mpi.iteration.kernels.window import (
    fetch_ahead,
    fill_window,
    hide_behind_walls,
    look_around,
)
from patchy_mpi.iteration.layout import Relaxation
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted
from patchy_mpi.native.simd import (
    ALL_LANES,
    Lanes,
    bits,
    count_bits,
    first_bit,
    lane,
    lanes_of,
    larger,
    least,
    load,
    magnitude,
    smaller,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.addressing import INFINITY, Update, along, find_neighbours
from patchy_mpi.scheme.encoding import DECODABLE_RISK, REACHABLE_RISK, SAFE_RISK
from patchy_mpi.scheme.layout import (
    DONE,
    FAULTY_TILE,
    LANES,
    MEASURED,
    OUT_OF_SWEEPS,
    PAUSED,
    RESIDUAL,
    ROUND_OFF,
    UPDATES,
)
from patchy_mpi.scheme.tolls.charging import add_tolls_to_step, charge_tolls

DOOM_LIMIT = 1024
"""As the schedule's `raise_limit`, for a clear rise of the risk. That is no noise of the search: a hopeful
start is being given up, and the bad news may pass through a tile many times."""


@piece
def _wake_all(job: Relaxation, row: int, column: int, across: int, changed: int, value: Lanes) -> None:
    """Mark every neighbour of the `changed` lanes."""
    scratch, count, beside = job.scratch, 3 ** (job.tiles.dim - 1), (changed | changed << 2) << column - 1
    for near in range(count):
        other = row + job.window.row_steps[near]
        scratch.dirty[other] |= scratch.free[other] & (beside | (changed << column) * (near != count // 2))


@piece
def _wake_higher(job: Relaxation, row: int, column: int, across: int, changed: int, value: Lanes) -> None:
    """Mark the neighbours that `value` in the `changed` lanes is low enough to matter to."""
    window, scratch, count = job.window, job.scratch, 3**job.tiles.dim
    for near in range(count // 3):
        other = row + window.row_steps[near]
        clean = scratch.free[other] & ~scratch.dirty[other]
        if clean >> column - 1 & 4 * ALL_LANES + 3:
            cells, woken = shifted(scratch.value, other * (job.tiles.edge + 2) + column - 1), 0
            for i in range(3):
                margin = job.margin[window.swapped[across * count + 3 * near + i]]
                woken |= (bits(value + margin < load(shifted(cells, i), 0)) & changed) << i
            scratch.dirty[other] |= woken << column - 1 & clean


@piece
def _put(job: Relaxation, array: Floats, across: int, chosen: int, vector: Lanes) -> None:
    """The inverse of `along`, for the `chosen` lanes."""
    stride = job.window.node_strides[across]
    if chosen != ALL_LANES:
        while chosen:
            array[first_bit(chosen) * stride] = lane(vector, first_bit(chosen))
            chosen &= chosen - 1
    elif stride == 1:
        store(array, 0, vector)
    else:
        for i in range(LANES):
            array[i * stride] = lane(vector, i)


@piece
def _keep_policy(job: Relaxation, index: int, across: int, active: int) -> None:
    policy, stencil, dim = job.tiles.policy, job.stencil, job.tiles.dim
    while active:
        i, active = first_bit(active), active & active - 1
        place = index + i * job.window.node_strides[across]
        policy.step_cost[place] = stencil.step_cost[i]
        for axis in range(dim):
            policy.foot[place * dim + axis] = stencil.foot[axis * LANES + i]
        for component in range(policy.width):
            policy.control[place * policy.width + component] = stencil.control[component * LANES + i]


@piece
def _note_residual(
    job: Relaxation, i: int, place: int, cell: int, value: float, risk: float, with_risk: bool
) -> None:
    """List what an update would do to the decoded value in lane `i`: nothing, if within the slack."""
    stencil, old, old_risk = job.stencil, job.scratch.value[cell], job.scratch.risk[cell]
    residuals, row = job.residuals, int(stencil.tally[MEASURED])
    residuals.stored_rise[row] = value - old if value < stencil.dead else INFINITY
    residuals.risk_rise[row], residuals.leak[row] = risk - old_risk if with_risk else 0.0, stencil.leak[i]
    change = max(abs(value - old), stencil.dead * abs(risk - old_risk))
    if stencil.defect_share and change <= stencil.negligible[i]:
        value, risk = old, old_risk
    rise = value - old if value != old else 0.0
    if with_risk:
        residuals.old_risk[row], residuals.new_risk[row] = old_risk, risk
        if min(old_risk, risk) >= REACHABLE_RISK:
            old, rise = INFINITY, 0.0
        else:
            old = (old - stencil.dead * old_risk) / (1 - old_risk)
            new = (value - stencil.dead * risk) / (1 - risk)
            rise = new - old if max(old_risk, risk) < DECODABLE_RISK else INFINITY
    residuals.place[row] = place
    residuals.value[row], residuals.rise[row], residuals.step_cost[row] = old, rise, stencil.step_cost[i]
    stencil.tally[MEASURED] += 1


@piece
def _orientation(job: Relaxation, slot: int) -> tuple[int, int, int]:
    """For the tile's next sweep: the lanes' axis, the leading axis, and a bit per axis swept downwards."""
    schedule, dim, flips = job.schedule, job.tiles.dim, 0
    for _ in range(schedule.sweeps[slot] % (2 << dim)):
        flips = (flips - schedule.unsure[slot]) & schedule.unsure[slot]  # the next subset
    across, leading = divmod(schedule.orientation[slot] >> dim, dim)
    downwards = (schedule.orientation[slot] ^ flips) & (1 << dim) - 1
    return (leading, across, downwards) if flips >> dim else (across, leading, downwards)


@piece
def _line_start(job: Relaxation, line: int, across: int, leading: int, downwards: int) -> tuple[int, int]:
    """The row of the window and the first node of a sweep's `line`."""
    window, dim, last = job.window, job.tiles.dim, job.tiles.edge - 1
    row, node = 0, 0
    for turn in range(dim + 1):
        axis = leading if turn == dim else dim - 1 - turn
        if axis != across and (axis != leading or turn == dim):
            i, line = (line ^ last * (downwards >> axis & 1)) & last, line // (last + 1)
            row += (i + 1) * window.row_strides[across * dim + axis]
            node += i * window.node_strides[axis]
    return row, node


def relaxation(
    prepare: Callable[..., int],
    update: Callable[..., Update],
    with_risk: bool,
    knows_margins: bool,
    reads_window: bool = False,
) -> Callable[[Relaxation], int]:
    """The kernel for one rule.

    `prepare(job, rule, slot)` returns a status, and fills in `job.margin` if the rule `knows_margins`.
    `update(job, rule, slot, node, across, active, backwards)` works from the stencil on the `active` lanes of
    the vector that starts at `node`. A rule that `reads_window` needs no copy of the neighbours: in place of
    `backwards` it gets the vector's values, its risks, and the offsets of the neighbours from these.
    """
    # Knowing which neighbours matter, a rule can follow a flow along the vector at once.
    wake, repeats = (_wake_higher, LANES) if knows_margins else (_wake_all, 1)

    @piece
    def from_stencil(
        job: Relaxation, slot: int, node: int, across: int, active: int, backwards: bool, cell: int
    ) -> Update:
        return update(job, job.rule, slot, node, across, active, backwards)

    @piece
    def from_window(
        job: Relaxation, slot: int, node: int, across: int, active: int, backwards: bool, cell: int
    ) -> Update:
        """`cell` is negative if the neighbours are in the stencil after all."""
        values, risks, count, table = job.scratch.value, job.scratch.risk, 3**job.tiles.dim, across
        if cell < 0:
            values, risks, cell, table = (
                job.stencil.values,
                job.stencil.risks,
                count // 2 * LANES,
                job.tiles.dim,
            )
        values, risks, cells = (
            shifted(values, cell),
            shifted(risks, cell),
            shifted(job.window.cells, table * count),
        )
        return update(job, job.rule, slot, node, across, active, values, risks, cells)

    update_vector = from_window if reads_window else from_stencil

    @piece
    def settle(
        job: Relaxation, slot: int, node: int, across: int, value: Lanes, risk: Lanes
    ) -> tuple[Lanes, Lanes]:
        """Let the seeds compete."""
        tiles, stencil = job.tiles, job.stencil
        if not tiles.seed_row[slot]:
            return value, risk
        seeds = along(job, shifted(tiles.seeds, tiles.seed_row[slot] * tiles.nodes + node), across)
        for axis in range(tiles.dim):
            store(stencil.foot, axis, where(seeds < value, 0.0, load(stencil.foot, axis)))
        store(stencil.step_cost, 0, where(seeds < value, 0.0, load(stencil.step_cost, 0)))
        return smaller(seeds, value), where(seeds < value, 0.0, risk)

    @piece
    def sweep(
        job: Relaxation, slot: int, across: int, leading: int, downwards: int, walls: bool, is_first: bool
    ) -> int:
        """Update the dirty nodes once. Returns a status."""
        tiles, scratch, schedule, stencil = job.tiles, job.scratch, job.schedule, job.stencil
        has_tolls = not reads_window and tiles.tolls.in_tile[slot] != 0
        may_rise = ALL_LANES * (schedule.raises[slot] < schedule.raise_limit)
        may_doom = ALL_LANES * (stencil.discount > 0 and schedule.raises[slot] < DOOM_LIMIT)
        risen, updates, residual, backwards = 0, 0, splat(0.0), downwards >> across & 1 == 1
        for line in range(tiles.nodes // tiles.edge):
            if is_first:
                fetch_ahead(job, line, with_risk)
            row, first = _line_start(job, line, across, leading, downwards)
            for turn in range(0, tiles.edge, LANES):
                start = (tiles.edge - 1 - turn) // LANES * LANES if backwards else turn
                node, column = first + start * job.window.node_strides[across], 1 + start
                index, cell = slot * tiles.nodes + node, row * (tiles.edge + 2) + column
                for _ in range(repeats):
                    active = (scratch.dirty[row] & scratch.inner[row]) >> column & ALL_LANES
                    if not active:
                        break
                    if walls or not reads_window:
                        look_around(job, row, column, across, with_risk)
                    if has_tolls:
                        charge_tolls(job, index, across, active, with_risk)
                    if walls:
                        hide_behind_walls(job, row, column, across, with_risk)
                    status, value, risk = update_vector(
                        job, slot, node, across, active, backwards, -1 if walls else cell
                    )
                    if status != DONE:
                        return status
                    if has_tolls and stencil.wants_step:
                        add_tolls_to_step(job, index, across, active)
                    value, risk = settle(job, slot, node, across, value, risk)
                    scratch.dirty[row] &= ~(active << column)
                    updates += count_bits(active)
                    if tiles.policy.count:
                        _keep_policy(job, index, across, active)
                    old, old_risk = (
                        load(shifted(scratch.value, cell), 0),
                        load(shifted(scratch.risk, cell), 0),
                    )
                    if job.dry:
                        for i in range(LANES):
                            if active >> i & 1:
                                place = index + i * job.window.node_strides[across]
                                _note_residual(
                                    job, i, place, cell + i, lane(value, i), lane(risk, i), with_risk
                                )
                        break
                    change, lower = larger(magnitude(old - value), 0.0), smaller(old, value)
                    if with_risk:
                        change = larger(change, stencil.dead * magnitude(risk - old_risk))
                    falls = bits(value < old)
                    matters = change > load(stencil.negligible, 0) + ROUND_OFF * magnitude(lower)
                    is_doomed = may_doom & bits(risk > old_risk + SAFE_RISK) if with_risk else 0
                    changed = bits(matters) & active & (falls | may_rise | is_doomed)
                    left = where(matters, change, smaller(change, stencil.tolerance))
                    residual = larger(where(lanes_of(active & ~changed), left, 0.0), residual)
                    if changed:
                        risen |= changed & ~falls
                        store(shifted(scratch.value, cell), 0, where(lanes_of(changed), value, old))
                        _put(job, shifted(tiles.value, index), across, changed, value)
                        if with_risk:
                            store(shifted(scratch.risk, cell), 0, where(lanes_of(changed), risk, old_risk))
                            _put(job, shifted(tiles.risk, index), across, changed, risk)
                        wake(job, row, column, across, changed, lower)
        schedule.sweeps[slot] += 1
        schedule.raises[slot] += risen != 0
        stencil.tally[UPDATES] += updates
        stencil.tally[RESIDUAL] = max(stencil.tally[RESIDUAL], -least(0.0 - residual))
        return DONE

    @piece
    def visit(job: Relaxation, slot: int, across: int) -> int:
        schedule, scratch = job.schedule, job.scratch
        walls = fill_window(job, slot, across, with_risk)
        status = prepare(job, job.rule, slot)
        find_neighbours(job, likely_next(job, slot))
        for turn in range(schedule.sweeps_per_visit):
            left = 0
            for row in range(job.window.rows):
                left |= scratch.dirty[row] & scratch.inner[row]
            lanes_axis, leading, downwards = _orientation(job, slot)
            if status != DONE or not left or lanes_axis != across:
                break
            if schedule.sweeps[slot] >= schedule.sweep_limit:
                return OUT_OF_SWEEPS
            status = sweep(job, slot, across, leading, downwards, walls, turn == 0)
        return status

    @piece
    def relax(job: Relaxation) -> int:
        for _ in range(job.budget):
            slot = claim_tile(job)
            if slot < 0:
                return DONE
            across = _orientation(job, slot)[0]
            status = visit(job, slot, across)
            release_tile(job, slot, across, status != DONE)
            if status != DONE:
                job.stencil.tally[FAULTY_TILE] = slot
                return status
        return PAUSED

    return relax
