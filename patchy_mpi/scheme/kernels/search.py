"""The rule for any dynamics, with eight controls to a vector.

    U = min over a of (cost + sum_k rate_k U_k) / (sum_k rate_k + discount + cost / dead)

The rates are the interpolation weights at the foot point over the time step, without the node's own: its
equation is solved for U. The last term is Kruzhkov's transform, which makes `dead` stand for infinity.
"""

from typing import Any

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import call, shifted, stack_floats
from patchy_mpi.native.simd import (
    Lanes,
    bits,
    first_bit,
    larger,
    least,
    load,
    magnitude,
    root,
    smaller,
    splat,
    store,
    take,
    where,
)
from patchy_mpi.scheme.kernels.relax import relaxation
from patchy_mpi.scheme.kernels.window import INFINITY, fill_point
from patchy_mpi.scheme.layout import BAD_NUMBER, BOX, DONE, EVALUATIONS, LANES

NAN = float("nan")
HOPELESS = 0.98
"""A greater risk counts as certain. Otherwise interpolation alone would lead out of any trap, given ages."""
ALL_LANES = 2**LANES - 1
CONTROL, MOTION, NUMBER = 0, 16, 32
"""Where `best` keeps the control, its velocity and cost, and its place in the list."""


@piece
def _cell_velocity(job: Any, motion: Floats, axis: int) -> Lanes:
    return load(motion, axis) * job.tiles.inverse_spacing[axis]


@piece
def _step(job: Any, motion: Floats, axis: int) -> Lanes:
    return where(load(motion, axis) < 0.0, -job.window.strides[axis], job.window.strides[axis])


@piece
def _simplex_flux(job: Any, motion: Floats, around: Floats) -> tuple[Lanes, Lanes]:
    """(sum_k rate_k around_k, sum_k rate_k) for a foot on the cube of neighbours, in Kuhn's triangulation.

    With the speeds sorted downwards, vertex k takes one step along each of the k fastest axes, and its
    rate is speed k less speed k + 1.
    """
    total, fastest = splat(0.0), splat(0.0)
    for axis in range(job.tiles.dim):
        speed = magnitude(_cell_velocity(job, motion, axis))
        offset, slower = _step(job, motion, axis), splat(0.0)
        for other in range(job.tiles.dim):
            if other != axis:
                other_speed = magnitude(_cell_velocity(job, motion, other))
                ahead = other_speed >= speed if other < axis else other_speed > speed
                offset += where(ahead, _step(job, motion, other), 0.0)
                slower = larger(slower, where(ahead, 0.0, other_speed))
        total += (speed - slower) * take(around, offset)
        fastest = larger(fastest, speed)
    return total, fastest


@piece
def _multilinear_flux(job: Any, motion: Floats, around: Floats) -> tuple[Lanes, Lanes]:
    """The same sums for the paper's foot, at a fixed distance, with multilinear interpolation."""
    squares = splat(0.0)
    for axis in range(job.tiles.dim):
        squares += load(motion, axis) * load(motion, axis)
    rate = root(squares) / job.rule.step
    time = where(rate > 0.0, 1.0 / rate, 0.0)
    total, weights = splat(0.0), splat(0.0)
    for corner in range(1, 1 << job.tiles.dim):
        weight, offset = splat(1.0), splat(0.0)
        for axis in range(job.tiles.dim):
            share = smaller(magnitude(_cell_velocity(job, motion, axis)) * time, 1.0)
            if corner >> axis & 1:
                weight, offset = weight * share, offset + _step(job, motion, axis)
            else:
                weight = weight * (1.0 - share)
        total += weight * take(around, offset)
        weights += weight
    return total * rate, weights * rate


