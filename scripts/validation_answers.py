"""True values of the validation problems, from closed forms and from solvers that share nothing with ours.

Each function takes one array per coordinate. None of them knows of the box: those whose paths may leave it
take its size, and give NaN where the free path does.
"""

import itertools
import math

import numpy as np
from scipy import linalg


def around_disc(x, y, source, radius):
    """The distance to the point (-source, 0), around a disc at the origin. inf in the disc."""
    r = np.where(np.hypot(x, y) > radius, np.hypot(x, y), np.nan)
    arc = np.abs(np.arctan2(y, -x)) - np.arccos(radius / r) - math.acos(radius / source)
    tangents = np.sqrt(r * r - radius**2) + math.sqrt(source**2 - radius**2)
    return np.where(arc <= 0, np.hypot(x + source, y), np.where(np.isnan(r), np.inf, tangents + radius * arc))


def refracted(x, y, source, slow):
    """The time to (0, source) at speed 1 above y = 0, where the source is, and at speed `slow` below."""
    crossing = x[:, None] * np.linspace(0, 1, 2001)
    below = np.hypot(crossing, source) + np.hypot(x[:, None] - crossing, y[:, None]) / slow
    return np.where(y >= 0, np.hypot(x, y - source), below.min(axis=1))


def in_whirlpool(x, y, goal, radius):
    """The time to a disc about (goal, 0), at speed 1 in water that turns about the origin at half a radian.

    Seen from the water the boat goes straight, and the disc goes round backwards.
    """
    early, late = np.zeros(len(x)), np.full(len(x), 8.0)
    for _ in range(50):
        time = (early + late) / 2
        is_short = np.abs(x + 1j * y - goal * np.exp(-0.5j * time)) > time + radius
        early, late = np.where(is_short, time, early), np.where(is_short, late, time)
    return early


def double_integrator(x, v, half_width):
    """The least time to rest at the origin; inf where braking does not keep x in the box."""
    stop = x + v * np.abs(v) / 2
    side = np.where(stop < 0, -1, 1)
    return np.where(np.abs(stop) <= half_width, side * v + 2 * np.sqrt(side * x + v * v / 2), np.inf)


def fuller(x, v):
    """The least integral of x². Under thrust -1, x + v²/2 is constant; continuity fixes the multiple."""
    switch = math.sqrt((math.sqrt(33) - 1) / 24)
    side = np.where(x + switch * v * np.abs(v) < 0, -1, 1)

    def along(s, v):
        return s * s * v - s * v**3 / 3 + v**5 / 20

    late, early = 0.5 + switch, 0.5 - switch
    multiple = (along(early, 1) - along(late, -1)) / (late**2.5 - early**2.5)
    s = side * x + v * v / 2
    return along(s, side * v) + multiple * s**2.5


def bushaw(x, v):
    """The least time to stop x'' = a - x. Paths are arcs about (±1, 0), which switch on unit half circles."""

    def switching_curve(x):
        return -np.sign(x) * np.sqrt(1 - (np.abs(x) % 2 - 1) ** 2)

    side = np.where(v > switching_curve(x), 1, -1)
    z = side * (x + 1j * v) + 1  # from the centre of the first arc
    radius = np.abs(z)
    centre = 2 * np.maximum(np.round(radius / 2), 1)  # of the half circle that this arc meets
    along = (radius**2 + centre**2 - 1) / (2 * centre)
    meeting = along - 1j * np.sqrt(np.maximum(radius**2 - along**2, 0))
    last = np.pi + np.angle(meeting - centre - 1e-300j)
    return np.angle(z / meeting) % (2 * np.pi) + np.pi * (centre / 2 - 1) + last


def triple_integrator(x, v, w, half_width):
    """The least time to the origin. Two switches leave a quartic in the final time."""
    best, leaves = np.full(len(x), np.inf), np.zeros(len(x), bool)
    for sign in (1, -1):
        a, b, c = -sign * w, 2 * sign * v, -6 * sign * x
        companion = np.tile(np.eye(4, k=-1), (len(x), 1, 1))
        lower = [3 * a, 1.5 * a * a - 6 * b, 4 * c - a**3, 3 * b * b + a**4 / 4 - 4 * a * c]
        companion[:, 0] = np.stack(lower, axis=1) / 0.75
        for root in np.linalg.eigvals(companion).T:
            end, gap = root.real, (root.real - a) / 2
            first = ((end * end - b) / (2 * gap) - gap) / 2
            better = (np.abs(root.imag) < 1e-7) & (first >= 0) & (gap >= 0) & (first + gap <= end)
            better &= end < best
            t = end * np.linspace(0, 1, 60)[:, None]
            pulses = [np.maximum(t - start, 0) for start in (0, first, first + gap)]
            thrust = [sign * (pulses[0] ** n - 2 * pulses[1] ** n + 2 * pulses[2] ** n) for n in (1, 2, 3)]
            path = [x + v * t + w * t * t / 2 + thrust[2] / 6, v + w * t + thrust[1] / 2, w + thrust[0]]
            outside = np.abs(path).max(axis=(0, 1)) > half_width
            best, leaves = np.where(better, end, best), np.where(better, outside, leaves)
    return np.where(leaves | np.isinf(best), np.nan, best)


