"""Updating a vector of nodes by the search: U = min over the controls of the Bellman quotient."""

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import invoke, stack_floats
from patchy_mpi.native.simd import (
    ALL_LANES,
    Lanes,
    bits,
    first_bit,
    lane,
    lanes_of,
    larger,
    least,
    load,
    magnitude,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.addressing import Update, coordinate
from patchy_mpi.scheme.encoding import HOPELESS_RISK
from patchy_mpi.scheme.equation import cell_velocity, flux, leak
from patchy_mpi.scheme.layout import BAD_NUMBER, DONE, LANES, Stencil, TileJob
from patchy_mpi.scheme.search.layout import FAULT, NodeSearch, Search, Trials
from patchy_mpi.scheme.search.negligible import find_negligible
from patchy_mpi.scheme.search.pattern import control_row
from patchy_mpi.scheme.tolls.charging import cost_factor, is_rough, time_share

EACH_ITS_OWN = -1


@piece
def prepare(job: TileJob, rule: NodeSearch, slot: int) -> int:
    return DONE


@piece
def _load_nodes(job: TileJob, trials: Trials, slot: int, node: int, across: int, active: int) -> None:
    """Idle lanes repeat an active one, since the user's functions may fail at their own nodes."""
    tiles, stride, index = job.tiles, job.window.node_strides[across], slot * job.tiles.nodes + node
    for axis in range(tiles.dim):
        coordinates = coordinate(job, slot, node, axis)
        own, filler = (active, coordinates[first_bit(active)]) if axis == across else (0, coordinates[0])
        store(trials.points, axis, where(lanes_of(own), load(coordinates, 0), filler))
    for i in range(LANES if tiles.field_count or tiles.is_corrected else 0):
        place = index + stride * (i if active >> i & 1 else first_bit(active))
        for field in range(tiles.field_count):
            trials.fields[field * LANES + i] = tiles.fields[place * tiles.field_count + field]
        job.stencil.time_share[i] = time_share(tiles, place)
        if not job.stencil.discount:
            trials.cost_factor[i] = cost_factor(tiles, place)
        elif tiles.is_corrected:
            trials.cost_factor[i] = 0.0 if is_rough(tiles, place) else tiles.cost_factor[place]


@piece
def _load_shortlists(job: TileJob, rule: NodeSearch, index: int, across: int, active: int) -> int:
    """Put the nodes' own lists of controls among the trials. Returns the lanes that have one."""
    search, listed = rule.search, 0
    size, rows = search.shortlist_rows * search.trials.width, control_row(search, search.sample_rows)
    for i in range(LANES):
        number = rule.list_of[index + job.window.lane_nodes[across * LANES + i]]
        listed |= (number >= 0) << i
        for j in range(size):
            rows[j * LANES + i] = rule.lists[max(number, 0) * size + j]
    return listed & active


@piece
def _worth_searching(search: Search, active: int) -> int:
    """The `active` lanes with a neighbour that is not dead. With a discount, all: they may stay put."""
    stencil = search.trials.stencil
    found = ALL_LANES if stencil.discount else 0
    for turn in range(1, 3**stencil.dim):
        if not active & ~found:
            break
        found |= bits(load(stencil.values, stencil.nearest_first[turn]) < search.ceiling)
    return active & found


@piece
def _clear_step(stencil: Stencil) -> None:
    store(stencil.step_cost, 0, splat(0.0))
    for axis in range(stencil.dim):
        store(stencil.foot, axis, splat(0.0))


@piece
def _record(rows: Floats, row: int, found: Lanes, winner: int, i: int) -> None:
    if winner == EACH_ITS_OWN:
        store(rows, row, found)
    else:
        rows[row * LANES + i] = lane(found, winner)


@piece
def _record_step(search: Search, winner: int, i: int) -> None:
    """Give lane `i` the step that lane `winner` found."""
    stencil, best, fastest = search.trials.stencil, search.best_motion, splat(0.0)
    for axis in range(stencil.dim):
        fastest = larger(fastest, magnitude(cell_velocity(stencil, best, axis)))
    for axis in range(stencil.dim):
        foot = where(fastest > 0.0, cell_velocity(stencil, best, axis) / fastest, 0.0)
        _record(stencil.foot, axis, foot, winner, i)
    cost = magnitude(load(best, stencil.dim) - stencil.cost_offset) * load(stencil.time_share, 0)
    _record(stencil.step_cost, 0, where(fastest > 0.0, cost / fastest, 0.0), winner, i)
    _record(stencil.leak, 0, leak(stencil, cost, fastest), winner, i)
    for component in range(search.trials.width):
        _record(stencil.control, component, load(search.best_control, component), winner, i)


@piece
def with_risk(
    stencil: Stencil, value: Lanes, alive: Lanes, at_risk: Lanes, rate: Lanes
) -> tuple[Lanes, Lanes]:
    """What a node stores, given its best step's score, rate and flux of the risks."""
    risk = at_risk / (rate + load(stencil.time_share, 0) * stencil.discount)
    hopeful = alive & (risk < HOPELESS_RISK)
    return where(hopeful, value, stencil.dead), where(hopeful, risk, 1.0)


@piece
def _outcome(search: Search) -> tuple[Lanes, Lanes]:
    """The value and the risk of each lane's best control."""
    stencil, value = search.trials.stencil, load(search.lowest, 0)
    at_risk, rate = flux(stencil, search.best_motion, stencil.risks)
    return with_risk(stencil, value, value < search.ceiling, at_risk, rate)


@piece
def side_by_side(
    job: TileJob, rule: NodeSearch, slot: int, node: int, across: int, active: int, backwards: bool
) -> Update:
    """A node to a lane."""
    search, stencil = rule.search, job.stencil
    active = _worth_searching(search, active)
    if not active:
        _clear_step(stencil)
        return DONE, splat(stencil.dead), splat(1.0)
    _load_nodes(job, search.trials, slot, node, across, active)
    index = slot * job.tiles.nodes + node
    listed = _load_shortlists(job, rule, index, across, active) if search.shortlist_rows else 0
    if invoke(rule.minimise, active, listed) == FAULT:
        return BAD_NUMBER, splat(stencil.dead), splat(1.0)
    if stencil.wants_step:
        _record_step(search, EACH_ITS_OWN, 0)
    if stencil.defect_share:
        find_negligible(search)
    value, risk = _outcome(search)
    return DONE, value, risk


@piece
def _scan_one(job: TileJob, rule: NodeSearch, slot: int, node: int, across: int) -> int:
    """Share one node's controls out among the lanes. Returns FAULT, or 0."""
    search = rule.search
    _load_nodes(job, search.trials, slot, node, across, 1)
    number = rule.list_of[slot * job.tiles.nodes + node] if search.shortlist_rows else -1
    size = search.shortlist_rows * search.trials.width
    for row in range(size if number >= 0 else 0):
        store(control_row(search, search.sample_rows), row, load(rule.lists, number * size + row))
    return invoke(rule.minimise, ALL_LANES, ALL_LANES * (number >= 0))


@piece
def one_by_one(
    job: TileJob, rule: NodeSearch, slot: int, node: int, across: int, active: int, backwards: bool
) -> Update:
    """A multilinear step leans on the next node whatever the flow, so a vector's nodes must take turns."""
    search, stencil, count = rule.search, job.stencil, 3**job.tiles.dim
    values, risks = stack_floats(), stack_floats()
    store(values, 0, splat(stencil.dead))
    store(risks, 0, splat(1.0))
    _clear_step(stencil)
    if not _worth_searching(search, active):
        return DONE, load(values, 0), load(risks, 0)
    for row in range(count):
        store(rule.vector_values, row, load(stencil.values, row))
        store(rule.vector_risks, row, load(stencil.risks, row))
    for turn in range(LANES):
        i, ahead = (LANES - 1 - turn, -1) if backwards else (turn, 1)
        if not active >> i & 1:
            continue
        for row in range(count):
            store(stencil.values, row, splat(rule.vector_values[row * LANES + i]))
            store(stencil.risks, row, splat(rule.vector_risks[row * LANES + i]))
        if _scan_one(job, rule, slot, node + i * job.window.node_strides[across], across) == FAULT:
            return BAD_NUMBER, load(values, 0), load(risks, 0)
        value, risk = _outcome(search)
        winner = first_bit(bits(load(search.lowest, 0) == least(load(search.lowest, 0))))
        values[i], risks[i] = lane(value, winner), lane(risk, winner)
        if stencil.wants_step:
            _record_step(search, winner, i)
        seen_at = (count // 2 - ahead * stencil.strides[across]) * LANES + i + ahead
        if turn < LANES - 1 and not job.dry and values[i] < rule.vector_values[seen_at] - stencil.tolerance:
            rule.vector_values[seen_at], rule.vector_risks[seen_at] = values[i], risks[i]
    return DONE, load(values, 0), load(risks, 0)
