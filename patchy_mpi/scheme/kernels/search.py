"""The rule for any dynamics. It searches the controls for

    U = min over a of (cost + sum_k rate_k U_k) / (sum_k rate_k + discount + cost / dead)

The rates are the interpolation weights at the foot point over the time step, without the node's own: its
equation is solved for U. The last term is Kruzhkov's transform, which makes `dead` stand for infinity.
"""

from typing import Any

from patchy_mpi.arrays import Floats
from patchy_mpi.iteration.kernels.sweep import Update, relaxation
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted, stack_floats
from patchy_mpi.native.simd import (
    ALL_LANES,
    Lanes,
    bits,
    first_bit,
    lane,
    larger,
    least,
    load,
    magnitude,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.kernels import trials
from patchy_mpi.scheme.kernels.flux import flux
from patchy_mpi.scheme.kernels.notches import search_dips, search_turns
from patchy_mpi.scheme.kernels.trials import (
    FAULT,
    LOWEST,
    WINNER,
    best_motion,
    state,
    try_controls,
    zoom,
)
from patchy_mpi.scheme.layout import BAD_NUMBER, DONE, LANES

ALIVE = 1 - 1e-14
"""A mean of dead values may round to just below them."""
HOPELESS = 0.98
"""A greater risk counts as certain. Otherwise interpolation alone would lead out of any trap, given ages."""


@piece
def _fill_lists(job: Any, index: int, across: int, active: int) -> int:
    """Put the nodes' own lists of controls among the trials. Returns the lanes that have one."""
    rule, size, listed = job.rule, job.rule.list_length * job.rule.width, 0
    for i in range(LANES):
        number = rule.list_of[index + job.window.lane_nodes[across * LANES + i]]
        listed |= (number >= 0) << i
        for j in range(size):
            trials.trial_controls(job)[j * LANES + i] = rule.lists[max(number, 0) * size + j]
    return listed & active


@piece
def _near_life(job: Any, active: int, alive: float) -> int:
    """The `active` lanes with a neighbour below `alive`."""
    count, found = 3**job.tiles.dim, 0
    for turn in range(1, count):
        found |= bits(load(job.scratch.around, job.window.nearest_first[turn]) < alive)
        if not active & ~found:
            break
    return active & found


@piece
def _search(job: Any, index: int, across: int, active: int, alive: float) -> int:
    """Scan; zoom in on the best sample; then wherever else a lower value could hide. FAULT, or 0."""
    rule = job.rule
    listed = _fill_lists(job, index, across, active) if rule.list_length else 0
    for has_list in range(2):
        lanes = listed if has_list else active & ~listed
        controls, count = (
            (trials.trial_controls(job), rule.list_length) if has_list else (rule.samples, rule.count)
        )
        if lanes and try_controls(job, controls, count, lanes, True) == FAULT:
            return FAULT
    winner = load(state(job), WINNER)
    store(job.scratch.policy, job.tiles.dim + 1, winner)
    live = bits(load(state(job), LOWEST) < alive)
    if rule.rounds and zoom(job, live, 0) == FAULT:
        return FAULT
    if rule.on_a_line and search_dips(job, live, winner, alive) == FAULT:
        return FAULT
    return search_turns(job, active, alive) if rule.on_a_line and job.tiles.dim == 2 else 0


@piece
def _outcome(job: Any, alive: float) -> tuple[Lanes, Lanes]:
    """The value and the risk of each lane's best control."""
    best, value = best_motion(job), load(state(job), LOWEST)
    if job.tiles.has_policy or job.dry:
        _record(job, best)
    total, rate = flux(job, best, shifted(job.scratch.around, 3**job.tiles.dim * LANES))
    risk = total / (rate + job.rule.discount)
    hopeful = (value < alive) & (risk < HOPELESS)
    return where(hopeful, value, job.dead), where(hopeful, risk, 1.0)


@piece
def _side_by_side(job: Any, slot: int, node: int, across: int, active: int, backwards: bool) -> Update:
    alive = job.dead * ALIVE
    for component in range(job.tiles.dim + 2):
        store(job.scratch.policy, component, splat(0.0))
    active = active if job.rule.discount else _near_life(job, active, alive)
    if not active:
        return DONE, splat(job.dead), splat(1.0)
    trials.begin(job, slot, node, across, active, alive)
    if _search(job, slot * job.tiles.nodes + node, across, active, alive) == FAULT:
        return BAD_NUMBER, splat(job.dead), splat(1.0)
    value, risk = _outcome(job, alive)
    return DONE, value, risk


@piece
def _scan_one(job: Any, slot: int, node: int, across: int, alive: float) -> int:
    """Share one node's controls out among the lanes. Returns FAULT, or the lanes that found a way."""
    rule, controls, rows = job.rule, job.rule.samples, job.rule.count
    trials.begin(job, slot, node, across, 1, alive)
    number = rule.list_of[slot * job.tiles.nodes + node] if rule.list_length else -1
    if number >= 0:
        rows = rule.list_length
        controls = shifted(rule.lists, number * rows * rule.width * LANES)
    return try_controls(job, controls, rows, ALL_LANES, True)


@piece
def _one_by_one(job: Any, slot: int, node: int, across: int, active: int, backwards: bool) -> Update:
    """A multilinear step leans on the next node whatever the flow, so a vector's nodes must take turns."""
    scratch, dim, count, alive = job.scratch, job.tiles.dim, 3**job.tiles.dim, job.dead * ALIVE
    kept, found = shifted(scratch.around, 2 * count * LANES), stack_floats()
    for row in range(2 * count):
        store(kept, row, load(scratch.around, row))
    for row in range(dim + 4):  # the policy, the value and the risk
        store(found, row, splat(0.0 if row < dim + 2 else job.dead if row == dim + 2 else 1.0))
    active = active if job.rule.discount else active * (_near_life(job, active, alive) != 0)
    for turn in range(LANES):
        i, ahead = (LANES - 1 - turn, -1) if backwards else (turn, 1)
        if not active >> i & 1:
            continue
        for row in range(2 * count):
            store(scratch.around, row, splat(kept[row * LANES + i]))
        if _scan_one(job, slot, node + i * job.window.node_strides[across], across, alive) == FAULT:
            return BAD_NUMBER, splat(job.dead), splat(1.0)
        value, risk = _outcome(job, alive)
        winner = first_bit(bits(load(state(job), LOWEST) == least(load(state(job), LOWEST))))
        for component in range(dim + 1):
            found[component * LANES + i] = scratch.policy[component * LANES + winner]
        found[(dim + 1) * LANES + i] = state(job)[WINNER * LANES + winner] * LANES + winner
        found[(dim + 2) * LANES + i], found[(dim + 3) * LANES + i] = lane(value, winner), lane(risk, winner)
        seen_at = (count // 2 - ahead * job.window.strides[across]) * LANES + i + ahead
        if turn < LANES - 1 and not job.dry and lane(value, winner) < kept[seen_at] - job.tolerance:
            kept[seen_at], kept[count * LANES + seen_at] = lane(value, winner), lane(risk, winner)
    for component in range(dim + 2):
        store(scratch.policy, component, load(found, component))
    for row in (count // 2, count + count // 2):
        store(scratch.around, row, load(kept, row))
    return DONE, load(found, dim + 2), load(found, dim + 3)


@piece
def _prepare(job: Any, slot: int) -> int:
    return DONE


@piece
def _record(job: Any, best: Floats) -> None:
    dim, fastest = job.tiles.dim, splat(0.0)
    for axis in range(dim):
        fastest = larger(fastest, magnitude(load(best, axis)) * job.tiles.inverse_spacing[axis])
    for i in range(dim + 1):
        scale = job.tiles.inverse_spacing[i] if i < dim else 1.0
        store(job.scratch.policy, i, where(fastest > 0.0, load(best, i) * scale / fastest, 0.0))


simplex = relaxation(_prepare, _side_by_side, with_risk=True)
multilinear = relaxation(_prepare, _one_by_one, with_risk=True)