def car_to_pose(x, y, heading, reverses):
    """Dubins's distance to the pose (0, 0, 0) at turning radius 1, or Reeds and Shepp's if it `reverses`.

    A path is a left turn, a middle part with one unknown length, and a last turn; or its mirror image. The
    distance between the centres of the two outer turns fixes the unknown.
    """

    def arc(angle):
        return np.abs((angle + np.pi) % (2 * np.pi) - np.pi) if reverses else angle % (2 * np.pi)

    best = np.full(len(x), np.inf)
    for mirror, last in itertools.product((1, -1), "LR"):
        start, side = mirror * heading, 1 if last == "L" else -1
        between = side * 1j - (x + 1j * mirror * y + 1j * np.exp(1j * start))
        with np.errstate(invalid="ignore"):
            for middle in _middle_parts(np.abs(between), last, reverses):
                shift, turn = _centre_shift(middle, last)
                first = np.angle(between / shift) - start
                length = arc(first) + arc(-side * (start + first + turn))
                for kind, size in middle:
                    forward = np.where(reverses | (size >= 0), np.abs(size), np.inf)
                    length = length + (forward if kind == "S" else arc(size))
                best = np.fmin(best, length)
    return best


def _centre_shift(middle, last):
    """From the centre of the first turn to that of the last, at heading 0; and the change of heading."""
    offset = {"L": 1j, "S": 0, "R": -1j}
    shift, turn, previous = 0j, 0.0, "L"
    for kind, size in [*middle, (last, 0.0)]:
        shift = shift + (offset[kind] - offset[previous] + (kind == "S") * size) * np.exp(1j * turn)
        turn, previous = turn + offset[kind].imag * size, kind
    return shift, turn


def _middle_parts(distance, last, reverses):
    """Lists of (kind, signed length) that put the outer centres `distance` apart; NaN where they cannot."""
    quarters = (np.pi / 2, -np.pi / 2) if reverses else ()
    befores = [[], *([("R", quarter)] for quarter in quarters)]
    afters = [[], *([("R" if last == "L" else "L", quarter)] for quarter in quarters)]
    for before, after, sign in itertools.product(befores, afters, (1, -1)):
        base, one = (_centre_shift([*before, ("S", size), *after], last)[0] for size in (0.0, 1.0))
        base /= one - base
        yield [*before, ("S", sign * np.sqrt(distance**2 - base.imag**2) - base.real), *after]
    for sign in (1, -1):
        if last == "L":
            yield [("R", sign * 2 * np.arcsin(distance / 4))]
        elif reverses:
            for cosine, way in (
                ((2 + distance) / 4, -1),
                ((2 - distance) / 4, -1),
                ((20 - distance**2) / 16, 1),
            ):
                yield [("R", sign * np.arccos(cosine)), ("L", way * sign * np.arccos(cosine))]


def heisenberg(x, y, z):
    """The distance to the origin when z' = x y' - y x'. Paths are arcs that enclose the area z / 2."""
    chord, low, high = np.hypot(x, y), np.zeros(len(x)), np.full(len(x), np.pi)
    for _ in range(50):
        half_angle = (low + high) / 2
        too_flat = (
            chord**2 * (2 * half_angle - np.sin(2 * half_angle)) < 4 * np.abs(z) * np.sin(half_angle) ** 2
        )
        low, high = np.where(too_flat, half_angle, low), np.where(too_flat, high, half_angle)
    return chord * half_angle / np.sin(half_angle)


