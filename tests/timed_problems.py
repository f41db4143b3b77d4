"""Problems with a time axis whose values are known. Each comes with a function of points (..., dim)."""

import math

import numpy as np
from scipy.integrate import solve_ivp

import patchy_mpi as pm

RADIUS = 0.3
DRIFT = 0.4


def nodes_of(solution):
    return np.stack(np.meshgrid(*solution.axes, indexing="ij"), axis=-1)


def tide(horizon=8.0, periodic=False):
    def dynamics(x, a):
        return a[0] + 1.5 * math.cos(x[2]), a[1]

    domain = pm.Domain([-4, -4, 0], [4, 4, horizon], [2] * periodic, ["x", "y", "t"], time=2)
    return pm.Problem(domain, dynamics, pm.Directions(2, 32), pm.Ball([0, 0], RADIUS, axes=[0, 1]))


def tide_value(points):
    """The least T at which the disc that the boat can reach touches the target."""
    x, y, t = np.moveaxis(points, -1, 0)
    least = np.full(x.shape, np.inf)
    for duration in np.linspace(8, 0, 4001):
        least[np.hypot(x + 1.5 * (np.sin(t + duration) - np.sin(t)), y) <= RADIUS + duration] = duration
    return least


def regulator(dim):
    """Linear and quadratic. In the plane the state also turns, and one control acts on both axes."""

    def on_a_line(x, a):
        return (0.5 * x[0] + a[0],)

    def in_the_plane(x, a):
        return x[1] - 0.5 * x[0] + 0.3 * a[0], a[0] - x[0] - 0.5 * x[1]

    def running_cost(x, a):
        return x[0] ** 2 + a[0] ** 2

    def terminal_value(x):
        return 0.5 * x[dim - 1] ** 2

    domain, dynamics = (
        pm.Domain([-2] * dim + [0], [2] * dim + [1], time=dim),
        (on_a_line, in_the_plane)[dim - 1],
    )
    return pm.Problem(
        domain,
        dynamics,
        pm.ControlBox([-3], [3], 7),
        running_cost=running_cost,
        terminal_value=terminal_value,
    )


def riccati(points):
    """The regulator's value and control, where no bound is met."""
    dim = points.shape[-1] - 1
    a, b = map(np.array, ([[0.5]], [[1.0]]) if dim == 1 else ([[-0.5, 1], [-1, -0.5]], [[0.3], [1]]))
    running, terminal = np.diag(np.eye(dim)[0]), 0.5 * np.diag(np.eye(dim)[-1])

    def rate(time, entries):
        p = entries.reshape(dim, dim)
        return -(a.T @ p + p @ a - p @ b @ b.T @ p + running).ravel()

    path = solve_ivp(rate, [1, 0], terminal.ravel(), dense_output=True, rtol=1e-10, atol=1e-12).sol
    p, x = path(points[..., -1].ravel()).T.reshape(*points.shape[:-1], dim, dim), points[..., :-1]
    return np.einsum("...i,...ij,...j", x, p, x), -np.einsum("i,...ij,...j", b[:, 0], p, x)


def chase():
    """A disc that leaves the origin along x."""

    def dynamics(x, a):
        return a[0], a[1]

    def level(x):
        return math.hypot(x[0] - DRIFT * x[2], x[1]) - RADIUS

    return pm.Problem(
        pm.Domain([-2, -2, 0], [3, 2, 5], time=2), dynamics, pm.Directions(2, 32), pm.Implicit(level)
    )


def chase_value(points):
    """The root of |x - centre(t + T)| = RADIUS + T."""
    x, y = points[..., 0] - DRIFT * points[..., 2], points[..., 1]
    a, b, c = 1 - DRIFT**2, RADIUS + DRIFT * x, x**2 + y**2 - RADIUS**2
    return np.maximum((np.sqrt(b**2 + a * c) - b) / a, 0)


def floe():
    """A disc of radius 0.5 drifts with the water, 1 before a finishing line that does too."""

    def dynamics(x, a):
        return a[0], a[1] + DRIFT

    def level(x):
        return math.hypot(x[0], x[1] - DRIFT * x[2]) - 0.5

    domain, line = pm.Domain([-2, -1.5, 0], [1.5, 3, 5], time=2), pm.Box([1], [2], axes=[0])
    return pm.Problem(domain, dynamics, pm.Directions(2, 32), line, obstacles=pm.Implicit(level))


def floe_value(points):
    """As seen from the water: along a tangent, round the disc to its side, and straight on."""
    x, y = points[..., 0], np.abs(points[..., 1] - DRIFT * points[..., 2])
    distance = np.maximum(np.hypot(x, y), 0.5)
    arc = np.arctan2(y, x) - np.arccos(0.5 / distance) - math.pi / 2
    values = np.where((x < 0) & (y < 0.5), np.sqrt(distance**2 - 0.25) + 0.5 * arc + 1, np.maximum(1 - x, 0))
    return np.where(distance > 0.5, values, np.inf)


def _carried(x, a, p):
    return a[0] + p[0], a[1] + p[1]


def random_forecast(seed):
    """Currents with holes that move, a wall that comes and goes, and perhaps periodic axes."""
    random = np.random.default_rng(seed)
    currents = random.uniform(-0.6, 0.6, (2, 7, 6, 4))
    currents[0, random.integers(4, 7, 3), random.integers(6, size=3), random.integers(4, size=3)] = np.nan
    domain = pm.Domain([-2, -2, 0], [2, 2, 4], [[], [1], [2], [0, 1]][seed % 4], time=2)
    corner, port = (
        random.uniform([-0.5, -2, 0], [1, 1, 2]),
        pm.Ball([-1.2, random.uniform(-1, 1)], 0.3, axes=[0, 1]),
    )
    wall, fields = (
        pm.Box(corner, corner + np.array([0, 1.5, 1.5])),
        [pm.Field(current) for current in currents],
    )
    return pm.Problem(domain, _carried, pm.Directions(2, 16), port, obstacles=wall, fields=fields)
