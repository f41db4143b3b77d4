"""Updating a vector of nodes from the table: U = min over its row's steps of the Bellman quotient."""

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted, stack_floats, stack_ints
from patchy_mpi.native.simd import (
    Lanes,
    bits,
    count_bits,
    first_bit,
    lane,
    lanes_of,
    load,
    magnitude,
    smaller,
    splat,
    store,
    take,
    where,
)
from patchy_mpi.scheme.addressing import Update
from patchy_mpi.scheme.equation import bellman_quotient, leak
from patchy_mpi.scheme.layout import DONE, EVALUATIONS, LANES, TileJob
from patchy_mpi.scheme.search.bellman import less_defect
from patchy_mpi.scheme.search.negligible import negligible_change
from patchy_mpi.scheme.search.update import with_risk
from patchy_mpi.scheme.table.layout import StepTable


@piece
def prepare(job: TileJob, table: StepTable, slot: int) -> int:
    return DONE


@piece
def _row(job: TileJob, table: StepTable, slot: int, node: int) -> int:
    """Where a node's terms begin."""
    tiles, first = job.tiles, 0
    for axis in range(tiles.dim - 1, -1, -1):
        first += (tiles.origin[slot * tiles.dim + axis] + (node & tiles.edge - 1)) * table.strides[axis]
        node >>= first_bit(tiles.edge)
    return first


@piece
def _term(table: StepTable, term: int, across: int) -> Lanes:
    if table.strides[across]:
        return take(shifted(table.terms, term), shifted(table.lane_terms, across * LANES))
    return splat(table.terms[term])


@piece
def _at_vertex(table: StepTable, term: int, across: int, around: Floats, cells: Ints, way: int) -> Lanes:
    """`around` at each lane's vertex or, if `way` is -1, at the neighbour opposite."""
    if not table.strides[across]:
        return load(shifted(around, way * cells[table.vertices[term]]), 0)
    places = stack_ints()
    for i in range(LANES):
        places[i] = way * cells[table.vertices[term + table.lane_terms[across * LANES + i]]] + i
    return take(around, places)


@piece
def _flux(
    job: TileJob, table: StepTable, step: int, across: int, around: Floats, cells: Ints, way: int
) -> tuple[Lanes, Lanes]:
    """sum_k rate_k around_k, and sum_k rate_k."""
    total, rates = splat(0.0), splat(0.0)
    for term in range(step, step + job.tiles.dim):
        rate = _term(table, term, across)
        total += rate * _at_vertex(table, term, across, around, cells, way)
        rates += rate
    return total, rates


@piece
def _correction(job: TileJob, index: int, across: int) -> Lanes:
    """Order 2's, as in `Trials.cost_factor`."""
    if not job.tiles.is_corrected:
        return splat(0.0 if job.stencil.discount else 1.0)
    found = stack_floats()
    for i in range(LANES):
        found[i] = job.tiles.cost_factor[index + job.window.lane_nodes[across * LANES + i]]
    return load(found, 0)


@piece
def _record_step(job: TileJob, table: StepTable, step: int, across: int, chosen: int, rate: Lanes) -> None:
    """Give the `chosen` lanes the foot and the control of `step`."""
    stencil, dim = job.stencil, job.tiles.dim
    while chosen:
        i, chosen = first_bit(chosen), chosen & chosen - 1
        own, time = step + table.lane_terms[across * LANES + i], 1.0 / lane(rate, i) if lane(rate, i) else 0.0
        for axis in range(dim):
            speed = 0.0
            for term in range(own, own + dim):
                speed += table.terms[term] * stencil.steps[table.vertices[term] * dim + axis]
            stencil.foot[axis * LANES + i] = speed * time
        for component in range(table.width):
            stencil.control[component * LANES + i] = table.controls[
                own // (dim + 1) * table.width + component
            ]


@piece
def update(
    job: TileJob,
    table: StepTable,
    slot: int,
    node: int,
    across: int,
    active: int,
    values: Floats,
    risks: Floats,
    cells: Ints,
) -> Update:
    """`values` and `risks` begin at the vector itself, and `cells` leads from there to each neighbour."""
    stencil, dim, row = job.stencil, job.tiles.dim, _row(job, table, slot, node)
    correction = _correction(job, slot * job.tiles.nodes + node, across)
    lowest, winner = splat(table.ceiling), splat(0.0)
    for number in range(table.count):
        step = row + number * (dim + 1)
        total, rate = _flux(job, table, step, across, values, cells, 1)
        cost = _term(table, step + dim, across) - stencil.cost_offset
        if not stencil.discount:
            cost = cost * correction
        elif job.tiles.is_corrected:
            cost = less_defect(stencil, cost, total, rate, correction)
        score = bellman_quotient(stencil, cost, total, rate)
        winner, lowest = where(score < lowest, number, winner), smaller(score, lowest)
    stencil.tally[EVALUATIONS] += table.count * count_bits(active)
    alive = lowest < table.ceiling
    at_risk, behind, rate, cost, left = splat(0.0), splat(0.0), splat(0.0), splat(0.0), active & bits(alive)
    for axis in range(dim if stencil.wants_step else 0):
        store(stencil.foot, axis, splat(0.0))
    while left:  # nodes side by side mostly have the same winner
        number = lane(winner, first_bit(left))
        step, won = row + int(number) * (dim + 1), left & bits(winner == number)
        total, rates = _flux(job, table, step, across, risks, cells, 1)
        chosen, left = lanes_of(won), left & ~won
        at_risk, rate = where(chosen, total, at_risk), where(chosen, rates, rate)
        behind = where(chosen, _flux(job, table, step, across, values, cells, -1)[0], behind)
        cost = where(chosen, _term(table, step + dim, across), cost)
        if stencil.wants_step:
            _record_step(job, table, step, across, won, rates)
    if stencil.wants_step:
        store(stencil.step_cost, 0, where(rate > 0.0, magnitude(cost - stencil.cost_offset) / rate, 0.0))
        store(stencil.leak, 0, leak(stencil, cost - stencil.cost_offset, rate))
    if stencil.defect_share:
        store(stencil.negligible, 0, negligible_change(stencil, lowest, alive, cost, behind, at_risk, rate))
    value, risk = with_risk(stencil, lowest, alive, at_risk, rate)
    return DONE, value, risk
