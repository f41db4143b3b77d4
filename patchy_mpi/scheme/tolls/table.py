"""Integrating the ways from each rough node to its neighbours, and turning that into tolls."""

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted
from patchy_mpi.native.simd import (
    ALL_LANES,
    Lanes,
    bits,
    flagged,
    lane,
    lanes_of,
    larger,
    least,
    load,
    load_bytes,
    magnitude,
    smaller,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.addressing import coordinate
from patchy_mpi.scheme.layout import FREE, LANES
from patchy_mpi.scheme.tolls.layout import LARGEST_REBATE, TollJob
from patchy_mpi.scheme.tolls.prices import cheapest_step, hold_best_control, price, trace_fields
from patchy_mpi.scheme.tolls.roughness import fill_block, in_block, rough_lanes

OWN_COST, OWN_TIME, COST, TIME = range(4)
"""The rows of a vector's prices."""
ALLOWED_BEND = 0.1
"""Where the trapezoid is within this share of Simpson's rule, the latter is within 0.3% for 1 / speed."""
NEGLIGIBLE = 2e-3
"""Of a whole way. A stretch that is in doubt by less is not halved."""
SHORTEST_STRETCH = 2.0**-30
"""Of a way. It resolves a speed that falls a billionfold."""
LEAST_SHARE = 1e-12
"""A step must take some time, or staying put would be 0 / 0."""


@piece
def _simpson(start: Lanes, middle: Lanes, end: Lanes, length: Lanes, whole: Lanes) -> tuple[Lanes, int]:
    """The integral over a stretch, and the lanes in which it is in doubt."""
    integral = (start + 4.0 * middle + end) * length * (1 / 6)
    bend = magnitude((start + end) * length * 0.5 - integral)
    return integral, bits(bend > ALLOWED_BEND * magnitude(integral) + NEGLIGIBLE * whole)


@piece
def _integrate(job: TollJob, block: Floats, direction: Floats, prices: Floats, running: int) -> None:
    """Simpson's rule on stretches that halve and double, each lane at its own pace.

    A cell whose speed is a thousandth of its neighbour's takes nearly all its time in the last hundredth.
    """
    at, length, has_end, wanted = splat(0.0), splat(1.0), 0, running
    start_cost, start_time = load(prices, OWN_COST), load(prices, OWN_TIME)
    end_cost, end_time, cost, time = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    usual_cost, usual_time = splat(0.0), splat(0.0)  # halfway, as a measure of the whole
    while running:
        new_cost, new_time = price(job, block, direction, at + length * where(lanes_of(has_end), 0.5, 1.0))
        failed = running & ~bits(new_time > 0.0)
        wanted, running = wanted & ~failed, running & ~failed
        usual_cost = where(length == 1.0, magnitude(new_cost), usual_cost)
        usual_time = where(length == 1.0, new_time, usual_time)
        more_cost, unsure = _simpson(
            start_cost, new_cost, end_cost, length, larger(usual_cost, magnitude(cost))
        )
        more_time, unsure_time = _simpson(start_time, new_time, end_time, length, larger(usual_time, time))
        unsure = (unsure | unsure_time * (job.stencil.discount > 0)) & bits(length > SHORTEST_STRETCH)
        accepted = running & has_end & ~unsure
        moves, halves = lanes_of(accepted), lanes_of(running & has_end & unsure)
        cost, time = cost + where(moves, more_cost, 0.0), time + where(moves, more_time, 0.0)
        start_cost, start_time = where(moves, end_cost, start_cost), where(moves, end_time, start_time)
        at, end_cost, end_time = at + where(moves, length, 0.0), new_cost, new_time
        length = where(moves, smaller(2.0 * length, 1.0 - at), where(halves, 0.5 * length, length))
        has_end, running = ALL_LANES & ~accepted, running & bits(at < 1.0)
    store(prices, COST, where(lanes_of(wanted), cost, load(prices, OWN_COST)))
    store(prices, TIME, where(lanes_of(wanted), time, load(prices, OWN_TIME)))


@piece
def _price_ways(job: TollJob, block: Floats, vector: int) -> None:
    """A way that cannot be priced at some point keeps the node's own price, or 0 if there is none either."""
    direction = shifted(job.directions, vector * job.tiles.dim * LANES)
    prices, changing = shifted(job.prices, vector * 4 * LANES), trace_fields(job, block, vector)
    ratio = splat(1.0)
    if not job.is_ellipsoid:
        hold_best_control(job, block, direction, 1)
        ratio = hold_best_control(job, block, direction, 0)
    cost, time = price(job, block, direction, splat(0.0))
    store(prices, OWN_COST, cost)
    store(prices, OWN_TIME, time)
    _integrate(job, block, direction, prices, changing & bits(time > 0.0))
    for row in range(4):
        store(prices, row, where(time > 0.0, load(prices, row) * ratio, 0.0))


@piece
def _largest_share(job: TollJob, prices: Floats, rebate: float) -> float:
    """That leaves no toll below -share * rebate, and no discount factor above 1."""
    own_cost, own_time = load(prices, OWN_COST), load(prices, OWN_TIME)
    cost, time, discount = load(prices, COST), load(prices, TIME), job.stencil.discount
    share = cost / (own_cost - rebate + discount * (own_cost * time - cost * own_time))
    share = where((share > 0.0) & (cost > 0.0), smaller(share, 1.0), 1.0)
    return least(smaller(time / own_time, share) if discount else share)


@piece
def _set_tolls(job: TollJob, slot: int, node: int) -> None:
    """With a discount d, a step to a neighbour must give (C + U_k) / (1 + d T) for its true cost and time.

    The rule makes it (s c + U_k') / (1 + d s t) from the node's own, so U_k' = factor (C + U_k) - s c.
    """
    tiles, count, discount = job.tiles, 3**job.tiles.dim, job.stencil.discount
    tolls = shifted(tiles.tolls.table, tiles.tolls.row[slot * tiles.nodes + node] * tiles.tolls.width)
    for axis in range(tiles.dim):
        store(job.points, axis, splat(coordinate(job, slot, node, axis)[0]))
    share, rebate = 1.0, LARGEST_REBATE * cheapest_step(job, in_block(job, node))
    for vector in range(job.vectors):
        _price_ways(job, in_block(job, node), vector)
        share = min(share, _largest_share(job, shifted(job.prices, vector * 4 * LANES), rebate))
    tolls[count // 2] = max(share, LEAST_SHARE)
    share = tolls[count // 2]  # as rounded
    for vector in range(job.vectors):
        prices = shifted(job.prices, vector * 4 * LANES)
        factor = (1.0 + discount * share * load(prices, OWN_TIME)) / (1.0 + discount * load(prices, TIME))
        toll = factor * load(prices, COST) - share * load(prices, OWN_COST)
        for i in range(LANES):
            neighbour = job.ends[vector * LANES + i]
            tolls[neighbour] = lane(toll, i) if discount else max(lane(toll, i), -share * rebate)
            if discount:
                tolls[count + neighbour] = min(lane(factor, i), 1.0)


@piece
def _number_rough_nodes(job: TollJob, slot: int, count: int) -> int:
    """Returns the new `count` of rough nodes."""
    tiles, length = job.tiles, min(job.tiles.edge, LANES)
    for node in range(0, tiles.nodes, length):
        index = slot * tiles.nodes + node
        states = load_bytes(shifted(tiles.state, index - node % LANES))
        free = flagged(states, FREE, FREE) >> node % LANES & (1 << length) - 1
        rough = rough_lanes(job, slot, node, free) if free else 0
        for i in range(length if rough else 0):
            if rough >> i & 1:
                count += 1
                tiles.tolls.row[index + i], tiles.tolls.in_tile[slot] = count, 1
    return count


@piece
def fill_table(job: TollJob) -> int:
    """The first pass returns the number of rough nodes."""
    tiles, count = job.tiles, 0
    for slot in range(1, tiles.slots):
        if job.is_pricing and not tiles.tolls.in_tile[slot]:
            continue
        fill_block(job, slot)
        if not job.is_pricing:
            count = _number_rough_nodes(job, slot, count)
            continue
        for node in range(tiles.nodes):
            if tiles.tolls.row[slot * tiles.nodes + node]:
                _set_tolls(job, slot, node)
    return count