def kernel(multilinear: bool) -> Any:
    flux = _multilinear_flux if multilinear else _simplex_flux

    @piece
    def try_controls(
        job: Any,
        index: int,
        centre: int,
        controls: Floats,
        rows: int,
        lowest: float,
        point: Floats,
        best: Floats,
        out: Floats,
    ) -> float:
        """The lower of `lowest` and the values of `controls`, put in `out`. `best` gets a new winner."""
        tiles, rule, dim = job.tiles, job.rule, job.tiles.dim
        fields = shifted(tiles.fields, index * tiles.field_count)
        if not call(rule.model, (1, point, fields, rows, controls, 0, job.scratch.work)):
            return NAN
        job.scratch.tally[EVALUATIONS] += rows * LANES
        gain = tiles.gain[index] if tiles.has_gain else 1.0
        for row in range(rows):
            motion = shifted(job.scratch.work, row * (dim + 1) * LANES)
            cost, size = load(motion, dim) * gain, splat(0.0)
            for axis in range(dim):
                size += magnitude(load(motion, axis))
            if bits((size < INFINITY) & (cost >= 0.0)) != ALL_LANES:
                return NAN
            total, rate = flux(job, motion, shifted(job.scratch.value, centre))
            values = smaller((cost + total) / (rate + rule.discount + cost * (1.0 / job.dead)), job.dead)
            store(out, row, values)
            if bits(values < lowest):
                lowest = least(values)
                winner = first_bit(bits(values == lowest))
                best[NUMBER] = row * LANES + winner
                for i in range(rule.width):
                    best[CONTROL + i] = controls[(row * rule.width + i) * LANES + winner]
                for i in range(dim + 1):
                    best[MOTION + i] = motion[i * LANES + winner]
        return lowest

    @piece
    def update(job: Any, slot: int, node: int, centre: int) -> tuple[float, float]:
        tiles, rule, scratch, dim = job.tiles, job.rule, job.scratch, job.tiles.dim
        index, best, rival = slot * tiles.nodes + node, stack_floats(), stack_floats()
        alive = job.dead * (1 - 1e-14)  # a mean of dead values may round to just below them
        for component in range(dim + 2):
            scratch.policy[component] = 0.0
        if rule.discount == 0 and not _any_below(job, centre, alive):
            return job.dead, 1.0
        trials = shifted(scratch.work, max(rule.rows, rule.move_rows) * (dim + 1) * LANES)
        controls, rows = rule.samples, rule.rows
        if rule.list_rows and rule.list_of[index] >= 0:
            rows = rule.list_rows
            controls = shifted(rule.lists, rule.list_of[index] * rows * rule.width * LANES)
        point = stack_floats()
        fill_point(tiles, slot, node, point, 1)
        # Scan; zoom in around the best sample; then around any other dip that could hide a lower value.
        value, local, stage, dip, found, out = alive, alive, -1, -1, best, scratch.scanned
        while True:
            before, local = local, try_controls(job, index, centre, controls, rows, local, point, found, out)
            if not local < alive:
                return (job.dead, 1.0) if local == local else (NAN, float(BAD_NUMBER))
            if stage < 0:
                scratch.policy[dim + 1] = best[NUMBER]
            stage += 1
            # A box's best control is often a sample, so its first round is the finest and may end the zoom.
            if stage == rule.rounds or (rule.geometry == BOX and stage == 1 and local == before):
                if local < value:
                    value = local
                    for i in range(dim + 1):
                        best[MOTION + i] = found[MOTION + i]
                dip = _next_dip(job, dip + 1, int(scratch.policy[dim + 1]), value, alive)
                if dip < 0:
                    break
                local, stage, found = scratch.scanned[dip], 0, rival
                for i in range(rule.width):
                    found[CONTROL + i] = rule.samples[(dip // LANES * rule.width + i) * LANES + dip % LANES]
            controls, rows, out = trials, rule.move_rows, shifted(scratch.scanned, rule.rows * LANES)
            _move(job, found, stage, trials)
        for i in range(dim + 1):
            store(scratch.work, i, splat(best[MOTION + i]))
        total, rate = flux(job, scratch.work, shifted(scratch.risk, centre))
        if tiles.has_policy or job.dry:
            _record(job, best)
        risk = least(total / (rate + rule.discount))
        return (value, risk) if risk < HOPELESS else (job.dead, 1.0)

    return relaxation(_prepare, update, with_risk=True)


@piece
def _prepare(job: Any, slot: int) -> int:
    return DONE


@piece
def _any_below(job: Any, centre: int, limit: float) -> bool:
    for neighbour in range(3**job.tiles.dim - 1):
        if job.scratch.value[centre + job.window.offsets[neighbour]] < limit:
            return True
    return False


@piece
def _next_dip(job: Any, start: int, done: int, lowest: float, alive: float) -> int:
    """Along a line of controls, the next local minimum whose slopes could meet below `lowest`, or -1.

    Next to a jump in the value, the best control sits in a sharp notch between two mediocre samples.
    """
    count, scanned, ends = job.rule.line_length, job.scratch.scanned, job.rule.geometry == BOX
    for i in range(start, count):
        left = scanned[i - 1 if i else 1 if ends else count - 1]
        right = scanned[i + 1 if i + 1 < count else i - 1 if ends else 0]
        dips = scanned[i] <= min(left, right) and 2 * scanned[i] - max(left, right) < lowest
        if dips and i != done and scanned[i] < alive:
            return i
    return -1


@piece
def _move(job: Any, best: Floats, stage: int, trials: Floats) -> None:
    """Write the controls of one zoom round: the compiled form of `controls.moved`."""
    rule, width = job.rule, job.rule.width
    for row in range(rule.move_rows):
        moves = shifted(rule.moves, (stage * rule.move_rows + row) * width * LANES)
        out = shifted(trials, row * width * LANES)
        if rule.geometry == BOX:
            for i in range(width):
                store(
                    out, i, smaller(larger(best[i] + load(moves, i), rule.bounds[i]), rule.bounds[width + i])
                )
        else:
            mirror, lean = best[0] + (-1.0 if best[0] < 0 else 1.0), splat(0.0)
            for i in range(1, width):
                lean += best[i] * load(moves, i)
            lean = lean * (1.0 / abs(mirror))
            store(out, 0, load(moves, 0) * best[0] - lean * mirror)
            for i in range(1, width):
                store(out, i, (load(moves, 0) - lean) * best[i] + load(moves, i))


@piece
def _record(job: Any, best: Floats) -> None:
    dim, fastest = job.tiles.dim, 0.0
    for axis in range(dim):
        fastest = max(fastest, abs(best[MOTION + axis]) * job.tiles.inverse_spacing[axis])
    if fastest > 0:
        for axis in range(dim):
            job.scratch.policy[axis] = best[MOTION + axis] * job.tiles.inverse_spacing[axis] / fastest
        job.scratch.policy[dim] = best[MOTION + dim] / fastest
