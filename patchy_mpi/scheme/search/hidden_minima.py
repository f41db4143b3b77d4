"""Minima that hide between the samples of a circle or an interval of controls.

Next to a jump in the value, the best control sits in a narrow valley between two mediocre samples.
"""

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece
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
from patchy_mpi.scheme.equation import bellman_quotient, cell_velocity, pick
from patchy_mpi.scheme.layout import Stencil
from patchy_mpi.scheme.search.layout import BOX, FAULT, SPHERE, Search
from patchy_mpi.scheme.search.pattern import control_row, copy_rows, motion_row, pattern_search, try_rows

SHARP_TURN = 0.4
"""The tangent of an angle between two samples' steps that may hold more than the scan shows."""
SECANT_STEPS = 5
"""They bring a step close enough to a neighbour for the pattern search to start at its second round."""


@piece
def _turns_up(scanned: Floats, count: int, i: int, way: int) -> Lanes:
    """Whether the scores fall towards sample `i` from one side, but their parabola rises again before it.

    If the sample beyond is lower still, a ridge parts it from this minimum: a step's kink at a neighbour.
    """
    here, near = load(scanned, i), load(scanned, (i + way) % count)
    return (here < near) & (3.0 * here - 4.0 * near + load(scanned, (i + 2 * way) % count) > 0.0)


@piece
def search_dips(search: Search, live: int, done: Lanes) -> int:
    """Search around each local minimum of the scan, but `done`, whose slopes could meet below the lowest."""
    count, scanned, ends = search.sample_rows, search.trials.scores, search.geometry == BOX
    last = splat(-1.0)
    while True:
        dip, lowest = splat(count), load(search.lowest, 0)
        for i in range(count - 1, -1, -1):
            left = load(scanned, i - 1 if i else 1 if ends else count - 1)
            right, here = load(scanned, i + 1 if i + 1 < count else i - 1 if ends else 0), load(scanned, i)
            promises = (2.0 * here - larger(left, right) < lowest) & (here < search.ceiling)
            promises = promises & (last < i) & (magnitude(done - i) > 0.0)
            if bits(promises):
                dips = here <= smaller(left, right)
                for way in range(-1, 2, 2):
                    if not ends or 0 <= i + 2 * way < count:
                        dips = dips | _turns_up(scanned, count, i, way)
                dip = where(dips & promises, i, dip)
        searching, last = live & bits(dip < count), dip
        if not searching:
            return 0
        copy_rows(search.trials.controls, dip, search.trials.width, searching, search.centre)
        store(search.centre_score, 0, pick(scanned, where(lanes_of(searching), dip, 0.0)))
        if pattern_search(search, searching, 0) == FAULT:
            return FAULT


@piece
def _beside_and_along(stencil: Stencil, motion: Floats, neighbour: int) -> tuple[Lanes, Lanes]:
    """A velocity's parts across and along the step to a neighbour, in such steps per time."""
    x, y = stencil.steps[2 * neighbour], stencil.steps[2 * neighbour + 1]
    u, v = cell_velocity(stencil, motion, 0), cell_velocity(stencil, motion, 1)
    return u * y - v * x, (u * x + v * y) * (0.5 if x and y else 1.0)


@piece
def _aim(search: Search, first: int, second: int, neighbour: int, searching: int) -> int:
    """Find by secants the control between two samples whose step hits a neighbour, and search around it."""
    stencil, row, width = search.trials.stencil, search.sample_rows, search.trials.width
    control, earlier, later = control_row(search, row), splat(0.0), splat(1.0)
    missed = _beside_and_along(stencil, motion_row(search, first), neighbour)[0]
    misses = _beside_and_along(stencil, motion_row(search, second), neighbour)[0]
    store(search.centre_score, 0, splat(search.ceiling))
    for _ in range(SECANT_STEPS):
        share = later - where(
            magnitude(misses - missed) > 0.0, misses * (later - earlier) / (misses - missed), 0.0
        )
        share, squares = smaller(larger(share, 0.0), 1.0), splat(0.0)
        for i in range(width):
            start = load(control_row(search, first), i)
            store(control, i, start + share * (load(control_row(search, second), i) - start))
            squares += load(control, i) * load(control, i)
        for i in range(width if search.geometry == SPHERE else 0):
            store(control, i, load(control, i) / larger(root(squares), 1e-300))
        if try_rows(search, row, 1, searching) == FAULT:
            return FAULT
        earlier, later, missed = later, share, misses
        misses = _beside_and_along(stencil, motion_row(search, row), neighbour)[0]
    found = searching & bits(load(search.centre_score, 0) < search.ceiling)
    return pattern_search(search, found, 1 + (search.geometry == BOX))


@piece
def search_turns(search: Search, active: int) -> int:
    """In the plane: where the velocity nearly vanishes, its step swings past several neighbours at once."""
    stencil, count = search.trials.stencil, search.sample_rows
    # No chord between two opposite directions leads round the circle.
    gaps = count - 1 if search.geometry == BOX else count * (count > 2)
    for first in range(gaps):
        second = first + 1 if first + 1 < count else 0
        a, b = motion_row(search, first), motion_row(search, second)
        au, av = cell_velocity(stencil, a, 0), cell_velocity(stencil, a, 1)
        bu, bv = cell_velocity(stencil, b, 0), cell_velocity(stencil, b, 1)
        turning = active & bits(magnitude(au * bv - av * bu) > SHARP_TURN * (au * bu + av * bv))
        for neighbour in range(9 if turning else 0):
            beside_a, along_a = _beside_and_along(stencil, a, neighbour)
            beside_b, along_b = _beside_and_along(stencil, b, neighbour)
            speed = along_a + beside_a / (beside_a - beside_b) * (along_b - along_a)
            # The speed is only a guess, so the step is taken to cost half as much.
            cost = (smaller(load(a, 2), load(b, 2)) - stencil.cost_offset) * load(stencil.time_share, 0)
            cost -= 0.5 * magnitude(cost)
            hope = bellman_quotient(stencil, cost, speed * load(stencil.values, neighbour), speed)
            passes = (beside_a * beside_b < 0.0) & (speed > 0.0) & (hope < load(search.lowest, 0))
            searching = turning & bits(passes)
            if searching and _aim(search, first, second, neighbour, searching) == FAULT:
                return FAULT
    return 0
