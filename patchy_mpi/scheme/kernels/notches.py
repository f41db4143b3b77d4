"""Minima that hide between the samples of a circle or an interval of controls.

Next to a jump in the value, the best control sits in a sharp notch between two mediocre samples.
"""

from typing import Any

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import shifted
from patchy_mpi.native.simd import (
    Lanes,
    bits,
    lanes_of,
    larger,
    load,
    magnitude,
    root,
    smaller,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.kernels.flux import cell_velocity, pick
from patchy_mpi.scheme.kernels.trials import (
    FAULT,
    LOCAL,
    LOWEST,
    centre,
    copy_rows,
    motions,
    state,
    trial_controls,
    try_controls,
    values,
    zoom,
)
from patchy_mpi.scheme.layout import BOX, LANES, SPHERE

SHARP_TURN = 0.4
"""The tangent of an angle between two samples' steps that may hold more than the scan shows."""
AIMING_STEPS = 5


@piece
def search_dips(job: Any, live: int, done: Lanes, alive: float) -> int:
    """Zoom in on each dip of the scan, but `done`, whose slopes could meet below the lowest value."""
    count, scanned, ends = job.rule.count, values(job, True), job.rule.geometry == BOX
    last = splat(-1.0)
    while True:
        dip, lowest = splat(count), load(state(job), LOWEST)
        for i in range(count - 1, -1, -1):
            left = load(scanned, i - 1 if i else 1 if ends else count - 1)
            right, here = load(scanned, i + 1 if i + 1 < count else i - 1 if ends else 0), load(scanned, i)
            dips = (
                (here <= smaller(left, right)) & (2.0 * here - larger(left, right) < lowest) & (here < alive)
            )
            dip = where(dips & (last < i) & (magnitude(done - i) > 0.0), i, dip)
        searching, last = live & bits(dip < count), dip
        if not searching:
            return 0
        copy_rows(job.rule.samples, dip, job.rule.width, searching, centre(job))
        store(state(job), LOCAL, pick(scanned, where(lanes_of(searching), dip, 0.0)))
        if zoom(job, searching, 0) == FAULT:
            return FAULT


@piece
def _beside_and_along(job: Any, motion: Floats, neighbour: int) -> tuple[Lanes, Lanes]:
    """A velocity's parts across and along the step to a neighbour, in such steps per time."""
    x, y = job.window.steps[2 * neighbour], job.window.steps[2 * neighbour + 1]
    u, v = cell_velocity(job, motion, 0), cell_velocity(job, motion, 1)
    return u * y - v * x, (u * x + v * y) * (0.5 if x and y else 1.0)


@piece
def _aim(job: Any, first: int, second: int, neighbour: int, searching: int, alive: float) -> int:
    """Find by secants the control between two samples whose step hits a neighbour, and zoom in there."""
    rule, control = job.rule, trial_controls(job)
    earlier, later = splat(0.0), splat(1.0)
    missed = _beside_and_along(job, shifted(motions(job, True), 3 * LANES * first), neighbour)[0]
    misses = _beside_and_along(job, shifted(motions(job, True), 3 * LANES * second), neighbour)[0]
    store(state(job), LOCAL, splat(alive))
    for _ in range(AIMING_STEPS):
        share = later - where(
            magnitude(misses - missed) > 0.0, misses * (later - earlier) / (misses - missed), 0.0
        )
        share, squares = smaller(larger(share, 0.0), 1.0), splat(0.0)
        for i in range(rule.width):
            start = load(rule.samples, first * rule.width + i)
            store(control, i, start + share * (load(rule.samples, second * rule.width + i) - start))
            squares += load(control, i) * load(control, i)
        for i in range(rule.width if rule.geometry == SPHERE else 0):
            store(control, i, load(control, i) / larger(root(squares), 1e-300))
        if try_controls(job, control, 1, searching, False) == FAULT:
            return FAULT
        earlier, later, missed = later, share, misses
        misses = _beside_and_along(job, motions(job, False), neighbour)[0]
    return zoom(job, searching & bits(load(state(job), LOCAL) < alive), 1 + (rule.geometry == BOX))


@piece
def search_turns(job: Any, active: int, alive: float) -> int:
    """In the plane: where the velocity nearly vanishes, its step swings past several neighbours at once."""
    rule = job.rule
    # No chord between two opposite directions leads round the circle.
    gaps = rule.count - 1 if rule.geometry == BOX else rule.count * (rule.count > 2)
    for first in range(gaps):
        second = first + 1 if first + 1 < rule.count else 0
        a, b = shifted(motions(job, True), 3 * LANES * first), shifted(motions(job, True), 3 * LANES * second)
        au, av = cell_velocity(job, a, 0), cell_velocity(job, a, 1)
        bu, bv = cell_velocity(job, b, 0), cell_velocity(job, b, 1)
        turning = active & bits(magnitude(au * bv - av * bu) > SHARP_TURN * (au * bu + av * bv))
        for neighbour in range(9 if turning else 0):
            beside_a, along_a = _beside_and_along(job, a, neighbour)
            beside_b, along_b = _beside_and_along(job, b, neighbour)
            speed = along_a + beside_a / (beside_a - beside_b) * (along_b - along_a)
            # The speed is only a guess, so the step is taken to cost half as much.
            cost = 0.5 * smaller(load(a, 2), load(b, 2))
            hope = (cost + speed * load(job.scratch.around, neighbour)) / (
                speed + rule.discount + cost / job.dead
            )
            passes = (beside_a * beside_b < 0.0) & (speed > 0.0) & (hope < load(state(job), LOWEST))
            searching = turning & bits(passes)
            if searching and _aim(job, first, second, neighbour, searching, alive) == FAULT:
                return FAULT
    return 0
