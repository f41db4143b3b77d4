"""The rule for any dynamics. Each lane is a node, with a search of its own.

    U = min over a of (cost + sum_k rate_k U_k) / (sum_k rate_k + discount + cost / dead)

The rates are the interpolation weights at the foot point over the time step, without the node's own: its
equation is solved for U. The last term is Kruzhkov's transform, which makes `dead` stand for infinity.
"""

from typing import Any

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted, stack_floats
from patchy_mpi.native.simd import Lanes, bits, lane, larger, load, magnitude, splat, store, where
from patchy_mpi.scheme.kernels import trials
from patchy_mpi.scheme.kernels.flux import axis_rate, flux
from patchy_mpi.scheme.kernels.notches import search_dips, search_turns
from patchy_mpi.scheme.kernels.relax import relaxation
from patchy_mpi.scheme.kernels.trials import (
    FAULT,
    GAIN,
    LOWEST,
    WINNER,
    best_motion,
    state,
    try_controls,
    zoom,
)
from patchy_mpi.scheme.layout import BAD_NUMBER, DONE, LANES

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
    store(state(job), WINNER, splat(0.0))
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
def _update(job: Any, slot: int, node: int, across: int, active: int) -> tuple[int, Lanes, Lanes, int]:
    tiles, rule, scratch, dim = job.tiles, job.rule, job.scratch, job.tiles.dim
    alive = job.dead * (1 - 1e-14)  # a mean of dead values may round to just below them
    for component in range(dim + 2):
        store(scratch.policy, component, splat(0.0))
    active = active if rule.discount else _near_life(job, active, alive)
    if not active:
        return DONE, splat(job.dead), splat(1.0), 0
    trials.begin(job, slot, node, across, active, alive)
    if _search(job, slot * tiles.nodes + node, across, active, alive) == FAULT:
        return BAD_NUMBER, splat(job.dead), splat(1.0), 0
    best, value = best_motion(job), load(state(job), LOWEST)
    if tiles.has_policy or job.dry:
        _record(job, best)
    total, rate = flux(job, best, shifted(scratch.around, 3**dim * LANES))
    risk = total / (rate + rule.discount)
    hopeful = (value < alive) & (risk < HOPELESS)
    value, risk = where(hopeful, value, job.dead), where(hopeful, risk, 1.0)
    lean = axis_rate(job, best, across)
    leaning, backwards = bits(hopeful & (lean > 0.0)), bits(load(best, across) < 0.0)
    if leaning and not job.dry:
        fading = load(best, dim) * load(state(job), GAIN) * (1.0 / job.dead)
        shares = lean / (rate + rule.discount + fading), lean / (rate + rule.discount)
        on_lower, on_upper = leaning & backwards & active << 1, leaning & ~backwards & active >> 1
        value, risk = _pass_along(job, value, risk, shares[0], shares[1], on_lower, on_upper)
    return DONE, value, risk, leaning


@piece
def _prepare(job: Any, slot: int) -> int:
    return DONE


@piece
def _pass_along(
    job: Any, value: Lanes, risk: Lanes, value_share: Lanes, risk_share: Lanes, on_lower: int, on_upper: int
) -> tuple[Lanes, Lanes]:
    """Gauss-Seidel within the vector: a lane whose step leans on the next takes its share of that fall."""
    count, values, risks = 3**job.tiles.dim, stack_floats(), stack_floats()
    old, old_risks = (
        shifted(job.scratch.around, count // 2 * LANES),
        shifted(job.scratch.around, (count + count // 2) * LANES),
    )
    store(values, 0, value)
    store(risks, 0, risk)
    for turn in range(1, 2 * LANES - 1):
        i, source = (turn, turn - 1) if turn < LANES else (2 * LANES - 2 - turn, 2 * LANES - 1 - turn)
        if (on_lower if turn < LANES else on_upper) >> i & 1 and values[source] < old[source] - job.tolerance:
            values[i] += lane(value_share, i) * (values[source] - old[source])
            risks[i] = max(risks[i] + lane(risk_share, i) * (risks[source] - old_risks[source]), 0.0)
    return load(values, 0), load(risks, 0)


@piece
def _record(job: Any, best: Floats) -> None:
    dim, fastest = job.tiles.dim, splat(0.0)
    for axis in range(dim):
        fastest = larger(fastest, magnitude(load(best, axis)) * job.tiles.inverse_spacing[axis])
    for i in range(dim + 1):
        scale = job.tiles.inverse_spacing[i] if i < dim else 1.0
        store(job.scratch.policy, i, where(fastest > 0.0, load(best, i) * scale / fastest, 0.0))


kernel = relaxation(_prepare, _update, with_risk=True)
