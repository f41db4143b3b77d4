"""Gauss-Seidel iteration of U = min(seed, F(U)), tile by tile, for either rule F."""

from typing import Any

from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted
from patchy_mpi.native.simd import bits, first_bit, load, take
from patchy_mpi.scheme.kernels.queue import claim_tile, release_tile
from patchy_mpi.scheme.kernels.window import INFINITY, fill_window, view_past_walls
from patchy_mpi.scheme.layout import (
    DONE,
    FAULTY_TILE,
    FINDINGS,
    LANES,
    OUT_OF_SWEEPS,
    PAUSED,
    RESIDUAL,
    ROUND_OFF,
    UPDATES,
    Relaxation,
)


@piece
def _wake_neighbours(job: Relaxation, cell: int, value: float) -> bool:
    """Mark the clean neighbours that `value` at `cell` can matter to. True if any is in this tile."""
    window, scratch, woke = job.window, job.scratch, False
    for row in range(window.around // LANES):
        offsets = shifted(window.offsets, row * LANES)
        affected = bits(value + load(scratch.margin, row) < take(shifted(scratch.watch, cell), offsets))
        while affected:
            other = cell + offsets[first_bit(affected)]
            scratch.watch[other] = -INFINITY
            woke |= scratch.todo[other] == 0
            scratch.todo[other] |= 1
            affected &= affected - 1
    return woke


@piece
def _note_finding(job: Relaxation, cell: int, value: float, risk: float, with_risk: bool) -> None:
    """List what an update would do to the decoded value."""
    scratch, old = job.scratch, job.scratch.value[cell]
    rise = value - old if value != old else 0.0
    if with_risk:
        old_risk = scratch.risk[cell]
        if min(old_risk, risk) >= 0.5:
            return
        old = (old - job.dead * old_risk) / (1 - old_risk)
        rise = (value - job.dead * risk) / (1 - risk) - old if max(old_risk, risk) < 0.95 else INFINITY
    row = shifted(scratch.findings, 3 * int(scratch.tally[FINDINGS]))
    row[0], row[1], row[2] = old, rise, scratch.policy[job.tiles.dim]
    scratch.tally[FINDINGS] += 1


def relaxation(prepare: Any, update: Any, with_risk: bool) -> Any:
    """The kernel for one rule.

    `prepare(job, slot)` returns a status. `update(job, slot, node, centre)` returns the value and the risk
    that the neighbours around window cell `centre` give, or NaN and a status.
    """

    @piece
    def sweep(job: Relaxation, slot: int, orientation: int, walls: bool) -> tuple[int, bool]:
        """Update the dirty nodes once. Returns a status, and whether nodes became dirty again."""
        tiles, scratch, schedule = job.tiles, job.scratch, job.schedule
        order = shifted(job.window.sweep_orders, orientation * tiles.nodes)
        seeds = shifted(tiles.seeds, tiles.seed_row[slot] * tiles.nodes)
        may_rise = schedule.raises[slot] < schedule.raise_limit
        again, rose, updates, residual = False, False, 0, 0.0
        for i in range(tiles.nodes):
            node = order[i]
            cell, index = job.window.cell_of[node], slot * tiles.nodes + node
            if scratch.todo[cell] != 1:
                continue
            updates += 1
            value, risk = update(job, slot, node, view_past_walls(job, cell, with_risk) if walls else cell)
            if value != value:
                return int(risk), False
            if seeds[node] < value or value == INFINITY:
                value, risk = seeds[node], 0.0
                for component in range(tiles.dim + 1):
                    scratch.policy[component] = 0.0
            if tiles.has_policy:
                for component in range(tiles.dim + 2):
                    tiles.policy[index * (tiles.dim + 2) + component] = scratch.policy[component]
            old = scratch.value[cell]
            change = abs(old - value) if old != value else 0.0
            if with_risk:
                change = max(change, job.dead * abs(risk - scratch.risk[cell]))
            scratch.todo[cell], scratch.watch[cell] = 0, old
            if job.dry:
                _note_finding(job, cell, value, risk, with_risk)
            elif change > job.tolerance + ROUND_OFF * abs(min(old, value)) and (value < old or may_rise):
                tiles.value[index] = scratch.value[cell] = scratch.watch[cell] = value
                if with_risk:
                    tiles.risk[index] = scratch.risk[cell] = risk
                rose |= value >= old
                again |= _wake_neighbours(job, cell, min(old, value))
            else:
                residual = max(residual, change)
        schedule.sweeps[slot] += 1
        schedule.raises[slot] += rose
        scratch.tally[UPDATES] += updates
        scratch.tally[RESIDUAL] = max(scratch.tally[RESIDUAL], residual)
        return DONE, again

    @piece
    def visit(job: Relaxation, slot: int) -> int:
        schedule = job.schedule
        walls = fill_window(job, slot, with_risk)
        status, again, sweeps = prepare(job, slot), True, 0
        while status == DONE and again and sweeps < schedule.sweeps_per_visit:
            if schedule.sweeps[slot] >= schedule.sweep_limit:
                return OUT_OF_SWEEPS
            flips = 0
            for _ in range(schedule.sweeps[slot] % (1 << job.tiles.dim)):
                flips = (flips - schedule.unsure[slot]) & schedule.unsure[slot]  # the next subset of axes
            status, again = sweep(job, slot, schedule.orientation[slot] ^ flips, walls)
            sweeps += 1
        return status

    @piece
    def relax(job: Relaxation) -> int:
        for _ in range(job.budget):
            slot = claim_tile(job)
            if slot < 0:
                return DONE
            status = visit(job, slot)
            release_tile(job, slot, status != DONE)
            if status != DONE:
                job.scratch.tally[FAULTY_TILE] = slot
                return status
        return PAUSED

    return relax