def mountain_car(x, v, lo, hi, goal):
    """The least time to x = goal when x'' = 0.4 a - cos 3x, by shooting over the first costate's angle."""
    count, step = 48, 0.025
    centre, width = np.zeros(len(x)), np.pi
    for _ in range(3):
        angles = centre[:, None] + width * np.linspace(-1, 1, count + 1)
        state = np.stack(np.broadcast_arrays(x[:, None], v[:, None], np.cos(angles), np.sin(angles)))
        times, left = np.full(angles.shape, np.inf), np.zeros(angles.shape, bool)
        for number in range(round(10 / step)):
            position, speed, p, q = state
            # Verlet's step, with the mean thrust over the step in which the costate changes sign.
            middle = position + speed * step / 2
            thrust = np.clip((p * step / 2 - q) / (np.abs(p) * step / 2 + 1e-300), -1, 1)
            faster = speed + (0.4 * thrust - np.cos(3 * middle)) * step
            later = p - 3 * np.sin(3 * middle) * (q - p * step / 2) * step
            state = np.stack([middle + faster * step / 2, faster, later, q - (p + later) * step / 2])
            running = np.isinf(times)
            arrives = running & (state[0] >= goal)
            times[arrives] = step * (number + (goal - position[arrives]) / (state[0] - position)[arrives])
            left |= running & ((state[0] < lo[0]) | (faster < lo[1]) | (faster > hi[1]))
            if np.isfinite(times.min(axis=1)).all():
                break
        best = np.arange(len(x)), times.argmin(axis=1)
        centre, width = angles[best], 2 * width / count
    return np.where(x >= goal, 0, np.where(left[best] | np.isinf(times[best]), np.nan, times[best]))


def zubov(x, y, half_width):
    """The integral of x² + y² along x' = 2x²y - x, y' = -y; inf where x leaves the box on the way."""
    product = x * y
    with np.errstate(invalid="ignore", divide="ignore"):
        furthest = np.abs(x) / np.where(product > 0.5, 2 * np.sqrt(product * (1 - product)), 1)
        return np.where(furthest <= half_width, y * y / 2 + x * x / (2 * (1 - product)), np.inf)


def on_sphere(longitude, latitude, most_latitude):
    """The angle to the point (0, 0). Beyond a quarter turn, the great circle has passed its highest point."""
    angle = np.arccos(np.cos(longitude) * np.cos(latitude))
    highest = np.abs(np.arctan(np.tan(latitude) / np.sin(longitude)))
    return np.where((angle > np.pi / 2) & (highest > most_latitude), np.nan, angle)


def regulator(points, drift, gain, discount, half_width):
    """The least discounted integral of |x|² + |a|² when x' = drift x + gain a, from Riccati's equation."""
    drift, gain = np.array(drift, float), np.array(gain, float)
    identity = np.eye(len(drift))
    form = linalg.solve_continuous_are(drift - discount / 2 * identity, gain, identity, np.eye(gain.shape[1]))
    step, state, inside = linalg.expm(0.05 * (drift - gain @ gain.T @ form)), points, True
    for _ in range(100):
        state = state @ step.T
        inside &= np.abs(state).max(axis=1) <= half_width
    return np.where(inside, np.einsum("ni,ij,nj->n", points, form, points), np.nan)


def shallow_lake(x):
    """Howard's iteration on a chain that steps to a neighbouring node, extrapolated from two fine grids."""
    nodes, value, found = np.array([0.0, 3.0]), np.array([0.0, 150.0]), []
    for cells in 100 * 2 ** np.arange(10):
        value = np.interp(finer := np.linspace(0, 3, cells + 1), nodes, value)
        nodes, spacing = finer, 3 / cells
        outflow = 0.6 * nodes - nodes**2 / (1 + nodes**2)
        for _ in range(300):
            slopes = np.pad(np.diff(value) / spacing, 1, mode="edge")
            wanted = np.clip(1 / np.maximum(slopes, 1), 0.005, 1)
            loads = np.clip([np.minimum(wanted[:-1], outflow), np.maximum(wanted[1:], outflow)], 0.005, 1)
            rates = (loads - outflow) / spacing
            costs = rates * spacing * np.where(rates < 0, slopes[:-1], slopes[1:]) - np.log(loads)
            costs[rates[:, 0] < 0, 0] = costs[rates[:, -1] > 0, -1] = np.inf
            load, rate = (np.choose(costs.argmin(axis=0), both) for both in (loads, rates))
            bands = [np.roll(-rate.clip(min=0), 1), 0.03 + np.abs(rate), np.roll(rate.clip(max=0), -1)]
            previous, value = value, linalg.solve_banded((1, 1), bands, nodes**2 / 2 - np.log(load))
            if np.abs(value - previous).max() < 1e-8:
                break
        found.append(np.interp(x, nodes, value))
    return 2 * found[-1] - found[-2]
